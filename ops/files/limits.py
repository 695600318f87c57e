"""Bounds that only files have. The rest are in schemas/values/limits.py."""

MAX_LINE_LENGTH = 1_048_576
"""In characters, of one row of a table."""
MAX_COLUMNS = 1_000
"""Of a table's header, and of a workbook's rows."""
MAX_HEADER_ROW = 100
"""How far down a table its header may stand, blank rows aside."""
MAX_ROWS = 4_000_000
"""Of a market file, in all its tables. A larger market goes in as events."""
MAX_VALUES = 30_000_000
"""Of a market file: its lists, rows and fields. A short one takes far more memory than its text does."""
MAX_ALIASED_VALUES = 1_000_000
"""What the aliases of a YAML file may stand for, in all."""
MAX_EXPANSION = 200
"""How many times its own size a compressed market file, table or workbook may unpack to."""
FREE_EXPANSION_BYTES = 8_388_608
"""What any compressed file may unpack to, however small it is."""
MAX_WORKBOOK_ITEMS = 100_000
"""Of each kind in a workbook: parts, sheets, cell styles, and merged ranges on a sheet."""
MAX_XML_NESTING = 64
"""Of the XML inside a workbook."""
MAX_JOB_GPUS = 1_000_000
"""Of one imported job. A larger count is a scheduler's mark for "not set", and its row is left out."""
MAX_SKIPPED_BYTES = 16_777_216
"""Of an event log: what may go by, decompressed, without a whole line that is not blank."""
