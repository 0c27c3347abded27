"""Every session's refresh is due, and two tabs of each ask at once, on different edges.

The sessions come from real logins. The provider rotates refresh tokens and counts second uses.
"""

import asyncio
import json
import statistics
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import crowd
import peers
from crowd import USER_HEADER, Visitor
from loopback import request
from redis_cli import Redis
from report import Result, Row, Target, by_column
from rig import Rig, require, url
from services import Stack
from wire import Client, for_each

REPLICAS = 3
# Oidc.MaxConcurrentRefreshes. With the next two, the load presses against it.
BOUND = 64
PROVIDER_MS = 250
# Each edge takes 4096 connections.
USERS_AT_ONCE = 4000
CALM_USERS = 100
ATTEMPTS = 30
PAUSE_SECONDS = 2.5
# A token rests for 30 s after it is issued, and for up to 6 s of jitter.
RESTED_SECONDS = 36
REFUSED = {"holding": "503 for a token that holds", "due": "503 for one that has expired"}


@dataclass
class Tabs:
    # One tab asks at each.
    ports: list[int]
    # For each user, the wait of the slower tab.
    milliseconds: dict[str, float] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)
    # Answers of 503, by the start of the user's name.
    put_off: Counter[str] = field(default_factory=Counter)

    async def open(self, client: Client, visitor: Visitor) -> None:
        started = time.perf_counter()
        await asyncio.gather(*(self.ask(client, visitor, port) for port in self.ports))
        self.milliseconds[visitor.name] = (time.perf_counter() - started) * 1000

    async def ask(self, client: Client, visitor: Visitor, port: int) -> None:
        for _ in range(ATTEMPTS):
            reply = await client.get(port, "/auth/verify", visitor.headers())
            if reply.status != 503:
                break
            self.put_off[visitor.name.partition("-")[0]] += 1
            await asyncio.sleep(float(reply.headers["retry-after"]))
        if reply.status == 401:
            self.lost.add(visitor.name)
        else:
            require(reply.headers.get(USER_HEADER) == visitor.name, f"{visitor.name} got {reply}")

    def added(self, at_provider: dict[str, float]) -> list[float]:
        """Percentiles of the wait, less the provider's own time for that user."""
        added = [ms - at_provider.get(user, 0) for user, ms in self.milliseconds.items()]
        return statistics.quantiles(added, n=100, method="inclusive")


class Storm:
    """`kinds` are given to the users in turn, and tell the provider how long their tokens last."""

    def __init__(self, rig: Rig, kinds: list[str], session: dict[str, object]) -> None:
        self.rig, self.provider = rig, peers.start_quick_provider(rig)
        self.stack = Stack(rig, f"doorward-{self.provider}", edges=2, replicas=REPLICAS)
        self.stack.start(
            url(self.provider), oidc={"MaxConcurrentRefreshes": BOUND}, session=session
        )
        users = [f"{kinds[n % len(kinds)]}-{n}" for n in range(rig.options.sessions)]
        self.visitors = crowd.sign_in(self.stack, self.provider, users)
        self.edges = [ports["authz"] for ports in self.stack.edges.values()]

    def seen(self) -> dict[str, Any]:
        return dict(json.loads(request(f"{url(self.provider)}/seen", {}).body))

    def blow(self, due_seconds: float) -> Row:
        time.sleep(max(0, self.visitors[-1].received_at + due_seconds - time.monotonic()))
        request(f"{url(self.provider)}/delay?milliseconds={PROVIDER_MS}", {})
        count, started = len(self.visitors), time.monotonic()
        first, later = Tabs(self.edges), Tabs(self.edges[:1])
        for_each(self.visitors, first.open, USERS_AT_ONCE)
        seconds = time.monotonic() - started
        # A request that was served from its cookie has left the refresh to a later one.
        for _ in range(ATTEMPTS):
            time.sleep(PAUSE_SECONDS)
            refreshed = self.seen()["milliseconds"]
            if not (left := [each for each in self.visitors if each.name not in refreshed]):
                break
            for_each(left, later.open, USERS_AT_ONCE)
        seen = self.seen()
        waits = statistics.quantiles(first.milliseconds.values(), n=100, method="inclusive")
        return {
            "Refreshes": seen["refreshes"],
            "Repeats": seen["repeats"],
            "Sessions lost": max(
                len(first.lost | later.lost), count - Redis(self.stack).count_sessions()
            ),
            "Most at the provider at once": seen["peak"],
            **{label: first.put_off[kind] + later.put_off[kind] for kind, label in REFUSED.items()},
            "Until all are served, s": seconds,
            "A user's wait: p50 ms": waits[49],
            "A user's wait: p99 ms": waits[98],
        }


