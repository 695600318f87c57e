"""The embedded broker, for trying things out without Java or Docker. It is not for production."""

import os
import socket
import subprocess
import time
from collections.abc import Generator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from ...schemas.errors import ServiceError
from ..files.text import reporting

HOST = "127.0.0.1"


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, preferred))
        except OSError:
            probe.bind((HOST, 0))
        return probe.getsockname()[1]


def broker_command(port: int, data: Path) -> list[str]:
    try:
        # The package's own launcher would not pass signals on to the binary.
        program = str(files("noida_db") / "noida-db")
    except ImportError:
        raise ServiceError(
            'the embedded broker is an extra: in a checkout, run pip install ".[demo]"'
        ) from None
    if not os.access(program, os.X_OK):
        with reporting(Path(program)):
            os.chmod(program, 0o755)
    if free_port(port) != port:
        raise ServiceError(f"port {port} is in use; choose another --port")
    with reporting(data):
        data.mkdir(parents=True, exist_ok=True)
    return [
        program,
        "start",
        "--only",
        "kafka",
        "--host",
        HOST,
        "--kafka-port",
        str(port),
        "--data-dir",
        str(data),
    ]


@contextmanager
def running(command: list[str], log: Path) -> Generator[subprocess.Popen[bytes]]:
    """A process of ours, which Ctrl-C does not reach: we stop it ourselves, in the right order."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=0
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def wait_for_port(port: int, process: subprocess.Popen[bytes], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return
        time.sleep(0.05)
    raise ServiceError(f"the broker did not start on port {port}")
