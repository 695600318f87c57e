"""Runs the `orgmarket` command."""

import contextlib
import io
import json
import subprocess
import sys
from unittest import mock

from orgmarket.ops.cli import main

COMMAND = [sys.executable, "-m", "orgmarket"]


def run(*args, timeout=120, **options):
    """In a process of its own, as a user would."""
    command = [*COMMAND, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False, **options)


def invoke(*args):
    """In this process, which is quicker."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2))
    argv = ["orgmarket", *map(str, args)]
    code = 0
    with mock.patch("sys.argv", argv), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return subprocess.CompletedProcess(argv, code, *(text.buffer.getvalue().decode() for text in (out, err)))


def succeeds(*args):
    done = invoke(*args)
    assert done.returncode == 0, done.stderr
    return done


def documents(*args):
    """The JSON lines that a command prints. It must succeed."""
    return [json.loads(line) for line in succeeds(*args).stdout.splitlines()]
