"""Follows a page of the manual in a real shell, as its reader would."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from .paths import ROOT
from .ports import own_port
from .service import eventually

_BLOCK = re.compile(r"(?P<lead>(?:[^\n]+\n)+)\n```(?P<kind>\w+)\n(?P<text>.*?)```", re.S)


class Reader:
    def __init__(self, page, folder):
        self._folder, self._screen = folder, folder / "screen"
        text = (ROOT / page).read_text()
        for usual in "9092", "6066":
            text = text.replace(usual, str(own_port()))
        self._sections = dict(section.split("\n", 1) for section in text.split("\n## ")[1:])
        self.commands = 0

    def __enter__(self):
        own = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "ORGMARKET_HTTP": "off"}
        env = os.environ | own | {"ORGMARKET_STATE_DIR": str(self._folder)}
        with self._screen.open("a") as out:
            streams = {"stdin": subprocess.PIPE, "stdout": out, "stderr": out, "text": True}
            self._shell = subprocess.Popen(
                "bash", cwd=self._folder, env=env, start_new_session=True, **streams
            )
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()

    def follow(self, *headings):
        """Saves each table under the name before it, runs each command, and looks for the lines under it."""
        for heading in headings:
            (section,) = (text for name, text in self._sections.items() if name.startswith(heading))
            for lead, kind, text in _BLOCK.findall(section):
                if kind == "console":
                    for step in text.split("\n$ "):
                        self._type(*step.removeprefix("$ ").splitlines())
                else:
                    path = self._folder / re.search(rf"`(\S+\.{kind})`", lead)[1]
                    path.parent.mkdir(exist_ok=True)
                    path.write_text(text)

    def _type(self, command, *shown):
        start, mark = len(self._screen.read_text()), f"status of {self.commands}:"
        self.commands += 1

        def screen():
            return " ".join(self._screen.read_text()[start:].split())

        def logs():
            return "\n".join([command, screen(), *(log.read_text() for log in self._folder.glob("*.log"))])

        self._shell.stdin.write(f"{command}\necho {mark} $?\n")
        self._shell.stdin.flush()
        eventually(lambda: re.search(rf"{mark} \d", screen()), 240, logs)
        assert f"{mark} 0" in screen(), logs()
        lines = [" ".join(line.split()) for line in shown]
        eventually(lambda: all(line in screen() for line in lines), 120 * command.endswith("&"), logs)
