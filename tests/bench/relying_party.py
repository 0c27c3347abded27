"""An app's logins and refreshes at a provider, and what they cost its servers."""

import base64
import hashlib
import html
import json
import re
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from urllib.parse import parse_qs, urlencode, urljoin, urlsplit

from loopback import Answer, Browser, request
from rig import Rig, require, url
from services import CLIENT_SECRET, credentials, new_key
from wire import Client, for_each

CLIENT = "app"
PASSWORD = f"Aa1-{new_key()}"
# Each refreshes one token after another, so this many refreshes are under way at once.
USERS = [f"user-{number}" for number in range(16)]


@dataclass
class RelyingParty:
    rig: Rig
    servers: list[str]
    port: int
    authorize_path: str
    token_path: str
    callback: str
    scope: str
    client: str = CLIENT
    refresh_tokens: dict[str, str] = field(default_factory=dict)

    def log_in(self, user: str) -> dict[str, str]:
        """The whole code flow with PKCE, through the provider's own pages."""
        browser, verifier = Browser(self.rig), secrets.token_urlsafe(32)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(
            b"="
        )
        query = {"response_type": "code", "client_id": self.client, "scope": self.scope}
        query |= {
            "redirect_uri": self.callback,
            "code_challenge": challenge.decode(),
            "code_challenge_method": "S256",
        }
        page = self.follow(browser, f"{url(self.port)}{self.authorize_path}?{urlencode(query)}")
        actions = re.findall(r'<form [^>]*action="(.*?)"', page.body)
        require(actions, f"there is no login form: {page.body[-500:]}")
        hidden = re.findall(r'type="hidden" name="(.*?)" value="(.*?)"', page.body)
        fields = {name: html.unescape(value) for name, value in hidden}
        form = urlencode(fields | {"username": user, "password": PASSWORD})
        back = self.follow(browser, urljoin(page.url, html.unescape(actions[0])), form)
        answered = parse_qs(urlsplit(back.headers.get("Location", "")).query)
        require(
            "code" in answered, f"a login ended with {back.status}: {answered or back.body[-500:]}"
        )
        grant = {"grant_type": "authorization_code", "code": answered["code"][0]}
        tokens = self.ask(grant | {"redirect_uri": self.callback, "code_verifier": verifier})
        self.refresh_tokens[user] = tokens["refresh_token"]
        return tokens

    def refresh(self, user: str) -> dict[str, str]:
        tokens = self.ask(
            {"grant_type": "refresh_token", "refresh_token": self.refresh_tokens[user]}
        )
        self.refresh_tokens[user] = tokens["refresh_token"]
        return tokens

    def ask(self, form: dict[str, str]) -> dict[str, str]:
        headers = credentials(self.client) | {"Content-Type": "application/x-www-form-urlencoded"}
        answer = request(url(self.port) + self.token_path, headers, urlencode(form))
        require(answer.status == 200, f"no token was granted: {answer.body}")
        return dict(json.loads(answer.body))

    def follow(self, browser: Browser, address: str, form: str | None = None) -> Answer:
        """Up to a page, or to the redirect that leads back to the app."""
        answer = browser.send(address, {"Accept": "text/html"}, form)
        onward = urljoin(address, answer.headers.get("Location", self.callback))
        return answer if onward.startswith(self.callback) else self.follow(browser, onward)

    def log_in_all(self) -> int:
        for user in USERS:
            self.log_in(user)
        return len(USERS)

    def refresh_for(self, seconds: float) -> int:
        end, done = time.monotonic() + seconds, []

        async def keep_refreshing(client: Client, user: str) -> None:
            while time.monotonic() < end:
                form = f"grant_type=refresh_token&refresh_token={self.refresh_tokens[user]}"
                reply = await client.send(
                    self.port, self.token_path, credentials(self.client), form
                )
                tokens = json.loads(reply.body)
                require(
                    reply.status == 200 and "id_token" in tokens, f"a refresh got {reply.status}"
                )
                self.refresh_tokens[user] = tokens["refresh_token"]
                done.append(user)

        for_each(USERS, keep_refreshing, len(USERS))
        return len(done)

    def cpu_us(self, work: Callable[[], int]) -> float:
        """For each piece of `work`, which returns how many it did."""
        before = self.rig.cpu_seconds(*self.servers)
        count = work()
        return (self.rig.cpu_seconds(*self.servers) - before) * 1e6 / count


def declared_users() -> Iterator[dict[str, object]]:
    return ({"Name": user, "Email": f"{user}@example.test", "Roles": ["View"]} for user in USERS)


def declared_secrets(clients: list[str]) -> dict[str, str]:
    passwords = {f"Users__main__{user}": PASSWORD for user in USERS}
    return passwords | {f"Clients__main__{client}": CLIENT_SECRET for client in clients}


def at_identity(
    rig: Rig, servers: list[str], port: int, callback: str, client: str = CLIENT
) -> RelyingParty:
    scope = "openid profile email roles offline_access"
    return RelyingParty(
        rig, servers, port, "/connect/authorize", "/connect/token", callback, scope, client
    )
