"""Quotas as a shell script of `sacctmgr` commands, one per account."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ....schemas.errors import InputError, shorten
from ..names import SLURM_NAME, Naming, Register, quoted
from ..quotas import Quotas


@dataclass(frozen=True)
class Settings:
    gres: str
    cluster: str | None
    with_total: bool
    nested: bool
    """Whether the accounts form the same tree as the nodes."""

    def __post_init__(self) -> None:
        SLURM_NAME.require(self.gres, "--gres")
        if self.cluster is not None:
            SLURM_NAME.require(self.cluster, "--cluster")


def script(markets: Sequence[Quotas], naming: Naming, settings: Settings) -> Iterator[str]:
    """Every refusal comes before the first text, so that a pipe to a shell gets all or nothing."""
    total = f"gres/{settings.gres}"
    types = Register("type", "--qualify or --rename")
    devices: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for market in markets:
        tres = {}
        for resource in market.resources:
            name = naming.full(SLURM_NAME, market.market, resource)
            tres[resource] = f"{total}:{types.claim(name, f'{market.market}/{resource}')}"
        for node, own in market.teams.items():
            devices[node].update({tres[resource]: count for resource, count in own.items()})
    if settings.nested:
        _sum_subtrees(markets, devices)

    # A lone resource called `gpu` is the GRES itself, and no type of it.
    untyped = list(types.owners) == [settings.gres]
    limited = [] if untyped else [f"{total}:{name}" for name in sorted(types.owners)]
    with_total = settings.with_total or untyped
    accounts = _accounts(markets, naming._replace(qualify=False))

    yield "#!/bin/sh\n" + "".join(f"# orgmarket: {market.origin}\n" for market in markets)
    yield f"# slurm.conf needs AccountingStorageTRES={','.join([total, *limited])}\n"
    if with_total:
        yield f"# {total} counts only the above: export all of a cluster's markets together.\n"
    yield "# No `set -e`: sacctmgr also fails when a limit already has its value.\n"
    for account, node in sorted(accounts.items()):
        if node in devices and (limited or with_total):
            limits = [f"{name}={devices[node][name]}" for name in limited]
            limits += [f"{total}={devices[node].total()}"] if with_total else []
            # With `name=`, an account called `set` or `where` is not taken for the keyword.
            where = [f"name={account}"] + ([f"cluster={settings.cluster}"] if settings.cluster else [])
            words = ["sacctmgr", "-i", "modify", "account", "where", *where, "set"]
            remark = f"  # {quoted(node)}" if node != account else ""
            yield f"{shlex.join([*words, 'GrpTRES=' + ','.join(limits)])}{remark}\n"


def _accounts(markets: Sequence[Quotas], naming: Naming) -> dict[str, str]:
    accounts = Register("account", "--rename")
    for market in markets:
        for node in market.parent:
            accounts.claim(naming.full(SLURM_NAME, market.market, node), node)
    return accounts.owners


def _sum_subtrees(markets: Sequence[Quotas], devices: defaultdict[str, Counter[str]]) -> None:
    """GrpTRES binds an account and all below it, so a unit held to its own grant would starve its teams."""
    parent: dict[str, str | None] = {}
    for market in markets:
        for node, above in market.parent.items():
            if parent.setdefault(node, above) != above:
                cause = f"has another parent in market {market.market}, and an account has one"
                raise InputError.at(f"node {shorten(node)}", f"{cause}; make the trees agree, or use --flat")
    for node, above in reversed(parent.items()):
        # A root that never bid needs no limit, and one would also bind accounts outside the market.
        if above is not None and (parent[above] is not None or above in devices):
            devices[above].update(devices[node])
