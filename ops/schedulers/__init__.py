"""The schedulers that obey the grants, and what they have in common."""
