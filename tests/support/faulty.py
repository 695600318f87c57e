"""The `orgmarket` command with a fault planted in it: `faulty.py FAULT ARGUMENTS...`."""

import itertools
import os
import signal
import sys
import time

STEPS = "_begin", "_write_changes", "_write_rejects", "_write_rounds", "_write_checkpoint", "_end"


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
            os.kill(os.getpid(), signal.Signals[how])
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


if __name__ == "__main__":
    from orgmarket.ops.cli import main
    from orgmarket.schemas.values import defaults

    where, _, how = sys.argv.pop(1).partition(":")
    if where == "revision":
        defaults.REVISION = int(how)
    elif where == "solver":
        spoil_solver(how)
    else:
        interrupt_commit(where, how)
    main()
