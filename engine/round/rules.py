"""The settings that a round runs by."""

import math
from typing import NamedTuple

from ...schemas.values.defaults import INTERVAL, MARGIN, MAX_SWEEPS, REVISION


class Rules(NamedTuple):
    margin: float = MARGIN
    max_sweeps: int = MAX_SWEEPS
    time_limit: float = math.inf
    """For the solve, in the clock's seconds."""
    revision: int = REVISION
    interval: float = INTERVAL
    """The seconds between rounds, by which savings tell an outage."""
