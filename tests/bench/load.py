"""Measures contenders with wrk: in turn, round after round, so that drift hits all alike."""

import json
import re
import resource
import statistics
import subprocess
from collections.abc import Callable
from dataclasses import astuple, dataclass, field

from report import Row
from rig import CONNECTIONS, HERE, Rig, require, say, url

# Counted in requests, since that is what Node.js's compiler waits for.
WARM_UP_REQUESTS, WARM_UP_ROUNDS = 20_000, 3
# From making a round's requests to wrk's first one.
START_SECONDS = 6


@dataclass
class Contender:
    name: str
    # The servers whose CPU time and memory count.
    servers: list[str]
    port: int
    # Called before each round, with the seconds for which its credentials must stay good.
    requests: Callable[[float], list[str]]
    # A Lua pattern that each answer must match, in its body or in the header named by `place`.
    pattern: str
    place: str = "body"


@dataclass
class Figures:
    rate: float
    cpu_us: float
    p50_ms: float
    p99_ms: float
    megabytes: float
    server_busy: float
    wrk_busy: float
    # The CPU µs of each round, where these are medians.
    rounds: list[float] = field(default_factory=list)

    def cost_against(self, other: "Figures") -> float:
        """The median of each round's ratio, since the machine drifts more between rounds."""
        pairs = zip(self.rounds, other.rounds, strict=True)
        return statistics.median(own / theirs for own, theirs in pairs)

    def row(self) -> Row:
        return {
            "Requests a second": self.rate,
            "CPU µs a request": self.cpu_us,
            "p50 ms": self.p50_ms,
            "p99 ms": self.p99_ms,
            "Memory MB": self.megabytes,
            "Server CPU %": self.server_busy * 100,
            "wrk CPU %": self.wrk_busy * 100,
        }


def literal(text: str) -> str:
    """As a Lua pattern."""
    return re.sub(r"(\W)", r"%\1", text)


def compare(rig: Rig, contenders: list[Contender]) -> dict[str, Figures]:
    """The median of each figure, by contender."""
    contenders = [each for each in contenders if rig.options.only in each.name]
    for each in contenders:
        warm_up(rig, each)
    rounds: dict[str, list[Figures]] = {each.name: [] for each in contenders}
    for number in range(1, rig.options.rounds + 1):
        for each in contenders:
            pids = ",".join(str(rig.processes[name].pid) for name in each.servers)
            say(f"  round {number}, {each.name} (pid {pids})")
            figures = measure(rig, each, rig.options.seconds)
            say(f"    {figures.rate:,.0f} a second, {figures.cpu_us:.1f} µs")
            rounds[each.name].append(figures)
    return {name: medians(own) for name, own in rounds.items()}


def medians(rounds: list[Figures]) -> Figures:
    *columns, _ = zip(*map(astuple, rounds), strict=True)
    figures = Figures(*map(statistics.median, columns))
    figures.rounds = [each.cpu_us for each in rounds]
    return figures


def warm_up(rig: Rig, contender: Contender) -> None:
    answered = 0.0
    for _ in range(WARM_UP_ROUNDS * rig.options.seconds):
        answered += measure(rig, contender, 1).rate
        if answered >= WARM_UP_REQUESTS:
            return


def measure(rig: Rig, contender: Contender, seconds: int) -> Figures:
    requests = ("\0".join(contender.requests(seconds + START_SECONDS)) + "\0").encode()
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}", "--timeout", "10"]
    command += ["-s", str(HERE / "check.lua"), rig.confined(url(contender.port))]
    command += ["--", contender.place, contender.pattern]

    server_before, wrk_before = rig.cpu_seconds(*contender.servers), children_cpu_seconds()
    output = subprocess.check_output(command, input=requests, timeout=seconds + 60).decode()
    server_cpu = rig.cpu_seconds(*contender.servers) - server_before
    wrk_cpu = children_cpu_seconds() - wrk_before

    totals = json.loads(output.splitlines()[-1])
    require(totals["requests"] and not totals["failed"], f"{contender.name}:\n{output}")
    elapsed = totals["microseconds"] / 1e6
    return Figures(
        rate=totals["requests"] / elapsed,
        cpu_us=server_cpu * 1e6 / totals["requests"],
        p50_ms=totals["p50"] / 1000,
        p99_ms=totals["p99"] / 1000,
        megabytes=rig.megabytes(*contender.servers),
        server_busy=server_cpu / elapsed,
        wrk_busy=wrk_cpu / elapsed,
    )


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
