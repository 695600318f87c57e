import re
from collections import Counter

import pytest
import yaml

from support.cli import invoke
from support.markets import cleared, flat, market, random_market

LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?"
GPU = "nvidia.com/gpu"


def export(*args):
    """The objects by kind and name, once they have passed Kueue's rules."""
    done = invoke("export", "kueue", *args)
    assert done.returncode == 0, done.stderr
    found = {"ClusterQueue": {}, "ResourceFlavor": {}, "LocalQueue": {}, "notes": done.stderr}
    for document in yaml.load_all(done.stdout, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        name = document["metadata"]["name"]
        assert document["apiVersion"] == "kueue.x-k8s.io/v1beta2"
        assert re.fullmatch(rf"{LABEL}(\.{LABEL})*", name) and len(name) <= 253
        assert name not in found[document["kind"]]
        found[document["kind"]][name] = document
    for name, queue in found["ClusterQueue"].items():
        assert len(name) <= 63
        check_queue(queue["spec"], None if "--no-flavors" in args else found["ResourceFlavor"])
    return found


def check_queue(spec, flavors):
    for value in spec["namespaceSelector"].get("matchLabels", {}).values():
        assert re.fullmatch(LABEL, value) and len(value) <= 63
    covered = [name for group in spec["resourceGroups"] for name in group["coveredResources"]]
    assert len(covered) == len(set(covered))
    assert sum(len(group["flavors"]) for group in spec["resourceGroups"]) <= 64
    for group in spec["resourceGroups"]:
        assert group["flavors"]
        for flavor in group["flavors"]:
            assert flavors is None or flavor["name"] in flavors
            assert [row["name"] for row in flavor["resources"]] == group["coveredResources"]


def quotas(found):
    return {
        name: {
            flavor["name"]: flavor["resources"][0]["nominalQuota"]
            for flavor in queue["spec"]["resourceGroups"][0]["flavors"]
        }
        for name, queue in found["ClusterQueue"].items()
    }


def names_by_node(found):
    queues = found["ClusterQueue"].items()
    return {queue["metadata"]["annotations"]["orgmarket/node"]: name for name, queue in queues}


def test_quotas_follow_placement_with_every_zero(saved, company):
    nothing = {"asia": 0, "eu": 0, "us": 0}
    assert quotas(export(saved(company()), "--no-qualify")) == {
        "vision": nothing | {"eu": 4, "us": 5},
        "ml": nothing | {"us": 2},
        "ads": nothing | {"us": 5},
        "speech": nothing,
        "idle": nothing,
    }


@pytest.mark.parametrize("seed", range(25))
def test_quotas_equal_the_placements_of_any_market(saved, seed):
    content, placed = random_market(seed, unit=1), Counter()
    for row in cleared(content)["allocations"]:
        for piece in row["placement"]:
            placed[row["node"], piece["resource"]] += piece["quantity"]
    found = quotas(export(saved(content), "--no-qualify"))
    assert {(node, f): n for node, row in found.items() for f, n in row.items() if n} == placed


def test_names_are_legal_distinct_and_independent(saved, awkward_names):
    def names(teams):
        return names_by_node(export(saved(flat(99, dict.fromkeys(teams, (1, 1)))), "--no-qualify"))

    together = names(awkward_names)
    assert set(together) == set(awkward_names)
    assert names(awkward_names[1::2]).items() <= together.items()
    assert all(together[name] == name for name in ("vision", "vi.sion", "no", "007", "1e3"))
    # Pinned: another hash would rename every queue in every cluster.
    assert together["Vision"] == "vision-c587c2601ccf"


def test_awkward_resources_and_markets_fit_names_and_labels(saved, awkward_names):
    supply = [("r", name, 1) for name in awkward_names]
    content = market({"r": None, "t" * 253: "r"}, supply, [], dict.fromkeys(awkward_names, ()), name="H_1.x")
    flavors = export(saved(content), "--cover", "none")["ResourceFlavor"].values()
    assert {flavor["metadata"]["annotations"]["orgmarket/resource"] for flavor in flavors} == {*awkward_names}
    labels = {flavor["spec"]["nodeLabels"]["orgmarket/flavor"] for flavor in flavors}
    assert len(labels) == len(awkward_names) and max(map(len, labels)) <= 63


@pytest.mark.parametrize(("one", "other"), [(("h100", "t"), ("a100", "t")), (("a.b", "c"), ("a", "b.c"))])
def test_markets_exported_apart_do_not_overwrite_each_other(saved, one, other):
    first, second = (
        export(saved(flat(1, {team: (1, 1)}) | {"market": name}), "--cover", "none")
        for name, team in (one, other)
    )
    for kind in "ClusterQueue", "ResourceFlavor":
        assert not first[kind].keys() & second[kind].keys()


def test_markets_exported_together_can_share_a_queue(saved):
    files = [saved(flat(n, {"t": (1, 9)}) | {"market": name}) for name, n in (("a100", 3), ("h100", 5))]
    renames = "--rename", "a100/gpu=old", "--rename", "h100/gpu=new"
    assert quotas(export(*files)) == {"a100.t": {"a100.gpu": 3}, "h100.t": {"h100.gpu": 5}}
    assert quotas(export(*files, "--no-qualify", *renames)) == {"t": {"old": 3, "new": 5}}


@pytest.mark.parametrize(
    ("supply", "scale", "each", "note"),
    [(10, 1, 3, "leaves out 1 "), (2, 1, 0, "leaves out 2 "), (0.3, 10, 1, None), (10, 3, 10, None)],
)
def test_fractions_round_down(saved, supply, scale, each, note):
    found = export(saved(flat(supply, dict.fromkeys("abc", (1, 99)))), "--scale", scale)
    assert list(quotas(found).values()) == [{"m.gpu": each}] * 3
    assert note in found["notes"] if note else "leaves out" not in found["notes"]


def many_sites(wanted):
    sites = [f"s{number:02}" for number in range(70)]
    resources = {site: ["global"] for site in sites} | {"global": []}
    demand = [("a", "s69", 1, 1), ("a", "s68", 0, 1), ("b", "global", 1, wanted)]
    return market({"r": None, "a": "r", "b": "r"}, [("r", s, 1) for s in sites], demand, resources, 1)


def test_past_64_flavors_grants_and_the_zeros_that_matter_stay(saved):
    found = export(saved(many_sites(63)))
    assert quotas(found)["m.a"].items() >= {"m.s69": 1, "m.s68": 0}.items()
    assert sum(quotas(found)["m.b"].values()) == 63
    assert "left out some zeros" in found["notes"]
    done = invoke("export", "kueue", saved(many_sites(64)))
    assert (done.returncode, done.stdout) == (2, "") and "'b': has grants of 64" in done.stderr
    assert sum(quotas(export(saved(many_sites(64)), "--cover", "none"))["m.b"].values()) == 64


@pytest.mark.parametrize(("sites", "is_wide"), [(15, False), (16, True)])
def test_kueues_other_bounds_are_noted(saved, sites, is_wide):
    names = [f"s{number}" for number in range(sites)]
    path = saved(market({"r": None, "a": "r"}, [("r", s, 1) for s in names], [], dict.fromkeys(names, ())))
    notes = export(path)["notes"]
    assert ("LocalQueue's status takes 16" in notes) == is_wide
    assert "anything but nvidia.com/gpu, cpu, memory, ephemeral-storage waits" in notes
    assert "flavors exist" not in notes and "flavors exist" in export(path, "--no-flavors")["notes"]


def test_the_smaller_quotas_come_first(saved):
    assert list(quotas(export(saved(flat(8, {"a": (6, 9), "b": (2, 9)}))))) == ["m.b", "m.a"]


@pytest.mark.parametrize(
    ("options", "selector"),
    [
        ([], {"matchLabels": {"kubernetes.io/metadata.name": "vision"}}),
        (["--namespace-label", "team", "--rename", "vision=cv"], {"matchLabels": {"team": "cv"}}),
        (["--any-namespace"], {}),
    ],
)
def test_who_may_submit(saved, company, options, selector):
    found = export(saved(company()), *options)
    assert found["ClusterQueue"][names_by_node(found)["vision"]]["spec"]["namespaceSelector"] == selector


@pytest.mark.parametrize(
    ("options", "cohort", "limit"),
    [
        ([], "orgmarket.h100", 0),
        (["--no-qualify"], "orgmarket", 0),
        (["--cohort", "all"], "all", 0),
        (["--borrow"], "orgmarket.h100", None),
    ],
)
def test_owners_always_reclaim_and_borrowing_is_off_unless_asked_for(saved, company, options, cohort, limit):
    found = export(saved(company()), *options)
    spec = found["ClusterQueue"][names_by_node(found)["ads"]]["spec"]
    limits = {flavor["resources"][0].get("borrowingLimit") for flavor in spec["resourceGroups"][0]["flavors"]}
    assert (spec["cohortName"], limits, spec["preemption"]) == (
        cohort,
        {limit},
        {"reclaimWithinCohort": "Any"},
    )


@pytest.mark.parametrize(
    ("options", "covered"),
    [
        ([], [[GPU], ["cpu", "memory", "ephemeral-storage"]]),
        (["--cover", "none", "--resource", "google.com/tpu"], [["google.com/tpu"]]),
        (["--cover", "cpu=64"], [[GPU], ["cpu"]]),
    ],
)
def test_other_resources_are_covered(saved, company, options, covered):
    spec = export(saved(company()), *options)["ClusterQueue"]["h100.ads"]["spec"]
    assert [group["coveredResources"] for group in spec["resourceGroups"]] == covered


def test_local_queues_without_flavors(saved, company):
    found = export(saved(company()), "--local-queues", "--no-flavors")
    local = found["LocalQueue"]["h100.ads"]
    assert (local["metadata"]["namespace"], local["spec"]) == ("ads", {"clusterQueue": "h100.ads"})
    assert not found["ResourceFlavor"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--cohort", "A b"], "--cohort: 'A b' must be"),
        (["--resource", "a/b/c"], "--resource"),
        (["--namespace-label", ""], "--namespace-label"),
        (["--cover", "cpu"], "give cpu a quantity"),
        (["--cover", f"{GPU}=1"], "is what the market grants"),
        (["--rename", "ads"], "must be OLD=NEW"),
        (["--rename", "adds=x"], "no node or physical resource 'adds'"),
        (["--rename", "ads=X"], "--rename: 'X' must be"),
        (["--rename", "ads=x", "--rename", "ads=y"], "two names"),
        (["--rename", "ads=vision"], "would both be queue"),
        (["--market", "a100"], "'a100' is not there"),
        (["--scale", "0"], "must be from"),
    ],
)
def test_bad_options_print_nothing(saved, company, options, cause):
    done = invoke("export", "kueue", saved(company()), *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
