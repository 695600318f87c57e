"""What a name, a number or a time may be, with every bound and default."""
