"""What the events have said about a market so far."""
