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


def on_eu(team, *sizes, is_running=False):
    parts = (Part(n, n, frozenset(["eu"]), "gpu", "eu" if is_running else None) for n in sizes)
    return Job(None, team, tuple(parts), is_running, True)


def move(store, jobs, **chips):
    """Applies a round of grants on eu, and returns whether any queue was paused."""
    placements = {team: [{"node": "r", "resource": "eu", "quantity": n}] for team, n in chips.items()}
    grants = {
        t: [Grant(resource="gpu", granted=0, limited_by="cap", placement=p)] for t, p in placements.items()
    }
    done = [(action.run(), action.text)[1] for batch in store.batches(grants, jobs) for action in batch]
    return any("Never -> Any" in text for text in done)


BORROWERS = [on_eu("a", 1, is_running=True) for _ in range(3)]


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


def test_no_job_can_preempt_while_the_cohort_is_short():
    rng, store, pauses = random.Random(0), Store(), Counter()
    for action in (action for batch in store.batches(random_round(rng)) for action in batch):
        action.run()
    for _ in range(300):
        sizes = {team: rng.randint(1, 3) for team in rng.sample("bxy", 2)}
        jobs = [*BORROWERS, *(on_eu(team, size) for team, size in sizes.items())]
        for batch in store.batches(random_round(rng), jobs):
            for action in rng.sample(batch, len(batch)):
                action.run()
                eu = Counter({name: quota.nominal for name, quota in store.quotas("m.eu").items()})
                for team, size in sizes.items():
                    own = eu["m.b"] if team == "b" else eu["m.x"] + eu["m.y"]
                    if eu.total() < 3 and eu["m.a"] < 3 and size <= own:
                        pauses[team, store.preemption(team)["reclaimWithinCohort"]] += 1
        assert {store.preemption(team)["reclaimWithinCohort"] for team in "abxy"} == {"Any"}
    assert pauses.keys() == {("b", "Never"), ("x", "Never"), ("y", "Never")}


def test_a_queue_that_is_made_paused_ends_as_any_other():
    paused, plain = Store(), Store()
    assert move(paused, [*BORROWERS, on_eu("b", 2)], a=1, b=2) and not move(plain, [], a=1, b=2)
    assert paused.found == plain.found and paused.found["ClusterQueue"]["m.b"]["spec"]["namespaceSelector"]


@pytest.mark.parametrize(
    ("policy", "sizes", "is_paused"),
    [
        ({}, [1, 1], True),
        ({}, [1, 2], False),
        ({"withinClusterQueue": "Never", "borrowWithinCohort": {"policy": "Never"}}, [2], True),
        ({"withinClusterQueue": "LowerPriority"}, [2], False),
        ({"borrowWithinCohort": {"policy": "LowerPriority"}}, [2], False),
    ],
)
def test_a_queue_is_paused_for_a_job_that_fits_unless_it_has_its_own_policy(policy, sizes, is_paused):
    move(store := Store(), [], a=3)
    store.preemption("b").update(policy)
    assert move(store, [*BORROWERS, on_eu("b", *sizes)], a=1, b=2) == is_paused
    assert store.preemption("b") == policy | {"reclaimWithinCohort": "Any"}
