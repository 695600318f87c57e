"""Job histories as event logs."""
