"""A whole import: from a table of jobs or demand, whoever wrote it, to an event log."""
