"""What speaks to a running service from outside it."""
