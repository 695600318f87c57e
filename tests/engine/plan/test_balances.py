from collections import Counter

import numpy as np

from orgmarket.engine.round.clearing import clear
from support import markets
from support.plans import random_plan
from support.seeds import PART, seeds


def test_balances_under_limits_meet_the_same_claims_as_a_flow():
    outcomes = Counter()
    for seed in seeds(500):
        clearing = clear(markets.snapshot(random_plan(seed, most_resources=4, unit=1)))
        terms = clearing.planning and clearing.planning.terms
        if terms and terms.frame.under_limits and clearing.layout.graph.is_forest:
            outlets, bounds = terms.frame.outlets, (clearing.problem.supply, terms.limit)
            if len(outlets.group):
                early, claims = np.random.default_rng(seed).choice(outlets.group, (2, 80))
                floors = np.zeros(outlets.count)
                np.add.at(floors, early[:20], outlets.meet_by_flow(*bounds, floors, early[:20]))
                met = outlets.meet_in_forest(*bounds, floors, claims).tolist()
                assert met == outlets.meet_by_flow(*bounds, floors, claims).tolist(), seed
                outcomes.update(met)
    assert min(outcomes[True], outcomes[False]) > 2_000 * PART
