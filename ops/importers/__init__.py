"""History from tables and schedulers, as an event log."""
