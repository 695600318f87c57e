"""One round of one market, and what it hands to the next."""
