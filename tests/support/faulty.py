"""The `orgmarket` command with faults planted in it: `faulty.py FAULT,... ARGUMENTS...`."""

import contextlib
import itertools
import signal
import sys
import threading
import time

STEPS = "_begin", "_write_changes", "_write_rejects", "_write_checkpoint", "_write_rounds", "_end"
SHORT = 2
"""The seconds that `timeouts:short` leaves of minutes."""


def command(fault):
    return [sys.executable, "-P", __file__, fault]


def interrupt_commit(step, how):
    """After this step of the second commit, once what it wrote has reached the broker."""
    from orgmarket.streams.worker.commit import Committer

    original, calls = getattr(Committer, step), itertools.count(1)

    def interrupted(committer, *args):
        result = original(committer, *args)
        if next(calls) == 2:
            committer._producer.flush()
            if how == "raise":
                raise OSError("planted")
            if how == "dawdle":
                return time.sleep(12)
            # To this very thread. Sent to the process, it may go to another while this one runs on.
            signal.pthread_kill(threading.get_ident(), signal.Signals[how])
        return result

    setattr(Committer, step, interrupted)


def spoil_solver(how):
    """For a market whose supply is 13."""
    from orgmarket.engine.round import clearing

    solve = clearing.solve

    def spoiled(problem, *args):
        found = solve(problem, *args)
        if problem.total_supply != 13:
            return found
        if how == "slow":
            time.sleep(600)
        return found._replace(price=found.price * 1.01) if how == "wrong" else 1 / 0

    clearing.solve = spoiled


def shorten_timeouts():
    from aiokafka import AIOKafkaConsumer

    AIOKafkaConsumer.__init__.__kwdefaults__["max_poll_interval_ms"] = SHORT * 1000
    with contextlib.suppress(ImportError):
        from orgmarket.streams.kafka import timeouts

        timeouts.STALL, timeouts.REQUEST, timeouts.IDLE = SHORT, 2 * SHORT, 3.5 * SHORT
        timeouts.READ = timeouts.WRITE = 3 * SHORT


def spoil_consumer(how):
    """`deaf`: SIGUSR1 stops its fetches, and starts them again. `group`, `fetcher`: that part dies once."""
    from aiokafka.consumer.fetcher import Fetcher
    from aiokafka.consumer.group_coordinator import GroupCoordinator

    owner, name = (
        (GroupCoordinator, "_maybe_do_autocommit") if how == "group" else (Fetcher, "_proc_fetch_request")
    )
    original, calls, deaf = getattr(owner, name), itertools.count(), []

    async def spoiled(self, *args):
        if how == "counted":
            print("fetch", flush=True)
        if how in ("group", "fetcher") and next(calls) == (0 if how == "group" else 5):
            raise RuntimeError("planted")
        if len(deaf) % 2:
            print("planted", flush=True)
            return False
        return await original(self, *args)

    setattr(owner, name, spoiled)
    signal.signal(signal.SIGUSR1, lambda *_: deaf.append(1))
    shorten_timeouts()


def refuse_controls():
    """As the first release does."""
    from orgmarket.streams.machine.fold import Fold

    make = Fold.__init__

    def made(fold, *args):
        make(fold, *args)
        fold.controls_from = dict.fromkeys(fold.controls_from, float("inf"))

    Fold.__init__ = made


if __name__ == "__main__":
    from orgmarket.ops.cli import main
    from orgmarket.schemas.values import defaults

    for fault in sys.argv.pop(1).split(","):
        where, _, how = fault.partition(":")
        if where == "revision":
            defaults.REVISION = int(how)
        elif where == "baselines":
            from orgmarket.streams.kafka import topics

            topics.BASELINE_SPACING = float(how)
        elif where == "controls":
            refuse_controls()
        elif where == "timeouts":
            shorten_timeouts()
        elif where == "consumer":
            spoil_consumer(how)
        elif where == "solver":
            spoil_solver(how)
        else:
            interrupt_commit(where, how)
    main()
