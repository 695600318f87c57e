"""How a cluster is set up: its settings, its accounts, and what this user may see of it."""

import os
import pwd
import re
from collections import defaultdict
from typing import NamedTuple

from ....schemas.errors import ServiceError, shorten
from .commands import run
from .limits import TOTAL, Limits

ROOT = "root"
_AS_PARENT = "parent", str(2**31 - 1)


class Site(NamedTuple):
    cluster: str
    tracked: frozenset[str]
    """The TRES that accounting knows. One limit on any other makes `sacctmgr` refuse them all."""
    enforces_limits: bool
    counts_memory: bool
    private_data: str
    slurm_uid: int | None


def read_site() -> Site:
    settings = dict(re.findall(r"^(\w+) +=[ ](.*)$", run("scontrol", "show", "config"), re.MULTILINE))
    if "ClusterName" not in settings:
        raise ServiceError("`scontrol show config` names no cluster")
    tracked = frozenset(settings.get("AccountingStorageTRES", "").lower().split(","))
    if TOTAL not in tracked:
        raise ServiceError(f"Slurm does not count jobs' GPUs: add {TOTAL} to AccountingStorageTRES")
    uid = re.search(r"\((\d+)\)", settings.get("SlurmUser", ""))
    return Site(
        settings["ClusterName"].lower(),
        tracked,
        "limits" in settings.get("AccountingStorageEnforce", ""),
        "MEMORY" in settings.get("SelectTypeParameters", "").upper(),
        settings.get("PrivateData", "none"),
        int(uid[1]) if uid else None,
    )


def require_rights(site: Site, to_write: bool) -> None:
    """Under PrivateData, a plain user gets an empty queue and no error."""
    if os.getuid() in (0, site.slurm_uid):
        return
    try:
        user = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        raise ServiceError(f"user {os.getuid()} has no name, so Slurm can give it no rights") from None
    known = run("scontrol", "show", "assoc_mgr", f"users={user}", "flags=users")
    if re.search(r"AdminLevel=(?:Operator|Admin)", known):
        return
    remedy = f"run `sacctmgr modify user {user} set AdminLevel=Operator`"
    if to_write:
        raise ServiceError(f"user {user} may not change limits or requeue jobs: {remedy}")
    in_database = re.findall(r"^PrivateData +=[ ](.*)$", run("sacctmgr", "show", "config"), re.MULTILINE)
    private = set(",".join([site.private_data, *in_database]).split(","))
    if hidden := private & {"jobs", "nodes", "partitions", "accounts", "users"}:
        raise ServiceError(f"PrivateData hides {', '.join(sorted(hidden))} from user {user}: {remedy}")


class Tree(NamedTuple):
    parents: dict[str, str | None]
    """Every account, parents first."""
    shares: dict[str, float]
    limits: dict[str, Limits]
    """Each account's GrpTRES on GPUs."""
    user_limits: dict[tuple[str, str], Limits]
    """The same by account and user, where there are any."""


def read_tree(cluster: str) -> Tree:
    # The account comes last and the parent by number, since a name may hold the separator.
    columns = "format=id,parentid,user,share,grptres,account"
    text = run("sacctmgr", "--noheader", "--parsable2", "show", "assoc", f"cluster={cluster}", columns)
    tree, children = Tree({}, {}, {}, {}), defaultdict[str, list[tuple[str, str]]](list)
    shares: dict[str, str] = {}
    for line in filter(None, text.split("\n")):
        if not (row := re.fullmatch(r"(\d+)\|(\d*)\|([^|]*)\|(\d*|parent)\|([^|]*)\|(.+)", line)):
            raise ServiceError(f"sacctmgr printed a line that is not whole: {shorten(line)}")
        id, parent, user, share, tres, account = row.groups()
        limits = {name: int(count) for name, count in re.findall(r"(gres/gpu(?::[^=,]+)?)=(\d+)", tres)}
        if not user:
            children["" if account == ROOT else parent].append((id, account))
            shares[account], tree.limits[account] = share, limits
        elif limits:
            tree.user_limits[account, user] = limits
    order: list[tuple[str, str | None]] = [("", None)]
    for id, parent in order:
        order += children[id]
        tree.parents.update((account, parent) for _, account in children[id])
    if not tree.parents or len(tree.parents) < len(shares):
        raise ServiceError(f"sacctmgr does not show the whole account tree of cluster {cluster}")

    # With Share=parent an account's children stand among its siblings, so it weighs what they do together.
    below: dict[str | None, float] = {}
    for account, parent in reversed(tree.parents.items()):
        share = shares[account]
        weight = below.get(account, 1) if share in _AS_PARENT else int(share or 1)
        below[parent] = below.get(parent, 0) + weight
        if parent is not None:
            tree.shares[account] = weight
    return tree
