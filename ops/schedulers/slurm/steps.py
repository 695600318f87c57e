"""A decision as the commands that carry it out, each with its reason."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

from ....schemas.errors import ServiceError
from ...files.wording import counted, listed
from ..admission import Start, Stop, Why
from ..connector.adapter import Action, Kind, Turn
from .commands import run
from .decision import Decision
from .limits import Limits, changes, modification, spelt
from .queue import Queued
from .survey import Survey

_MOST_WAKERS = 3


def limit_steps(
    cluster: str, have: Mapping[str, Limits], want: Mapping[str, Limits], reason: Callable[[list[str]], str]
) -> Iterator[Action]:
    for lowers, accounts, limits in changes(have, want):
        kind = Kind.LOWER if lowers else Kind.RAISE
        text = f"{kind} {listed(accounts, len(accounts))} to {spelt(limits)}"
        yield Action(kind, text, reason(accounts), partial(run, *modification(accounts, cluster, limits)))


def promotion_steps(nices: Mapping[str, int]) -> Iterator[Action]:
    alike = defaultdict[int, list[str]](list)
    for job, nice in nices.items():
        alike[nice].append(job)
    for nice, jobs in alike.items():
        text = f"move job{'s' * (len(jobs) > 1)} {', '.join(jobs)} up the queue, with Nice={nice}"
        reason = "a job that no limit holds would be tried first"
        yield Action(Kind.PROMOTE, text, reason, partial(_update, jobs, f"Nice={nice}"))


def start_steps(decision: Decision, starts: Iterable[Start]) -> Iterator[Action]:
    alike = defaultdict[tuple[str, Why], dict[str, Queued]](dict)
    for start in starts:
        job = decision.queued[start.job.id]
        alike[job.account, start.why][job.id] = job
    everyone = [job for jobs in alike.values() for job in jobs.values()]
    for index, ((account, why), jobs) in enumerate(alike.items()):
        text = f"start job{'s' * (len(jobs) > 1)} {', '.join(jobs)} of {account!r}"
        wakers = [] if index else everyone[:_MOST_WAKERS]
        yield Action(Kind.START, text, str(why), partial(_wake, list(jobs.values()), wakers))


def _wake(jobs: Sequence[Queued], wakers: Sequence[Queued]) -> None:
    """Slurm takes up to half a minute to see a raised limit, but tries all jobs once any is updated."""
    delayed = [job.id for job in jobs if job.reason == "BeginTime"]
    if delayed and _update(delayed, "StartTime=now"):
        return
    for job in wakers:
        if _update([job.id], f"Requeue={job.requeues:d}"):
            return


def _update(jobs: Sequence[str], setting: str) -> bool:
    with suppress(ServiceError):  # One may have started or ended meanwhile.
        run("scontrol", "update", f"JobId={','.join(jobs)}", setting)
        return True
    return False


def stop_step(decision: Decision, stop: Stop, round: int) -> Action:
    job, owner = decision.queued[stop.job.id], decision.queued[stop.owner.id]
    text = f"requeue job {job.id} of {job.account!r}, with {counted(stop.job.gpus, 'GPU')}"
    reason = f"{stop.why} (job {owner.id} of {owner.account!r}, round {round})"
    return Action(Kind.STOP, text, reason, partial(run, "scontrol", "requeue", job.id))


def blocked_steps(decision: Decision) -> Iterator[Action]:
    for wait in decision.waits:
        if wait.why in (Why.unstoppable, Why.no_room):
            job, blockers = decision.queued[wait.job.id], [decision.queued[it.id] for it in wait.blockers]
            named = ", ".join(f"job {it.id} of {it.account!r} {it.refusal}" for it in blockers)
            reason = f"{wait.why} ({named})" if named else str(wait.why)
            yield Action(Kind.BLOCKED, f"job {job.id} of {job.account!r} waits", reason)


def signal_steps(survey: Survey, turn: Turn, signal: str) -> Iterator[tuple[Queued, Action]]:
    """For each grant under notice, the newest jobs that it will no longer cover."""
    falling = {
        (team, grant.resource): grant
        for team, grants in turn.allocations.items()
        for grant in grants
        if grant.falls_to is not None
    }
    running = defaultdict[tuple[str, str], list[Queued]](list)
    for job in sorted(survey.jobs, key=lambda job: (job.since, job.rank[1]), reverse=True):
        for kind in job.needs if job.id in survey.slots else ():
            running[survey.teams.get(job.account, ""), kind].append(job)
    for (team, kind), grant in falling.items():
        left = (grant.falls_to or 0) if grant.due is None else grant.due
        excess = sum(job.needs[kind] for job in running[team, kind]) - left
        for job in running[team, kind]:
            if excess > 0 and not job.refusal:
                excess -= job.needs[kind]
                reason = f"its team's grant of {kind} falls to {grant.falls_to:g} at {grant.falls_at:%FT%TZ}"
                reason += "" if grant.due is None else f", and then to {left:g}"
                send = partial(run, "scancel", f"--signal={signal}", "--full", job.id)
                yield (
                    job,
                    Action(Kind.SIGNAL, f"send {signal} to job {job.id} of {job.account!r}", reason, send),
                )
