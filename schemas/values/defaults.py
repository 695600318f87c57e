"""The defaults that commands, the service and the Python API share."""

PREFIX = "orgmarket"
INTERVAL = 60.0
MARGIN = 0.25
HTTP = "127.0.0.1:6066"
MAX_SWEEPS = 2_000
REVISION = 2
"""Goes up when a release would choose otherwise among equally good results. `audit` rebuilds all of them."""
