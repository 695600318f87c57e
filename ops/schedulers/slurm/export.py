"""Quotas as a shell script of `sacctmgr` commands, one per account."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ....schemas.errors import InputError, shorten
from ...files.wording import listed
from ..names import SLURM_NAME, Naming, Register, quoted
from ..quotas import Note, Quotas
from .limits import NO_LIMIT, modification, subtree_totals

_GO_ON = """\
# A command that fails does not stop the others, but the script then fails.
status=0
sacctmgr() { command sacctmgr "$@" || { printf 'failed: sacctmgr %s\\n' "$*" >&2; status=1; }; }
"""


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


def script(markets: Sequence[Quotas], naming: Naming, settings: Settings, note: Note) -> Iterator[str]:
    """Every refusal comes before the first text, so that a pipe to a shell gets all or nothing."""
    total = f"gres/{settings.gres}"
    naming = _in_lower_case(markets, naming)
    types = Register("type", "--qualify or --rename")
    devices: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for market in markets:
        kinds = {
            resource: types.claim(
                naming.full(SLURM_NAME, market.market, resource), f"{market.market}/{resource}"
            )
            for resource in market.resources
        }
        for node, own in market.teams.items():
            devices[node].update({kinds[resource]: count for resource, count in own.items()})

    # A resource called `gpu` is the GRES itself, and no type of it.
    typed = {kind: f"{total}:{kind}" for kind in sorted(types.owners.keys() - {settings.gres})}
    with_total = settings.with_total or list(types.owners) == [settings.gres]
    totals = {node: own.total() for node, own in devices.items()}
    units = _units(markets, totals) if settings.nested else {}
    accounts = _accounts(markets, naming._replace(qualify=False))
    if not with_total and (unbound := sorted(units.keys() & devices.keys())):
        note(f"with --no-total, nothing limits the own jobs of {listed(unbound)}; bid from a leaf")

    yield "#!/bin/sh\n" + "".join(f"# orgmarket: {market.origin}\n" for market in markets)
    yield f"# slurm.conf needs AccountingStorageTRES={','.join([total, *typed.values()])}\n"
    if with_total:
        yield f"# {total} counts only the above: export all of a cluster's markets together.\n"
    yield _GO_ON
    for account, node in sorted(accounts.items()):
        if (node in totals or node in units) and (typed or with_total):
            limits = {
                name: NO_LIMIT if node in units else devices[node][kind] for kind, name in typed.items()
            }
            limits |= {total: units[node] if node in units else totals[node]} if with_total else {}
            remark = f"  # {quoted(node)}" if node != account else ""
            yield f"{shlex.join(modification([account], settings.cluster, limits))}{remark}\n"
    yield "exit $status\n"


def _in_lower_case(markets: Sequence[Quotas], naming: Naming) -> Naming:
    """Slurm keeps A100 as a100. Names that differ only in case keep their hashes, which Slurm will refuse."""
    renames = dict(naming.renames)
    for names in ({n for m in markets for n in m.resources}, {n for m in markets for n in m.parent}):
        spellings = Counter(name.lower() for name in names)
        plain = (name for name in names if spellings[name.lower()] == 1 and SLURM_NAME.allows(name.lower()))
        renames = {name: name.lower() for name in plain} | renames
    return naming._replace(renames=renames)


def _accounts(markets: Sequence[Quotas], naming: Naming) -> dict[str, str]:
    accounts = Register("account", "--rename")
    for market in markets:
        for node in market.parent:
            accounts.claim(naming.full(SLURM_NAME, market.market, node), node)
    return accounts.owners


def _units(markets: Sequence[Quotas], totals: dict[str, int]) -> dict[str, int]:
    """The total of each node with teams below it."""
    parent: dict[str, str | None] = {}
    for market in markets:
        for node, above in market.parent.items():
            if parent.setdefault(node, above) != above:
                cause = f"has another parent in market {market.market}, and an account has one"
                raise InputError.at(f"node {shorten(node)}", f"{cause}; make the trees agree, or use --flat")
    # A root that never bid needs no limit, and one would also bind accounts outside the market.
    units = subtree_totals(parent, totals)
    return {node: total for node, total in units.items() if parent[node] is not None or node in totals}
