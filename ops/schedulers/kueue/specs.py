"""Puts quotas into the spec of a ClusterQueue or Cohort, and leaves the rest of it as its admin wrote it."""

from collections.abc import Collection, Mapping
from typing import Any

from .matching import quantity
from .objects import ANY_NODE, Object, Quota, chip_group

_QUANTITIES = {"nominalQuota", "borrowingLimit", "lendingLimit"}


def with_quotas(
    groups: list[Object],
    resource: str,
    quotas: Mapping[str, Quota],
    ours: Collection[str],
    spare: Mapping[str, Any],
) -> list[Object]:
    """Any of `ours` that is not in `quotas` goes.

    A group may cover more than the chips. A flavor that is new to it gets the `spare` quota of those other
    resources, or else what the group's first flavor has.
    """
    index = next((i for i, group in enumerate(groups) if resource in group["coveredResources"]), None)
    if index is None:
        return chip_group(quotas, resource) + groups
    group = groups[index]
    rows = {flavor["name"]: flavor["resources"] for flavor in group["flavors"]}
    first = group["flavors"][0]["resources"]
    fresh = [
        {"name": row["name"], "nominalQuota": spare.get(row["name"], row["nominalQuota"])} for row in first
    ]
    flavors = []
    for name in [*rows, *sorted(quotas.keys() - rows.keys())]:
        if name in quotas:
            row = quotas[name].row(resource)
            resources = [row if other["name"] == resource else other for other in rows.get(name, fresh)]
            flavors += [{"name": name, "resources": resources}]
        elif name not in ours:
            flavors += [{"name": name, "resources": rows[name]}]
    return groups[:index] + [group | {"flavors": flavors}] * bool(flavors) + groups[index + 1 :]


def without_cover(groups: list[Object]) -> list[Object]:
    return [group for group in groups if [flavor["name"] for flavor in group["flavors"]] != [ANY_NODE]]


def flavors_in(groups: list[Object]) -> list[str]:
    return [flavor["name"] for group in groups for flavor in group["flavors"]]


def is_same(one: Any, other: Any) -> bool:
    """Whether two specs say the same. The server rewrites quantities."""
    if one == other:
        return True
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(is_same, one, other))
    return (
        isinstance(one, dict)
        and isinstance(other, dict)
        and one.keys() == other.keys()
        and all(
            quantity(v) == quantity(other[k]) if k in _QUANTITIES else is_same(v, other[k])
            for k, v in one.items()
        )
    )