def run(rig: Rig) -> Result:
    # With this window, a token of ten minutes is due as soon as it has rested.
    early: dict[str, object] = {"ClockSkewMinutes": 10}
    references = early | {"MaxCookieBytes": 512}
    storms = {
        "All tokens hold": (Storm(rig, ["holding"], early), RESTED_SECONDS),
        "Half have expired": (Storm(rig, ["holding", "due"], references), RESTED_SECONDS),
        "All have expired": (Storm(rig, ["due"], {}), crowd.DUE_SECONDS),
    }
    columns = {name: storm.blow(due) for name, (storm, due) in storms.items()}
    count, bound = rig.options.sessions, REPLICAS * BOUND
    targets = []
    for name, row in columns.items():
        found = [row["Refreshes"], row["Repeats"], row["Sessions lost"]]
        peak, put_off = row["Most at the provider at once"], row[REFUSED["holding"]]
        targets += [
            Target(
                f"{name}: {count:,} refreshes, no repeat, none lost",
                str(found),
                found == [count, 0, 0],
            ),
            Target(f"{name}: at most {bound} at the provider", f"{peak:,}", peak <= bound),
        ]
        targets.append(
            Target(f"{name}: no 503 for a token that holds", f"{put_off:,}", put_off == 0)
        )
    notes = [
        f"{USERS_AT_ONCE} users ask at a time, and the provider takes {PROVIDER_MS} ms.",
        "Where half have expired, the cookies hold only references.",
        calm(rig),
        spread(rig),
    ]
    title = f"Refresh storm: {count:,} sessions due at once, {REPLICAS} replicas"
    return Result(
        title, by_column(columns), targets, notes, broken=not all(each.met for each in targets)
    )


def calm(rig: Rig) -> str:
    stack, provider = Stack(rig, "calm"), peers.start_quick_provider(rig)
    stack.start(url(provider))
    visitors, tabs = (
        crowd.sign_in(stack, provider, crowd.names("due", CALM_USERS)),
        Tabs([stack.ports["authz"]]),
    )
    time.sleep(crowd.DUE_SECONDS)
    for_each(visitors, tabs.open, at_once=1)
    added = tabs.added(json.loads(request(f"{url(provider)}/seen", {}).body)["milliseconds"])
    return f"When nothing queues, a refresh adds {added[49]:.1f} ms (p99 {added[98]:.1f} ms)."


def spread(rig: Rig) -> str:
    """Busy sessions that began together, with tokens of 20 s and a skew window of 1 s."""
    stack, provider = Stack(rig, "spread"), peers.start_quick_provider(rig)
    stack.start(url(provider), session={"ClockSkewMinutes": 1 / 60})
    visitors, tabs = (
        crowd.sign_in(stack, provider, crowd.names("brief", CALM_USERS)),
        Tabs([stack.ports["authz"]]),
    )
    while time.monotonic() < visitors[-1].received_at + 20:
        for_each(visitors, tabs.open)
    ages = json.loads(request(f"{url(provider)}/seen", {}).body)["ages"]
    require(len(ages) == CALM_USERS and max(ages) - min(ages) > 2, f"refreshes came after {ages} s")
    most = max(sum(start <= age < start + 1 for age in ages) for start in ages)
    return (
        f"{CALM_USERS} sessions that began together were refreshed after"
        f" {min(ages):.1f} to {max(ages):.1f} s, at most {most} in any second."
    )
