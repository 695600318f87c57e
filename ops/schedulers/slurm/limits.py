"""Account limits on GPUs, as the export and the connector both write them.

GrpTRES binds an account and all below it. A job that names no type ignores typed limits, and is then charged
to the type that it got: it could fill a unit's typed limit, and so block another team within its grant. So
an account with accounts below it has only a total, which its teams' totals can never exceed.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

TOTAL = "gres/gpu"
NO_LIMIT = -1

Limits = dict[str, int]
"""By TRES."""


def tres_of(gpus: Mapping[str, int]) -> Counter[str]:
    """What GPUs of these types count for against limits."""
    return Counter({f"{TOTAL}:{kind}": count for kind, count in gpus.items()} | {TOTAL: sum(gpus.values())})


def subtree_totals(parents: Mapping[str, str | None], own: Mapping[str, int]) -> dict[str, int]:
    """For each account that has any of `own` below it: their sum, with its own. Parents must come first."""
    inner: dict[str, int] = {}
    for account, parent in reversed(list(parents.items())):
        if parent is not None and (account in own or account in inner):
            inner[parent] = inner.get(parent, own.get(parent, 0)) + inner.get(account, own.get(account, 0))
    return inner


def modification(accounts: Sequence[str], cluster: str | None, limits: Limits) -> list[str]:
    """The command. Limits that it does not name stay as they are."""
    assert accounts and all(accounts), "with no name, it would change every account"
    # With `name=`, an account called `set` or `where` is not taken for the keyword.
    where = [f"name={','.join(accounts)}"] + ([f"cluster={cluster}"] if cluster else [])
    values = ",".join(f"{name}={count}" for name, count in limits.items())
    return ["sacctmgr", "-i", "modify", "account", "where", *where, "set", f"GrpTRES={values}"]


class Change(NamedTuple):
    lowers: bool
    accounts: list[str]
    limits: Limits


def changes(have: Mapping[str, Limits], want: Mapping[str, Limits]) -> Iterator[Change]:
    """Accounts with the same change share it, as a call takes as long for 200 accounts as for one."""
    alike = defaultdict[tuple[bool, tuple[tuple[str, int], ...]], list[str]](list)
    for account, limits in want.items():
        lowered, raised = [], []
        for name in sorted(limits.keys() | have[account].keys()):
            old, new = have[account].get(name), limits.get(name)
            if old != new:
                is_lower = old is None or (new is not None and new < old)
                (lowered if is_lower else raised).append((name, NO_LIMIT if new is None else new))
        for lowers, values in (True, lowered), (False, raised):
            if values:
                alike[lowers, tuple(values)].append(account)
    for (lowers, values), accounts in alike.items():
        for start in range(0, len(accounts), 200):
            yield Change(lowers, accounts[start : start + 200], dict(values))


def spelt(limits: Limits) -> str:
    return ",".join(f"{name}={'none' if count == NO_LIMIT else count}" for name, count in limits.items())
