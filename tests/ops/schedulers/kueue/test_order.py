"""After every single write of a round, in any order within its batch, the quotas are safe."""

import random
from collections import Counter
from copy import deepcopy

import pytest

from orgmarket.ops.schedulers.connector.adapter import Turn
from orgmarket.ops.schedulers.kueue.cluster import Cluster, quotas_in
from orgmarket.ops.schedulers.kueue.demand import Job, Part
from orgmarket.ops.schedulers.kueue.follow import Following
from orgmarket.ops.schedulers.kueue.outline import Outline
from orgmarket.ops.schedulers.kueue.survey import survey
from orgmarket.schemas.outputs.rounds import Grant
from support.kueue_market import options

TREE = {"r": None, "lab": "r", "a": "r", "b": "r", "x": "lab", "y": "lab"}
SUPPLY = {("r", "us"): 6, ("r", "eu"): 3, ("lab", "us"): 4}
OUTLINE = Outline("m", TREE, {"us": ["gpu"], "eu": ["gpu"], "gpu": []}, SUPPLY)
OPTIONS = options(count_nodes=False)


class Store:
    """Takes the place of the watches, so that the test can look between two writes."""

    def __init__(self):
        self.found = {"ResourceFlavor": {}, "Cohort": {}, "ClusterQueue": {}}

    def create(self, kind, new):
        new = new | {"spec": new.get("spec", {}), "other_writers": [], "is_overridden": False}
        return self.found[kind.name].setdefault(new["metadata"]["name"], new)

    def patch(self, kind, metadata, changes):
        self.found[kind.name][metadata["name"]]["spec"] = changes[-1]["value"]
        return self.found[kind.name][metadata["name"]]

    def batches(self, allocations, jobs=()):
        found = survey(Cluster({}, {}, *deepcopy([*self.found.values()]), {}, []), OUTLINE, OPTIONS)
        turn = Turn(1, allocations, None, 99, False)
        return Following(found._replace(jobs=jobs), turn, OPTIONS, self, ()).batches()

    def preemption(self, team):
        return self.found["ClusterQueue"][f"m.{team}"]["spec"]["preemption"]

    def quotas(self, flavor):
        both = self.found["Cohort"] | self.found["ClusterQueue"]
        each = {name: quotas_in(one["spec"], "nvidia.com/gpu").get(flavor) for name, one in both.items()}
        return {name: quota for name, quota in each.items() if quota}


def random_round(rng):
    pieces = {team: [] for team in "abxy"}
    for (holder, site), chips in SUPPLY.items():
        for team, count in Counter(
            rng.choices("xy" if holder == "lab" else "abxy", k=rng.randint(0, chips))
        ).items():
            pieces[team].append({"node": holder, "resource": site, "quantity": count})
    return {
        team: [Grant(resource="gpu", granted=0, limited_by="cap", placement=p)] for team, p in pieces.items()
    }


@pytest.mark.parametrize("seed", range(3))
def test_no_write_oversubscribes_or_lends_a_units_own_chips(seed):
    rng, store = random.Random(seed), Store()
    for _ in range(30):
        allocations = random_round(rng)
        for batch in store.batches(allocations):
            for action in rng.sample(batch, len(batch)):
                action.run()
                us, eu = store.quotas("m.us"), store.quotas("m.eu")
                inside = sum(quota.nominal for name, quota in us.items() if name in ("m.lab", "m.x", "m.y"))
                outside = sum(quota.nominal for quota in us.values()) - inside
                assert sum(quota.nominal for quota in eu.values()) <= 3 and inside + outside <= 10
                assert outside + (inside and min(inside, us["m.lab"].lending)) <= 6
        assert inside + outside == 10 and outside + us["m.lab"].lending == 6
        assert not any(store.batches(allocations))


@pytest.mark.parametrize("seed", range(3))
def test_no_job_can_preempt_while_the_cohort_is_short(seed):
    rng, store, pauses = random.Random(seed), Store(), Counter()
    for action in (action for batch in store.batches(random_round(rng)) for action in batch):
        action.run()
    store.preemption("y")["borrowWithinCohort"] = admins = {"policy": "LowerPriority"}
    for _ in range(60):
        sizes = {team: rng.randint(1, 3) for team in rng.sample("bxy", 2)}
        jobs = [Job(None, "a", (Part(1, 1, frozenset(["eu"]), "gpu", "eu"),), True, True)] * 3
        jobs += [
            Job(None, t, (Part(n, n, frozenset(["eu"]), "gpu", None),), False, True) for t, n in sizes.items()
        ]
        for batch in store.batches(random_round(rng), jobs):
            for action in rng.sample(batch, len(batch)):
                action.run()
                eu = Counter({name: quota.nominal for name, quota in store.quotas("m.eu").items()})
                for team, size in sizes.items():
                    own = eu["m.b"] if team == "b" else eu["m.x"] + eu["m.y"]
                    if eu.total() < 3 and eu["m.a"] < 3 and size <= own:
                        pauses[team, store.preemption(team)["reclaimWithinCohort"]] += 1
        assert {store.preemption(team)["reclaimWithinCohort"] for team in "abxy"} == {"Any"}
    assert pauses.keys() == {("b", "Never"), ("x", "Never"), ("y", "LowerPriority")}
    assert store.preemption("y")["borrowWithinCohort"] == admins
