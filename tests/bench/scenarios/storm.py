"""Every session's token has expired, and two tabs of each ask at once, on different edges.

The sessions come from real logins. The provider rotates refresh tokens and counts second uses.
"""

import asyncio
import json
import statistics
import time
from dataclasses import dataclass, field

import crowd
import peers
from crowd import USER_HEADER, Visitor
from loopback import request
from redis_cli import Redis
from report import Result, Target
from rig import Rig, require, url
from services import Stack
from wire import Client, for_each

REPLICAS = 3
# Oidc.MaxConcurrentRefreshes. With the next two, the load presses against it.
BOUND = 64
PROVIDER_MS = 250
# Each edge takes 4096 connections.
USERS_AT_ONCE = 4000
# Refreshed one at a time and in one tab beforehand, for the time that is added when nothing queues.
CALM_USERS = 100
ATTEMPTS = 30


@dataclass
class Tabs:
    # One tab asks at each.
    ports: list[int]
    # For each user, the wait of the slower tab.
    milliseconds: dict[str, float] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)
    put_off: int = 0

    async def open(self, client: Client, visitor: Visitor) -> None:
        started = time.perf_counter()
        await asyncio.gather(*(self.ask(client, visitor, port) for port in self.ports))
        self.milliseconds[visitor.name] = (time.perf_counter() - started) * 1000

    async def ask(self, client: Client, visitor: Visitor, port: int) -> None:
        for _ in range(ATTEMPTS):
            reply = await client.get(port, "/auth/verify", visitor.headers())
            if reply.status != 503:
                break
            self.put_off += 1
            await asyncio.sleep(float(reply.headers["retry-after"]))
        if reply.status == 401:
            self.lost.add(visitor.name)
        else:
            require(reply.headers.get(USER_HEADER) == visitor.name, f"{visitor.name} got {reply}")

    def added(self, at_provider: dict[str, float]) -> list[float]:
        """Percentiles of the wait, less the provider's own time for that user."""
        added = [ms - at_provider.get(user, 0) for user, ms in self.milliseconds.items()]
        return statistics.quantiles(added, n=100, method="inclusive")


def run(rig: Rig) -> Result:
    count, provider = rig.options.sessions, peers.start_quick_provider(rig)
    stack = Stack(rig, edges=2, replicas=REPLICAS)
    stack.start(url(provider), oidc={"MaxConcurrentRefreshes": BOUND})
    visitors = crowd.sign_in(stack, provider, crowd.names("due", count + CALM_USERS))
    time.sleep(crowd.DUE_SECONDS)

    edges = [ports["authz"] for ports in stack.edges.values()]
    calm, storm = Tabs(edges[:1]), Tabs(edges)
    for_each(visitors[count:], calm.open, at_once=1)
    before = json.loads(request(f"{url(provider)}/seen", {}).body)["refreshes"]
    request(f"{url(provider)}/delay?milliseconds={PROVIDER_MS}", {})
    started, cpu_before = time.monotonic(), rig.cpu_seconds(*stack.servers)
    for_each(visitors[:count], storm.open, USERS_AT_ONCE)
    seconds, cpu = time.monotonic() - started, rig.cpu_seconds(*stack.servers) - cpu_before

    seen = json.loads(request(f"{url(provider)}/seen", {}).body)
    refreshes, repeats, peak = seen["refreshes"] - before, seen["repeats"], seen["peak"]
    lost = max(len(calm.lost | storm.lost), len(visitors) - Redis(stack).count_sessions())
    in_storm, in_calm = storm.added(seen["milliseconds"]), calm.added(seen["milliseconds"])
    bound = REPLICAS * BOUND
    figures = {
        "Requests": count * len(edges),
        "Answers of 503, asked again": storm.put_off,
        "Total time, s": seconds,
        "The least that the bound and the provider allow, s": count / bound * PROVIDER_MS / 1000,
        "CPU µs a session, all servers": cpu * 1e6 / count,
        "Time added in the storm, with queueing: p50 ms": in_storm[49],
        "Time added in the storm, with queueing: p99 ms": in_storm[98],
        "Time added to one refresh at a time: p50 ms": in_calm[49],
        "Time added to one refresh at a time: p99 ms": in_calm[98],
    }
    targets = [
        Target(f"{count:,} refreshes", f"{refreshes:,}", refreshes == count),
        Target("0 repeats", f"{repeats:,}", repeats == 0),
        Target("0 sessions lost", f"{lost:,}", lost == 0),
        Target(f"At most {REPLICAS} times {BOUND} at the provider", f"{peak:,}", peak <= bound),
    ]
    return Result(
        f"Refresh storm: {count:,} sessions due at once, {REPLICAS} replicas",
        {name: {"Value": value} for name, value in figures.items()},
        targets,
        [f"{USERS_AT_ONCE} users ask at a time, and the provider takes {PROVIDER_MS} ms."],
        broken=not all(target.met for target in targets),
    )
