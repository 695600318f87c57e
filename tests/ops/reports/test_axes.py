from datetime import UTC, datetime

import numpy as np
import pytest

from orgmarket.ops.reports.axes import around_one, linear, logarithmic, timeline
from orgmarket.ops.reports.charts import plot, steps

START = datetime(2026, 3, 4, 22, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("kind", "values", "labels"),
    [
        (linear, [0, 856, np.nan], "0 200 400 600 800 1,000"),
        (linear, [100.00000000001], "0 20 40 60 80 100"),
        (linear, [np.nan], "0 0.2 0.4 0.6 0.8 1"),
        (linear, [2.5e6], "0 500k 1M 1.5M 2M 2.5M"),
        (logarithmic, [3, 40], "2 5 10 20 50"),
        (logarithmic, [10, 10], "10 20"),
        (logarithmic, [1e-12, 0.5, 0], "10⁻¹² 10⁻¹⁰ 10⁻⁸ 10⁻⁶ 10⁻⁴ 0.01 1"),
        (around_one, [1, 1.001], "1 1.0005 1.001"),
        (around_one, [0.6, 4], "0.5 1 2 5"),
    ],
)
def test_ticks(kind, values, labels):
    assert " ".join(label for _, label in kind(np.array(values, float)).ticks) == labels


@pytest.mark.parametrize(
    ("seconds", "labels"),
    [
        (40, "22:10:00|22:10:15|22:10:30"),
        (4 * 3600, "23:00|Mar 05|01:00|02:00"),
        (12 * 86400, "Mar 05|Mar 07|Mar 09|Mar 11|Mar 13|Mar 15"),
    ],
)
def test_times_are_round(seconds, labels):
    assert "|".join(label for _, label in timeline(START, seconds).ticks) == labels


def test_a_line_is_drawn_to_scale_and_breaks_where_nothing_is_known():
    line = steps("", np.arange(6.0), np.array([1, 1, 5, np.nan, 0]), "c0")
    axis = linear(np.array([5.0]))
    assert 'd="M0 800h0H400V0H600M800 1000h0H1000"' in plot("", axis, axis, [line])
