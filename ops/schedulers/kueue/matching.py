"""Kubernetes' quantities, selectors and tolerations."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache

from .objects import Object

Labels = Mapping[str, str]

_SCALES = {name: Decimal(1000) ** power for power, name in enumerate([*"num", "", *"kMGTPE"], -3)}
_SCALES |= {f"{name}i": Decimal(1024) ** power for power, name in enumerate("KMGTPE", 1)}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)([numkMGTPE]?|[KMGTPE]i)")
_MOST_CHIPS = 10**9


@lru_cache(4096)
def quantity(text: str | int) -> Decimal:
    """The server writes 1000 as `1k`. What is no quantity counts as 0."""
    parts = _QUANTITY.fullmatch(str(text))
    return Decimal(parts[1]) * _SCALES[parts[2]] if parts else Decimal(0)


def chips(quantities: Mapping[str, str | int] | None, resource: str) -> int:
    return math.ceil(min(max(quantity((quantities or {}).get(resource, 0)), 0), _MOST_CHIPS))


def selects(selector: Object | None, labels: Labels) -> bool:
    """A label selector. An empty one selects all, and a missing one nothing."""
    if selector is None:
        return False
    needs = selector.get("matchExpressions") or ()
    return has_labels(labels, selector.get("matchLabels") or {}) and all(_meets(labels, n) for n in needs)


def has_labels(labels: Labels, wanted: Labels) -> bool:
    return wanted.items() <= labels.items()


def may_run_on(pod: Object, flavor: Object) -> bool:
    """As Kueue decides it, which looks only at the label keys that the flavor itself has."""
    labels = flavor.get("nodeLabels") or {}
    selector = {key: value for key, value in (pod.get("nodeSelector") or {}).items() if key in labels}
    terms = [[need for need in term if need["key"] in labels] for term in pod.get("terms", ())]
    tolerations = [*(pod.get("tolerations") or ()), *(flavor.get("tolerations") or ())]
    taints = [taint for taint in flavor.get("nodeTaints") or () if taint["effect"] != "PreferNoSchedule"]
    return (
        has_labels(labels, selector)
        and (not terms or any(all(_meets(labels, need) for need in term) for term in terms))
        and all(_tolerated(taint, tolerations) for taint in taints)
    )


def _meets(labels: Labels, need: Object) -> bool:
    value, values = labels.get(need["key"]), need.get("values") or ()
    match need["operator"]:
        case "In" | "NotIn" as operator:
            return (value in values) == (operator == "In")
        case "Exists" | "DoesNotExist" as operator:
            return (value is not None) == (operator == "Exists")
        case "Gt" | "Lt" as operator:
            bound = next(iter(values), None)
            return _exceeds(value, bound) if operator == "Gt" else _exceeds(bound, value)
    return False


def _exceeds(more: str | None, less: str | None) -> bool:
    try:
        return int(more or "") > int(less or "")
    except ValueError:
        return False


def _tolerated(taint: Object, tolerations: Sequence[Object]) -> bool:
    def fits(toleration: Object) -> bool:
        value, wanted = taint.get("value", ""), toleration.get("value", "")
        by_operator = {"Exists": True, "Gt": _exceeds(value, wanted), "Lt": _exceeds(wanted, value)}
        return all(toleration.get(field) in (None, "", taint[field]) for field in ("key", "effect")) and (
            by_operator.get(str(toleration.get("operator")), bool(value == wanted))
        )

    return any(map(fits, tolerations))
