"""`/auth/verify`, as proxies call it, against the same process's empty handler."""

import json
import statistics
import time
from collections.abc import Callable

import crowd
import peers
from crowd import QUESTION, USER_HEADER
from load import Contender, Figures, compare
from loopback import request
from report import Result, Target
from rig import CONNECTIONS, Rig, require, url
from services import Stack
from wire import Client, for_each, message

Headers = list[dict[str, str]]


def run(rig: Rig) -> Result:
    count, stack, provider = rig.options.sessions, Stack(rig), peers.start_quick_provider(rig)
    stack.start(url(provider))
    authz, ops = stack.ports["authz"], stack.ports["ops"]
    for wrong in [{}, {"Cookie": "doorward=made-up"}, {"Authorization": "Bearer made.up.token"}]:
        status = request(f"{url(authz)}/auth/verify", QUESTION | wrong).status
        require(status == 401, f"/auth/verify answered {status} to {wrong}")

    tokens = json.loads(request(f"{url(provider)}/bearer-tokens?count={count}", {}).body)
    bearers = [QUESTION | {"Authorization": f"Bearer {token}"} for token in tokens]
    first_check = first_checks(rig, stack, bearers)
    visitors = crowd.sign_in(stack, provider, crowd.names("user", count))

    def one_cookie(_: float) -> Headers:
        return [each.headers() for each in crowd.sign_in(stack, provider, ["user-0"])]

    def all_cookies(seconds: float) -> Headers:
        if min(each.trusted_for() for each in visitors) < seconds:
            crowd.let_go_stale(visitors)
            crowd.renew(stack, visitors)
        return [each.headers() for each in visitors]

    def all_tokens(_: float) -> Headers:
        # In steady use an edge has seen a token lately, which the other rounds would prevent.
        present(stack, bearers, range(count))
        return bearers

    def verify(name: str, headers: Callable[[float], Headers]) -> Contender:
        def requests(seconds: float) -> list[str]:
            return [message(authz, "/auth/verify", each) for each in headers(seconds)]

        return Contender(
            f"verify, {name}", stack.servers, authz, requests, "^user%-%d+$", USER_HEADER
        )

    def empty(name: str, headers: Headers) -> Contender:
        requests = [message(ops, "/healthz", each) for each in headers]
        return Contender(f"empty handler, {name}", stack.servers, ops, lambda _: requests, "^alive")

    cookies, jwts = f"{count:,} cookies", f"{count:,} JWTs"
    contenders = [
        empty("one cookie", one_cookie(0)),
        verify("one cookie", one_cookie),
        empty(cookies, [each.headers() for each in visitors]),
        verify(cookies, all_cookies),
        verify("one JWT", lambda _: bearers[:1]),
        verify(jwts, all_tokens),
    ]
    figures = compare(rig, contenders)
    require_own_users(authz, visitors[:200])
    result = Result("/auth/verify", {name: each.row() for name, each in figures.items()})
    result.notes.append(first_check)
    if not rig.options.only:
        single, nothing = figures["verify, one cookie"], figures["empty handler, one cookie"]
        result.targets = [share("70% of the empty handler's rate", single, nothing, 0.7)] + [
            share(f"{name}: 75% of one cookie's rate", figures[f"verify, {name}"], single, 0.75)
            for name in [cookies, "one JWT", jwts]
        ]
    return result


def present(
    stack: Stack, bearers: Headers, numbers: range, at_once: int = CONNECTIONS
) -> list[float]:
    """Shows each token once, and returns the milliseconds that each took."""
    times = []

    async def show(client: Client, n: int) -> None:
        started = time.perf_counter()
        reply = await client.get(stack.ports["authz"], "/auth/verify", bearers[n])
        times.append((time.perf_counter() - started) * 1000)
        require(reply.headers.get(USER_HEADER) == f"user-{n}", f"user-{n} got {reply}")

    for_each(numbers, show, at_once)
    return times


def first_checks(rig: Rig, stack: Stack, bearers: Headers) -> str:
    """A token that login-edge has not seen goes to token-refresh, which verifies its signature."""
    alone, together = range(len(bearers) // 10), range(len(bearers) // 10, len(bearers))
    median = statistics.median(present(stack, bearers, alone, at_once=1))
    before = rig.cpu_seconds(*stack.servers)
    present(stack, bearers, together)
    cpu_us = (rig.cpu_seconds(*stack.servers) - before) * 1e6 / len(together)
    return f"An ES256 token's first check takes {cpu_us:.0f} CPU µs, and {median:.2f} ms alone."


def require_own_users(port: int, visitors: list[crowd.Visitor]) -> None:
    """wrk checks only the form of an answer. Each cookie comes often enough to be remembered."""

    async def visit(client: Client, visitor: crowd.Visitor) -> None:
        for _ in range(50):
            reply = await client.get(port, "/auth/verify", visitor.headers())
            require(reply.headers.get(USER_HEADER) == visitor.name, f"{visitor.name} got {reply}")

    for_each(visitors, visit)


def share(wanted: str, ours: Figures, base: Figures, least: float) -> Target:
    """Both ways must hold: where wrk is the limit, the rate alone flatters the slower side."""
    by_rate, by_cpu = ours.rate / base.rate, base.cpu_us / ours.cpu_us
    measured = f"{by_rate:.1%} by rate, {by_cpu:.1%} by CPU time"
    return Target(wanted, measured, min(by_rate, by_cpu) >= least)
