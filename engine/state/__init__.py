"""A market's state, folded from events, and its arrangement as arrays."""
