"""Measures Doorward and its peers on loopback, and prints the figures as Markdown.

A wrong answer, a lost session or a failed soak fails the command. A missed target of speed is
only marked, since it depends on the machine.
"""

import argparse
import json
import os
import shutil
import signal
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import chart
import machine
from report import Result, table
from rig import CONNECTIONS, LOAD_CORE, SERVER_CORE, Failure, Options, Rig, say
from scenarios import (
    against_keycloak,
    growth,
    identity,
    proxy,
    scale,
    soak,
    storm,
    users,
    verify,
    websocket,
)

SCENARIOS = {
    "proxy": proxy.run,
    "growth": growth.run,
    "websocket": websocket.run,
    "verify": verify.run,
    "storm": storm.run,
    "scale": scale.run,
    "identity": identity.run,
    "keycloak": against_keycloak.run,
    "users": users.run,
    "soak": soak.run,
}
SLOW = ["users", "soak"]


def parse_options() -> Options:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    add = parser.add_argument
    add("scenarios", nargs="*", help=f"of {', '.join(SCENARIOS)}; by default all but the last two")
    add("--rounds", type=int, default=9, help="for each contender (%(default)s)")
    add("--seconds", type=int, default=2, help="of a round (%(default)s)")
    add("--sessions", type=int, default=10_000, help="scale adds ten times as many (%(default)s)")
    add("--minutes", type=float, default=10, help="of the soak (%(default)s)")
    add("--only", default="", metavar="TEXT", help="load only contenders so named, to profile one")
    add("--output", type=Path, required=True, help="for JSON and the chart (target/bench)")
    options = parser.parse_args(namespace=Options())
    if unknown := set(options.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {', '.join(unknown)}")
    if min(options.rounds, options.seconds, options.minutes) <= 0 or options.sessions < 100:
        parser.error("rounds, seconds and minutes must be positive, and sessions at least 100")
    if LOAD_CORE == SERVER_CORE:
        parser.error("two cores are needed")
    options.scenarios = options.scenarios or [name for name in SCENARIOS if name not in SLOW]
    options.output = options.output.resolve()
    return options


def run(name: str, options: Options) -> Result:
    # Not in /tmp, which may be memory: SQLite must pay for its durability.
    folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=options.output))
    started = time.monotonic()
    say(f"{name}: logs are in {folder} until it has passed")
    with Rig(folder, options) as rig:
        result = SCENARIOS[name](rig)
        rig.require_no_logged_errors()
    if not result.broken:
        shutil.rmtree(folder)
    say(f"{name}: took {time.monotonic() - started:.0f} s")
    return result


def main() -> int:
    options = parse_options()
    options.output.mkdir(parents=True, exist_ok=True)
    # Unwinds, so that the servers are stopped.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    os.sched_setaffinity(0, {LOAD_CORE})

    setting = machine.describe()
    setting["Load"] = (
        f"{CONNECTIONS} connections; medians of {options.rounds} rounds of {options.seconds} s"
    )
    print("## Machine\n\n" + table(["", ""], [list(each) for each in setting.items()]) + "\n")
    results: dict[str, Result] = {}
    for name in options.scenarios:
        results[name] = run(name, options)
        print(results[name].markdown(), flush=True)
        document = {"machine": setting} | asdict(results[name])
        (options.output / f"{name}.json").write_text(json.dumps(document, indent=2) + "\n")
    if not options.only and (picture := chart.draw(results)):
        (options.output / "chart.svg").write_text(picture)
    return any(result.broken for result in results.values())


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(f"failed: {failure}")
