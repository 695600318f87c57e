"""All that we know of Kueue."""
