"""Ports for processes that bind them seconds later, by when the system might have given one away."""

import itertools
import os

from orgmarket.ops.demo.embedded import free_port

_LANE = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")) % 8
_offsets = itertools.count(os.getpid() * 97)


def own_port():
    """From below the ports that the system hands out, and from a range of this test process's own."""
    while True:
        port = 15_000 + 2_000 * _LANE + next(_offsets) % 2_000
        if free_port(port) == port:
            return port
