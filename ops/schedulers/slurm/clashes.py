"""Settings of a cluster that work against account limits."""

from typing import NamedTuple

from ....schemas.errors import ServiceError, shorten
from ...files.wording import listed
from .commands import run
from .limits import TOTAL
from .site import Site

_SHOW = "sacctmgr", "--noheader", "--parsable2", "show"


class Clashes(NamedTuple):
    warnings: list[str]
    obstacle: str | None
    """Why limits must not be applied at all."""


def read_clashes(site: Site) -> Clashes:
    if not site.enforces_limits:
        ignored = "Slurm ignores account limits: add `limits` to AccountingStorageEnforce"
        return Clashes([ignored], ignored)
    denying, overriding = set[str](), set[str]()
    for line in run(*_SHOW, "qos", "format=flags,grptres,name").splitlines():
        if len(cells := line.split("|", 2)) < 3:
            raise ServiceError(f"sacctmgr printed a line that is not whole: {shorten(line)}")
        flags, limits, name = cells
        if "DenyOnLimit" in flags:
            denying.add(name)
        if f"{TOTAL}=" in limits or f"{TOTAL}:" in limits:
            overriding.add(name)
    warnings, obstacle = [], None
    if overriding:
        names = listed(sorted(overriding))
        warnings.append(
            f"the GrpTRES of QOS {names} replaces the account's, so its jobs can pass their grant"
        )
    if denying:
        warnings.append(
            f"DenyOnLimit on QOS {listed(sorted(denying))} refuses a job that is larger than its account's "
            "limit, and an idle account's is 0: run `sacctmgr modify qos NAME set Flags-=DenyOnLimit`"
        )
        obstacle = warnings[-1] if denying & _defaults(site.cluster) else None
    return Clashes(warnings, obstacle)


def _defaults(cluster: str) -> set[str]:
    """What jobs get without asking: their association's default, else its only QOS, else `normal`."""
    lines = run(*_SHOW, "assoc", f"cluster={cluster}", "format=user,defaultqos,qos").splitlines()
    rows = (line.split("|", 2) for line in lines if line.count("|") > 1)
    return {default or ("normal" if "," in allowed else allowed) for user, default, allowed in rows if user}
