"""Slurm for the connector's loop."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ....schemas.errors import ServiceError
from ...files.wording import listed
from ..admission import Start
from ..connector.adapter import Action, Adapter, Batches, Reading, Turn
from ..connector.stated import Stated
from .clashes import read_clashes
from .decision import Decision
from .found import Found
from .limits import Limits
from .machines import UNTYPED, Machine, read_machines
from .memory import Memory
from .order import promotions
from .queue import Queued, Status, read_queue, read_statuses, waits_for_chips
from .site import read_site, read_tree, require_rights
from .steps import blocked_steps, limit_steps, promotion_steps, signal_steps, start_steps, stop_step
from .survey import Survey

_SCHEDULING_SECONDS = 3.0


@dataclass(frozen=True)
class Settings:
    applying: bool
    state_folder: Path
    owners: Mapping[str, str]
    """By partition: the account whose own supply it is."""
    planner_tree: bool = False
    requeues: bool = True
    signal: str | None = None


class SlurmAdapter(Adapter):
    scheduler = "slurm"

    def __init__(self, settings: Settings) -> None:
        self._settings, self._memory = settings, Memory()
        self._found: Found | None = None

    def read(self, stated: Stated | None) -> Reading:
        settings, site = self._settings, read_site()
        clashes = read_clashes(site)
        if settings.applying and clashes.obstacle:
            raise ServiceError(clashes.obstacle)
        # Jobs first, so that every job's account is in the tree.
        queue, machines, tree = read_queue(), read_machines(), read_tree(site.cluster)
        require_rights(site, settings.applying)
        if unexplained := _in_use_without_a_job(machines.values(), queue):
            queue = read_queue()  # The job may have started between the two.
            if missing := _in_use_without_a_job(unexplained, queue):
                names = listed(it.name for it in missing)
                raise ServiceError(f"squeue shows no job on {names}, although sinfo shows GPUs in use")
        chart = stated.parents if stated and settings.planner_tree else None
        self._survey = Survey(site, tree, machines, queue, settings.owners, chart)
        self._memory.see(self._survey.jobs)
        reading = self._survey.reading()
        return replace(reading, warnings=[*clashes.warnings, *reading.warnings])

    def follow(self, turn: Turn) -> Batches:
        survey, memory = self._survey, self._memory
        have, found = survey.tree.limits, self._record(survey.site.cluster, alone=False)
        most_stops = turn.stops_left if self._settings.requeues else 0
        decision = Decision(survey, turn, most_stops, memory.passed_over(), memory.wishes)
        ours = decision.limits()
        released = {name: it for name, it in found.load().items() if name in have and name not in ours}

        def reason(accounts: list[str]) -> str:
            whys = (
                decision.reason(name, ours[name]) if name in ours else "it left the market"
                for name in accounts
            )
            return f"{'; '.join(dict.fromkeys(whys))} (round {turn.round})"

        def moves(old: Mapping[str, Limits], new: Mapping[str, Limits]) -> Iterator[Action]:
            return limit_steps(survey.site.cluster, old, new, reason)

        reports = [*self._signals(turn), *blocked_steps(decision)]
        stops = [stop_step(decision, stop, turn.round) for stop in decision.stops]
        starting = [decision.queued[start.job.id] for start in decision.starts]
        stopped = {decision.queued[stop.job.id].id for stop in decision.stops}
        promoted = list(promotion_steps(promotions(survey, ours, starting, stopped)))
        if not turn.applying:
            starts = start_steps(decision, decision.starts)
            yield [*promoted, *moves(have, ours | released), *reports, *stops, *starts]
            return

        # Slurm gives an untyped job the first type that it finds, so typed jobs must get theirs before it.
        owners = memory.owners | {decision.queued[stop.owner.id].id for stop in decision.stops}
        typed = [it for it in decision.starts if UNTYPED not in decision.queued[it.job.id].needs]
        is_guarded = any(decision.queued[it.job.id].id in owners for it in typed)
        late = decision.untyped_starts(beside=typed, but=owners)
        late_ids = {start.job.id for start in late}
        early = [start for start in decision.starts if start.job.id not in late_ids]
        meanwhile = ours | decision.limits_without(late, ours, {} if is_guarded else have)

        found.keep({account: have[account] for account in ours})
        yield [*promoted, *moves(have, meanwhile | released), *reports]
        found.forget(set(released))
        if decision.stops and not self._are_still_right(decision):
            return
        memory.expect([decision.queued[start.job.id] for start in early], owners)
        yield [*stops, *start_steps(decision, early)]
        if late and (self._have_started(decision, typed) or not is_guarded):
            memory.expect([decision.queued[start.job.id] for start in late], owners)
            yield [*moves(meanwhile, ours), *start_steps(decision, late)]

    def restore(self) -> Batches:
        site = read_site()
        require_rights(site, self._settings.applying)
        found, have = self._record(site.cluster, alone=True), read_tree(site.cluster).limits
        if not found.path.exists():
            raise ServiceError(
                f"there is no {found.path}; give the connector's --state-dir, or run as its user"
            )
        limits = found.load()
        want = {account: limits[account] for account in limits if account in have}
        yield list(limit_steps(site.cluster, have, want, lambda _: "as it was found"))
        if self._settings.applying:
            found.forget(set(limits))

    def close(self) -> None:
        if self._found:
            self._found.close()

    def _record(self, cluster: str, alone: bool) -> Found:
        found = self._found = self._found or Found(self._settings.state_folder, cluster)
        if self._settings.applying:
            found.claim(alone)
        return found

    def _signals(self, turn: Turn) -> Iterator[Action]:
        if self._settings.signal:
            yield from self._memory.once(list(signal_steps(self._survey, turn, self._settings.signal)))

    def _are_still_right(self, decision: Decision) -> bool:
        """Asks Slurm again. Each stop was chosen with those before it, so they stand or fall together."""
        victims = [decision.queued[stop.job.id] for stop in decision.stops]
        owners = {decision.queued[stop.owner.id].id for stop in decision.stops}

        def are_examined(now: Mapping[str, Status]) -> bool:
            """Until Slurm gives a new job a reason, some other limit may turn out to hold it."""
            unseen = [id for id in owners if id in now and now[id][:2] == ("PENDING", "None")]
            return all(map(self._memory.has_waited_long, unseen))

        now = _watch([*owners, *(job.id for job in victims)], are_examined)
        return (
            are_examined(now)
            and all(
                id in now and now[id].state == "PENDING" and waits_for_chips(now[id].reason) for id in owners
            )
            and all(
                it.id in now and (now[it.id].state, now[it.id].since) == (it.state, it.since)
                for it in victims
            )
        )

    def _have_started(self, decision: Decision, starts: Sequence[Start]) -> bool:
        def have_started(now: Mapping[str, Status]) -> bool:
            return all(status.state != "PENDING" for status in now.values())

        return have_started(_watch([decision.queued[it.job.id].id for it in starts[:200]], have_started))


def _in_use_without_a_job(machines: Iterable[Machine], queue: Sequence[Queued]) -> list[Machine]:
    """CPUs must be busy too: a count of GPUs that Slurm has leaked would stop the connector for good."""
    hosts = {host for job in queue for host in job.hosts}
    return [it for it in machines if it.used.total() and it.idle_cpus < it.cpus and it.name not in hosts]


def _watch(jobs: list[str], is_enough: Callable[[Mapping[str, Status]], bool]) -> dict[str, Status]:
    """Gives Slurm's scheduler the time for one turn."""
    deadline = time.monotonic() + _SCHEDULING_SECONDS
    while not is_enough(now := read_statuses(jobs)) and time.monotonic() < deadline:
        time.sleep(0.3)
    return now
