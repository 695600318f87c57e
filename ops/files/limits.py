"""Bounds that only files have. The rest are in schemas/limits.py."""

MAX_LINE_LENGTH = 1_048_576
"""In characters, of one line of a table."""
MAX_COLUMNS = 1_000
MAX_HEADER_ROW = 100
"""How far down a table its header may stand, blank rows aside."""
MAX_VALUES = 30_000_000
"""Of a market file: its lists, rows and fields. A short one takes far more memory than its text does."""
MAX_ALIASED_VALUES = 1_000_000
"""What the aliases of a YAML file may stand for, in all."""
