"""From amounts to whole units at physical sites."""
