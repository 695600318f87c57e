"""Maximum and cheapest flows through a network."""
