import numpy as np

from support.benchmarks import fairness


def test_at_most_a_hundredth_of_spending_goes_to_the_wrong_unit_nine_times_in_ten():
    markets = (fairness.company(seed, 3) for seed in range(10_000, 10_150))
    assert np.percentile([fairness.misspent(market)[0] for market in markets if market["demand"]], 90) <= 0.01


def test_with_one_type_nobody_gains_by_overstating():
    for seed in range(30):
        assert max(fairness.gains(fairness.company(seed, 1), seed)) < 1e-9
