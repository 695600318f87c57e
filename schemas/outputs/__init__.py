"""What goes out: results, round records and explanations."""
