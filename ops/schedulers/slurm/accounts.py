"""The account tree and its shares, from `sacctmgr -P show assoc`."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from unicodedata import normalize

from ....schemas.errors import InputError, Problem, shorten
from ....schemas.inputs.market import NodeRow, parents_first
from ....schemas.inputs.market_check import MAX_PROBLEMS, Location, validate_market
from ...files.cells import Cell
from ...files.table import Table
from ...files.wording import listed
from ...importers.columns import ASSOC_COMMAND, require_header
from ...importers.roster import legal_name

_SHARES = (
    "RawShares",
    "Share",
    "Shares",
    "Fairshare",
)  # The FairShare of sshare is a score, beside RawShares.
ASSOC_HEADINGS = ("Cluster", "Account", "ParentName", "Par Name", "User", "Partition", *_SHARES)
ROOT = "root"
_NEXT_TO_NOTHING = 1e-3
_AS_PARENT = ("parent", str(2**31 - 1))  # The number is how Slurm stores the word.


@dataclass
class Accounts:
    nodes: list[NodeRow] = field(default_factory=list)
    """Parents first."""
    shares: dict[str, int | None] = field(default_factory=dict)
    """None for an account whose children stand among its siblings, as `Share=parent` has it."""
    user_shares: Counter[str] = field(default_factory=Counter)
    elsewhere: set[str] = field(default_factory=set)
    """The accounts of other clusters."""
    notes: list[str] = field(default_factory=list)

    def planned(self, teams: Collection[str]) -> list[NodeRow]:
        """The tree with a plan's shares. `teams` have jobs, and any that is not listed joins the root."""
        known = {row.node for row in self.nodes}
        strangers = sorted(set(teams) - known)
        if strangers:
            self.notes.append(
                f"a team that is not in --assoc stands under root with 1 share: {listed(strangers)}; to list "
                f"accounts that were deleted, run `{ASSOC_COMMAND}`"
            )
        rows = [*self.nodes, *(NodeRow(node=name, parent=ROOT) for name in strangers)]
        own = {name: self.user_shares.get(name, 1) for name in teams}
        below: Counter[str] = Counter(own)  # The shares of an account's users and active sub-accounts.
        weights: dict[str, int] = {}
        for row in reversed(rows[1:]):
            share = self.shares.get(row.node, 1)
            weights[row.node] = below.get(row.node, 1) if share is None else share
            if row.node in below:
                below[str(row.parent)] += weights[row.node]
        # A plan gives a node's own jobs 1 share beside its children, where Slurm gives them the users' sum.
        return rows[:1] + [
            row.model_copy(
                update={"shares": weights[row.node] / (own.get(str(row.parent), 1) or _NEXT_TO_NOTHING)}
            )
            for row in rows[1:]
        ]


def read_accounts(table: Table, cluster: str | None) -> Accounts:
    require_header(table, "--assoc-columns")
    columns = {
        "cluster": table.find("Cluster"),
        "account": table.find("Account"),
        "parent": table.find("ParentName", "Par Name"),
        "user": table.find("User"),
        "share": table.find(*_SHARES),
    }
    only_scores = (
        table.find("RawShares") is None and table.find("NormShares", "RawUsage", "EffectvUsage") is not None
    )
    if columns["account"] is None or columns["share"] is None or only_scores:
        raise InputError.at(table.place(), f"needs the columns Account and Share; run `{ASSOC_COMMAND}`")
    reader = _Reader(has_users=columns["user"] is not None)
    clusters: set[str] = set()
    elsewhere: set[str] = set()
    problems: list[Problem] = []
    for number, cells in table.rows():
        if table.overflow(cells) or table.is_short(cells):
            problems.append(Problem(table.place(number), "does not have as many cells as the header"))
        else:
            row = {role: _text(cells, at) for role, at in columns.items()}
            clusters.add(row["cluster"])
            try:
                if row["cluster"] in ("", cluster) or (not cluster and len(clusters) == 1):
                    reader.take(number, row)
                else:
                    elsewhere.add(row["account"].strip())
            except ValueError as error:
                problems.append(Problem(table.place(number), str(error)))
        if len(problems) >= MAX_PROBLEMS:
            break
    clusters.discard("")
    if clusters and (cluster not in clusters if cluster else len(clusters) > 1):
        raise InputError.at(table.name, f"covers {listed(sorted(clusters))}; choose one with --cluster")
    if problems:
        raise InputError(*problems)
    return replace(reader.finish(table), elsewhere=elsewhere)


def _text(cells: list[Cell], at: int | None) -> str:
    cell = cells[at] if at is not None and at < len(cells) else ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).rstrip()


class _Reader:
    def __init__(self, has_users: bool) -> None:
        self._has_users, self._says_parents = has_users, False
        self._accounts = Accounts()
        self._parents: dict[str, str] = {}
        self._rows: dict[str, int] = {}
        self._users: dict[tuple[str, str], int] = {}
        self._above: list[tuple[int, str]] = []  # the indents and names on the way down, with `tree`

    def take(self, number: int, row: dict[str, str]) -> None:
        try:
            name = legal_name(row["account"])
        except ValueError as error:
            raise ValueError(f"the account {error}") from None
        share = _read_share(row["share"].strip() or "1" * (name == ROOT))
        self._rows.setdefault(name, number)
        # Without a User column, an account's own row is known by coming first.
        if row["user"].strip() or (not self._has_users and name in self._accounts.shares):
            user = name, row["user"].strip() or str(number)
            # A user has a row for each partition, and counts once.
            self._users[user] = max(self._users.get(user, 0), 1 if share is None else share)
            return
        indent = len(row["account"]) - len(row["account"].lstrip())
        while self._above and self._above[-1][0] >= indent:
            self._above.pop()
        parent = normalize("NFC", row["parent"].strip()) or (self._above[-1][1] if self._above else ROOT)
        self._says_parents |= bool(row["parent"].strip() or indent)
        self._above.append((indent, name))
        if (self._parents.setdefault(name, parent), self._accounts.shares.setdefault(name, share)) != (
            parent,
            share,
        ):
            raise ValueError(f"{shorten(name)} is given twice, differently; keep one of the rows")

    def finish(self, table: Table) -> Accounts:
        accounts = self._accounts
        if not self._rows:
            raise InputError.at(table.name, "has no accounts")
        names = [ROOT, *(name for name in self._rows if name != ROOT)]
        nodes = [{"node": ROOT}] + [
            {"node": name, "parent": self._parents.get(name, ROOT)} for name in names[1:]
        ]

        def place(location: Location) -> str:
            return table.place(self._rows.get(names[int(location[1])])) if len(location) > 1 else table.name

        tree = validate_market({"market": "slurm", "nodes": nodes, "resources": []}, place)
        accounts.nodes = parents_first(tree.nodes)
        for (name, _), share in self._users.items():
            accounts.user_shares[name] += share
        if not self._says_parents and set(self._parents.values()) <= {ROOT}:
            accounts.notes.append(
                f"{table.name} shows no parents, so every account stands under root; for the tree, run "
                f"`{ASSOC_COMMAND}`"
            )
        if unlisted := [name for name in names[1:] if name not in accounts.shares]:
            accounts.notes.append(
                f"only users are listed for {listed(unlisted)}: each has 1 share under root"
            )
        return accounts


def _read_share(text: str) -> int | None:
    if text.lower() in _AS_PARENT:
        return None
    text = text.removesuffix(".0")  # As a data frame saves a column that has gaps.
    if not (text.isascii() and text.isdigit() and len(text) <= 10):
        raise ValueError(f"the share must be a whole number or parent, not {shorten(text)}")
    return int(text)
