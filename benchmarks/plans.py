"""What a plan adds to the engine's warm round."""

import statistics

import markets
import numpy as np
from scaling import Running
from timing import duration, print_table

TURNS = 15


def report() -> None:
    """The markets take turns, since a shared machine's speed drifts."""
    whole = markets.build(markets.L, unit=1)
    running = {
        "stated budgets": Running(whole),
        "shares on every node": Running(markets.planned(whole)),
        "shares and savings": Running(markets.planned(whole, saves=True)),
        "shares, 100 guarantees and 100 limits": Running(markets.planned(whole, bounded=0.1)),
    }
    taken = np.array([[market.time("warm round") for market in running.values()] for _ in range(TURNS)]).T
    rows = (
        [name, duration(statistics.median(times)), f"{statistics.median(times / taken[0]):.1f}x"]
        for name, times in zip(running, taken, strict=True)
    )
    print_table("Plans", ("L with", "warm round", "of stated budgets"), rows)
