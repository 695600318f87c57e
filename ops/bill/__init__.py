"""What each team was granted, used and spent in a period."""
