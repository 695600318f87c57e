"""What comes in: events and market files."""
