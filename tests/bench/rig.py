"""The two cores, the processes on them, and what those have used."""

import argparse
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from loopback import Loopback, is_listening

HERE = Path(__file__).parent
CORES = sorted(os.sched_getaffinity(0))
LOAD_CORE, SERVER_CORE = CORES[0], CORES[-1]
CONNECTIONS = 32
PEERS = Path(os.environ["PEERS"])
# One, or a list as `taskset` takes it.
Cores = int | str


class Options(argparse.Namespace):
    scenarios: list[str]
    rounds: int
    seconds: int
    sessions: int
    minutes: float
    only: str
    output: Path


class Failure(Exception):
    """A wrong answer, after which no figure can be believed."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def say(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


def url(port: int) -> str:
    return f"http://127.0.0.1:{port}"


class Rig(Loopback):
    def __init__(self, folder: Path, options: Options) -> None:
        super().__init__(folder)
        self.options = options

    def serve(self, name: str, command: list[str], port: int, core: Cores = SERVER_CORE) -> None:
        self.start(name, ["taskset", "-c", str(core), *command], {}, self.folder)
        self.wait(name, lambda: is_listening(port))

    def serve_postgres(self, name: str, password: str) -> str:
        """Returns the address of an empty database on the servers' core."""
        address = self.start_postgres(password, name)
        self.pin(name, {SERVER_CORE})
        return address

    def pin(self, name: str, cores: set[int]) -> None:
        for folder, _ in self.tree([name]):
            for thread in (folder / "task").iterdir():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(int(thread.name), cores)

    def write(self, name: str, text: str) -> str:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return str(path)

    def tree(self, names: Iterable[str]) -> Iterator[tuple[Path, list[str]]]:
        """Each process of the named servers, with the fields of its `stat` after the name."""
        leaders = {self.processes[name].pid for name in names}
        for folder in Path("/proc").glob("[0-9]*"):
            try:
                stat = (folder / "stat").read_text().rpartition(")")[2].split()
                # By parent too, since each of PostgreSQL's processes starts a session of its own.
                if leaders & {int(stat[1]), int(stat[3])}:
                    yield folder, stat
            except (ProcessLookupError, FileNotFoundError):
                continue

    def cpu_seconds(self, *names: str) -> float:
        """User and system time, with that of children that have exited."""
        ticks = sum(int(field) for _, stat in self.tree(names) for field in stat[11:15])
        return ticks / os.sysconf("SC_CLK_TCK")

    def megabytes(self, *names: str) -> float:
        """RSS of one process; PSS of several, so that the pages they share count once."""
        texts = [(folder / "smaps_rollup").read_text() for folder, _ in self.tree(names)]
        kind = "Rss" if len(texts) == 1 else "Pss"
        sizes = re.findall(rf"^{kind}: +(\d+) kB", "".join(texts), re.MULTILINE)
        return sum(map(int, sizes)) * 1024 / 1e6

    def require_no_logged_errors(self) -> None:
        for name in self.processes:
            with self.log(name).open() as log:
                errors = [line for line in log if '"level":"ERROR"' in line]
            require(not errors, f"{name} logged {len(errors)} errors: {errors[:1]}")
