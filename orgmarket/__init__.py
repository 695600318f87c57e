"""orgmarket."""
