"""Many users, each signed in by a real login at login-edge and the quick provider."""

import json
import time
from dataclasses import dataclass

from rig import require, say
from services import Stack
from wire import Client, for_each

# How long an edge trusts a cookie's snapshot before it reports activity and reissues the cookie.
TRUST_SECONDS = 60
# By then the first access token of a user named "due…" has expired.
DUE_SECONDS = 1.5
USER_HEADER = "x-auth-request-user"
QUESTION = {
    "X-Forwarded-Method": "GET",
    "X-Forwarded-Host": "app.example",
    "X-Forwarded-Uri": "/app/notes?page=2",
}


@dataclass
class Visitor:
    name: str
    cookie: str = ""
    # A little after the cookie was made.
    received_at: float = 0

    def take(self, cookie: str) -> None:
        require(cookie, f"{self.name} got no new cookie")
        self.cookie, self.received_at = cookie, time.monotonic()

    def trusted_for(self) -> float:
        return self.received_at + TRUST_SECONDS - time.monotonic()

    def headers(self) -> dict[str, str]:
        return QUESTION | {"Cookie": self.cookie}


def names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}-{n}" for n in range(count)]


def sign_in(stack: Stack, provider: int, users: list[str]) -> list[Visitor]:
    edge = stack.ports["http"]

    def target(address: str) -> str:
        return "/" + address.split("/", 3)[3]

    async def login(client: Client, visitor: Visitor) -> None:
        begun = await client.get(edge, "/auth/login", {})
        require("location" in begun.headers, f"a login began with {begun}")
        authorize = f"{target(begun.headers['location'])}&user={visitor.name}"
        callback = json.loads((await client.get(provider, authorize, {})).body)
        ended = await client.get(edge, target(callback), {"Cookie": begun.cookies})
        require(ended.status in (302, 303), f"a login ended with {ended}")
        visitor.take(ended.cookies)

    visitors, started = [Visitor(name) for name in users], time.monotonic()
    for_each(visitors, login)
    if len(users) > 1:
        say(f"  {len(users):,} logins took {time.monotonic() - started:.1f} s")
    return visitors


def let_go_stale(visitors: list[Visitor]) -> None:
    """An edge reissues a cookie no sooner than it must."""
    time.sleep(max(0, max(each.trusted_for() for each in visitors) + 0.1))


def renew(stack: Stack, visitors: list[Visitor]) -> None:
    """Has each cookie reissued. It must be stale, or its refresh due."""

    async def visit(client: Client, visitor: Visitor) -> None:
        reply = await client.get(stack.ports["authz"], "/auth/verify", visitor.headers())
        require(reply.headers.get(USER_HEADER) == visitor.name, f"{visitor.name} got {reply}")
        visitor.take(reply.cookies)

    for_each(visitors, visit)
