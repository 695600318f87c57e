"""`make check` sweeps a fifth of the seeds that `make test` does."""

import os

PART = 0.2 if os.environ.get("ORGMARKET_TEST_QUICK") else 1


def seeds(count, first=0):
    return range(first, first + round(count * PART))
