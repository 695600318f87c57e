"""Axes: where a value stands between the two ends, and which round values to label."""

import math
from datetime import datetime, timedelta
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...engine.explain.words import number
from ...engine.kernels.arrays import Floats

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DAY = 86_400
_TIME_STEPS = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, *(3600 * hours for hours in (1, 2, 3, 6, 12)))


class Axis(NamedTuple):
    low: float
    high: float
    ticks: list[tuple[float, str]]
    is_log: bool = False
    title: str = ""

    def place(self, values: ArrayLike) -> Floats:
        """From 0 to 1. What lies beyond an end stands at it, and NaN stays NaN."""
        inside = np.clip(np.asarray(values, float), self.low, self.high)
        if self.is_log:
            return np.log(inside / self.low) / math.log(self.high / self.low)
        return (inside - self.low) / (self.high - self.low)


def linear(*series: Floats, most_steps: int = 5, suffix: str = "") -> Axis:
    """From 0 to a round number at or above every value."""
    top = max((float(values[np.isfinite(values)].max(initial=0)) for values in series), default=0) or 1
    top *= 1 - 1e-9
    step = _round_step(top / most_steps)
    values = [float(f"{step * index:.12g}") for index in range(math.ceil(top / step) + 1)]
    return Axis(0, values[-1], [(value, _short(value) + suffix) for value in values])


def logarithmic(*series: Floats, title: str = "", floor: float = 0.0, room: float = 1.0) -> Axis:
    """Around every positive value, or down to `floor`. It passes its outer ticks by the factor `room`."""
    values = np.maximum(np.concatenate(series), floor)
    values = values[np.isfinite(values) & (values > 0)]
    least, most = (math.log10(values.min()), math.log10(values.max())) if len(values) else (0, 1)
    low = math.floor(least + 1e-9)
    high = max(math.ceil(most - 1e-9), low + 1)
    if high - low > 3:
        stride = math.ceil((high - low) / 6)
        ticks = [10.0**power for power in range(high, low - stride, -stride)][::-1]
    else:
        steps = [digit * 10.0**power for power in range(low, high + 1) for digit in (1, 2, 5)]
        first = sum(math.log10(step) <= least + 1e-9 for step in steps) - 1
        last = sum(math.log10(step) < most - 1e-9 for step in steps)
        ticks = steps[first : max(last, first + 1) + 1]
    return Axis(ticks[0] / room, ticks[-1] * room, [(tick, _short(tick)) for tick in ticks], True, title)


def around_one(*series: Floats) -> Axis:
    """For ratios. It is logarithmic unless they all lie so near 1 that they would look flat."""
    values = np.concatenate([*series, [1.0]])
    least, most = float(values.min()), float(values.max())
    if most > 2 * least:
        return logarithmic(values)
    step = _round_step(max(most - least, 1e-5) / 4)
    first = math.floor(least / step + 1e-6)
    ticks = [index * step for index in range(first, max(math.ceil(most / step - 1e-6), first + 1) + 1)]
    return Axis(ticks[0], ticks[-1], [(tick, f"{tick:.7g}") for tick in ticks])


def timeline(start: datetime, seconds: float, most_ticks: int = 7) -> Axis:
    """In seconds from `start`, which is in UTC."""
    least = seconds / most_ticks
    step = next((step for step in _TIME_STEPS if step >= least), 0) or _DAY * _round_step(
        max(least / _DAY, 1)
    )
    pattern = "%b %Y" if step > 50 * _DAY else "%b %d" if step >= _DAY else "%H:%M" + ":%S" * (step < 60)
    ticks = []
    for offset in count(-start.timestamp() % min(step, _DAY), step):
        if offset > seconds or (time := after(start, offset)).year == 9999:
            break
        is_midnight = step < _DAY and not (time.hour or time.minute or time.second)
        ticks.append((offset, time.strftime("%b %d" if is_midnight else pattern)))
    return Axis(0, seconds, ticks)


def after(start: datetime, seconds: float) -> datetime:
    return start + min(timedelta(seconds=seconds), datetime.max.replace(tzinfo=start.tzinfo) - start)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least)


def _short(value: float) -> str:
    if value == 0 or 0.001 <= value < 10_000:
        return number(value)
    for size, letter in (1e3, "k"), (1e6, "M"), (1e9, "G"):
        if size <= value < 1000 * size:
            return number(value / size) + letter
    digits, power = f"{value:.1e}".split("e")
    front = "" if digits == "1.0" else f"{float(digits):g}·"
    return f"{front}10{str(int(power)).translate(_SUPERSCRIPT)}"
