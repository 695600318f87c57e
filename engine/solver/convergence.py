"""The paper's three error series for the solver's own descent, plain or accelerated, at any size."""

import math
from typing import NamedTuple

import numpy as np

from ..layout.problem import Problem
from .demand import appetite
from .descent import Descent
from .scarcity import split


class Errors(NamedTuple):
    """As in plain.Sweep, but over cells where that is over bids."""

    sweep: int
    budget_ratio: tuple[float, float, float]
    payment_error: float
    allocation_error: float


def error_series(problem: Problem, accelerated: bool, most_sweeps: int = 200) -> list[Errors]:
    wants = appetite(problem)
    descent = Descent(problem, split(problem, wants.quantity).status, wants.budget, None)
    series = []
    while True:
        paying = descent.at.virtual > 0
        virtual, spend, price = descent.at.virtual[paying], descent.at.spend[paying], descent.at.price[paying]
        ratios, gaps = virtual / spend if len(spend) else np.ones(1), np.abs(virtual - spend)
        series.append(
            Errors(
                descent.sweeps,
                (float(ratios.min()), float(ratios.mean()), float(ratios.max())),
                float(gaps.sum() / (wants.budget.sum() or math.inf)),
                float((gaps / price).sum() / (problem.total_supply or math.inf)),
            )
        )
        if descent.settled or descent.sweeps >= most_sweeps:
            return series
        descent.advance(plain=not accelerated)
