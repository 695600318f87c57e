"""What crosses the wire: events, market files and results."""
