"""A private Slurm on loopback, with accounting and make-believe GPUs. It needs root.

Nodes a1 and a2 have 8 a100 each, and h1 has 8 h100. Each cluster has its own folder and ports.
"""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from .ports import own_port

PROGRAMS = "slurmctld", "slurmdbd", "slurmd", "sacctmgr", "munged", "mariadbd"
NODES = {"a1": "a100", "a2": "a100", "h1": "h100"}
_TEMPLATES = Path(__file__).with_name("slurm_conf")
_PATH = f"{os.environ['PATH']}:/usr/sbin"


def is_available():
    return os.geteuid() == 0 and all(shutil.which(program, path=_PATH) for program in PROGRAMS)


def until(condition, what="a condition", seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what() if callable(what) else what}"
        time.sleep(0.2)
    return value


class Slurm:
    def __init__(self, is_eager=True):
        """An eager one schedules a new job at once, where Slurm's default is to wait up to 3 s."""
        self._pace = ["SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,bf_interval=2"] * is_eager
        # Not under pytest's folder: a socket's path must be short, and other users must reach it.
        self.folder = Path(tempfile.mkdtemp(prefix="slurm-"))
        self.folder.chmod(0o755)
        self.conf = self.folder / "slurm.conf"
        self.env = os.environ | {"SLURM_CONF": str(self.conf), "PATH": _PATH}
        self._ports = {name: own_port() for name in ("slurmctld", "slurmdbd", "mariadb", *NODES)}
        self._daemons = {}
        self._extra = ()

    def __enter__(self):
        try:
            self._prepare()
            for name in "munge", "mariadb", "slurmdbd", "slurmctld", *NODES:
                self.start(name)
            self._await_nodes()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        try:
            if {"slurmctld", *NODES} <= self._daemons.keys():
                self.cancel_all()  # Jobs outlive their slurmd.
        finally:
            for name in reversed(list(self._daemons)):
                self.stop(name)
            shutil.rmtree(self.folder)

    def run(self, *words, **options):
        """What a Slurm command prints. It must succeed."""
        done = self.attempt(*words, **options)
        assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
        return done.stdout

    def attempt(self, *words, env=None, **options):
        options |= {"env": self.env | (env or {}), "cwd": self.folder / "out", "timeout": 300}
        return subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False, **options)

    def add_accounts(self, parents, shares=None):
        """`parents` gives each account's parent, parents first. Root may then submit to each."""
        alike = {}
        for account, parent in parents.items():
            alike.setdefault((parent or "root", (shares or {}).get(account, 1)), []).append(account)
        for (parent, share), accounts in alike.items():
            names = ",".join(accounts)
            self.run(
                "sacctmgr", "-i", "add", "account", f"name={names}", f"parent={parent}", f"share={share}"
            )
        self.run("sacctmgr", "-i", "add", "user", "root", f"account={','.join(parents)}")
        known = "sshare", "-nP", "-U", "-o", "account"
        until(
            lambda: set(map(str.strip, self.run(*known).splitlines())) >= set(parents),
            "the controller to know the accounts",
        )

    def submit(self, account, gpus, *options, script="exec sleep 3600"):
        """The job's id. `gpus` is as for `--gpus`: 4 or "a100:4"; with None the job asks for none."""
        asked = [f"--gpus={gpus}"] if gpus else []
        common = "--parsable", "--output=/dev/null", f"--account={account}"
        return self.run("sbatch", *common, *asked, *options, f"--wrap={script}").strip()

    def states(self):
        """Of the jobs in the queue, by id, with a line for each task of an array."""
        return dict(line.split() for line in self.run("squeue", "-ahr", "-o", "%i %T").splitlines())

    def running(self):
        """Each account's GPUs."""
        chips = Counter()
        for line in self.run("squeue", "-hr", "-t", "running", "-O", "Account:|,tres-alloc:").splitlines():
            chips[line.partition("|")[0]] += int(re.search(r"gres/gpu=(\d+)", line)[1])
        return dict(chips)

    def await_state(self, state, *jobs):
        def are_there():
            states = self.states()
            return all(states.get(job) == state for job in jobs)

        until(are_there, lambda: f"{jobs} to be {state}:\n{self.run('squeue', '-o', '%i %a %T %r')}")

    def limits(self):
        """Each account's GrpTRES, as in {"vision": {"gres/gpu": 4}}, without the accounts that have none."""
        rows = self.run("sacctmgr", "-nP", "show", "assoc", "format=user,grptres,account").splitlines()
        return {
            account: {name: int(count) for name, count in (each.split("=") for each in limits.split(","))}
            for user, limits, account in (row.split("|", 2) for row in rows)
            if limits and not user
        }

    def cancel_all(self):
        if jobs := {job.partition("_")[0] for job in self.run("squeue", "-aho", "%i").split()}:
            self.attempt("scancel", *jobs)
        until(lambda: not self.states(), "the jobs to end")

    def configure(self, *lines, gres=()):
        """Restarts the controller with these further lines of slurm.conf, in place of any earlier ones."""
        self._extra = lines
        self.stop("slurmctld")
        self._write_configuration()
        with (self.folder / "gres.conf").open("a") as file:
            file.writelines(f"{line}\n" for line in gres)
        self.start("slurmctld")
        self._await_nodes()

    def reset(self):
        """As it started, but for what `sacct` remembers."""
        for name in "slurmdbd", "slurmctld":
            if name not in self._daemons:
                self.start(name)
        self.cancel_all()
        if self._extra:
            self.configure()
        self.attempt("scontrol", "update", f"nodename={','.join(NODES)}", "state=resume")
        self._await_nodes()
        until(self._delete_accounts, "the accounts to go")

    def start(self, name):
        folder, port = self.folder, self._ports.get(name)
        munge = [
            f"--{file}={folder}/munge/{file}" for file in ("socket", "key-file", "pid-file", "seed-file")
        ]
        mariadb = [f"--socket={folder}/db.sock", f"--pid-file={folder}/db.pid", f"--port={port}"]
        mariadb += ["--bind-address=127.0.0.1", "--skip-name-resolve", f"--init-file={folder}/init.sql"]
        command = {
            "munge": ["munged", "--foreground", "--force", *munge],
            "mariadb": ["mariadbd", *self._database, *mariadb, "--innodb-flush-log-at-trx-commit=0"],
            "slurmdbd": ["slurmdbd", "-D"],
            "slurmctld": ["slurmctld", "-D"],
        }.get(name, ["slurmd", "-D", "-N", name])
        log = folder / f"{name}.out"
        with log.open("a") as out:
            daemon = self._daemons[name] = subprocess.Popen(
                command,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
                start_new_session=True,
            )

        def is_up():
            assert daemon.poll() is None, log.read_text()
            if name == "mariadb":
                return "ready for connections" in log.read_text()
            return _listens(port) if port else (folder / "munge" / "socket").exists()

        until(is_up, name)

    def stop(self, name):
        daemon = self._daemons.pop(name)
        daemon.terminate()
        try:
            daemon.wait(60)
        except subprocess.TimeoutExpired:
            daemon.kill()
            daemon.wait()

    @property
    def _database(self):
        return ["--no-defaults", "--user=root", f"--datadir={self.folder}/db", "--innodb-log-file-size=32M"]

    def _prepare(self):
        for name in "munge", "state", "dev", "out", *(f"spool/{node}" for node in NODES):
            (self.folder / name).mkdir(parents=True)
        (self.folder / "out").chmod(0o1777)
        for kind in set(NODES.values()):
            for index in range(8):
                (self.folder / "dev" / f"{kind}-{index}").symlink_to("/dev/null")
        key = self.folder / "munge" / "key-file"
        key.touch(0o600)
        key.write_bytes(os.urandom(128))
        self._write_configuration()
        self.run("mariadb-install-db", *self._database, "--skip-test-db")

    def _write_configuration(self):
        host = socket.gethostname().partition(".")[0]
        values = self._ports | {
            "folder": self.folder,
            "host": host,
            "extra": "\n".join([*self._pace, *self._extra]),
        }
        for template in _TEMPLATES.iterdir():
            (self.folder / template.name).write_text(template.read_text().format_map(values))
        (self.folder / "slurmdbd.conf").chmod(0o600)

    def _await_nodes(self):
        def are_up():
            states = self.attempt("sinfo", "-ahN", "-n", ",".join(NODES), "-o", "%T").stdout.split()
            return states and set(states) <= {"idle", "mixed", "allocated"}

        until(are_up, "the nodes")

    def _delete_accounts(self):
        if accounts := set(self.run("sacctmgr", "-nP", "show", "account", "format=account").splitlines()) - {
            "root"
        }:
            self.attempt("sacctmgr", "-i", "delete", "account", f"name={','.join(accounts)}")
        return not accounts


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
