"""The state machine, with no I/O: records in, rounds out."""
