"""Every bound on input. docs/reference/limits.md lists them, and a test keeps it current."""

MAX_NAME_LENGTH = 512
MAX_MARKET_NAME_LENGTH = 200
MAX_NESTING = 16
MAX_MESSAGE_BYTES = 1_048_576
MAX_FILE_BYTES = 268_435_456
"""Of a market file or workbook, decompressed. Event logs and job tables stream, and may be any size."""

MAX_DEPTH = 10_000
MAX_NODES = 2_000_000
MAX_RESOURCES = 1_000
MAX_CONVERSIONS = 20_000
MAX_MARKETS = 1_000
MAX_ENTRIES = 12_000_000
"""Per market and topic, held or not: whether an entry is held depends on another topic."""
MAX_NAMED_RESOURCES = 10_000
MAX_CURVE_POINTS = 64
MAX_CELLS = 20_000_000
MAX_COUPLINGS = 250_000_000

MIN_POSITIVE = 1e-12
MAX_VALUE = 1e15
MAX_SUPPLY = 1e12
"""Of a whole market. Its sum in millionths must fit 64 bits."""
MIN_UNIT = 0.001
MAX_LEVERAGE = 1e6
MAX_SECONDS = 1e9

ID_WINDOW = 100_000
MAX_EMPTY_ROUNDS = 100_000
"""In a row, in a replay. A longer silence is left out, if it is also over a week long."""
