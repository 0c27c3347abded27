"""The built-in provider on SQLite, with its default durability, against `oidc-provider`."""

import base64
import json
from dataclasses import dataclass

import peers
from load import Contender, compare
from loopback import request
from report import Result, Target
from rig import SERVER_CORE, Rig, require, url
from services import CLIENT_SECRET, credentials, start_identity
from wire import message

GRANT = "grant_type=client_credentials&scope=api"
INTROSPECTION, JWT, REFERENCE = "introspection", "ES256 grants", "reference-token grants"
# More than there are connections, so that no two requests at a time share a row.
DISTINCT_TOKENS = 200
TIMES_WANTED = {INTROSPECTION: 3, JWT: 2, REFERENCE: 1}


@dataclass
class Provider:
    name: str
    server: str
    port: int
    token_path: str
    introspection_path: str

    def token(self, client: str) -> str:
        headers = credentials(client) | {"Content-Type": "application/x-www-form-urlencoded"}
        answer = request(url(self.port) + self.token_path, headers, GRANT)
        require(answer.status == 200, f"{self.name} granted nothing: {answer.body}")
        return str(json.loads(answer.body)["access_token"])

    def contender(self, work: str) -> Contender:
        def requests(_: float) -> list[str]:
            sender = credentials("jwt" if work == JWT else "reference")
            if work != INTROSPECTION:
                return [message(self.port, self.token_path, sender, GRANT)]
            # New ones, since the grants push older ones out of oidc-provider's store.
            forms = [f"token={self.token('reference')}" for _ in range(DISTINCT_TOKENS)]
            return [message(self.port, self.introspection_path, sender, form) for form in forms]

        pattern = {
            INTROSPECTION: '"active":true',
            JWT: '"access_token":"eyJ[^".]+%.',
            REFERENCE: '"access_token":"[^".]+"',
        }[work]
        return Contender(f"{self.name}, {work}", [self.server], self.port, requests, pattern)

    def check(self) -> None:
        header = json.loads(base64.urlsafe_b64decode(self.token("jwt").split(".")[0] + "=="))
        require(header["alg"] == "ES256", f"{self.name} signs with {header['alg']}")
        headers = credentials("jwt", "wrong")
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        status = request(url(self.port) + self.token_path, headers, GRANT).status
        require(status == 401, f"{self.name} answered {status} to a wrong secret")


def run(rig: Rig) -> Result:
    port = rig.reserve_port()
    machine = {"GrantTypes": ["client_credentials"], "Scopes": ["api"]}
    clients = [
        {"ClientId": "reference", **machine},
        {"ClientId": "jwt", "AccessTokenType": "Jwt", "SigningAlgorithm": "ES256", **machine},
    ]
    realm = {"Name": "main", "Urls": [url(port)], "Clients": clients}
    keys = {f"Clients__main__{client}": CLIENT_SECRET for client in ["reference", "jwt"]}
    start_identity(rig, port, {"Realms": [realm]}, keys)
    peer_port = peers.start_oidc_provider(rig, SERVER_CORE, {})

    ours = Provider("Doorward", "identity", port, "/connect/token", "/connect/introspect")
    peer = Provider("oidc-provider", "oidc-provider", peer_port, "/token", "/token/introspection")
    ours.check()
    peer.check()
    figures = compare(rig, [each.contender(work) for work in TIMES_WANTED for each in (ours, peer)])
    result = Result("The built-in provider", {name: each.row() for name, each in figures.items()})
    for work, wanted in [] if rig.options.only else TIMES_WANTED.items():
        times = figures[f"{ours.name}, {work}"].rate / figures[f"{peer.name}, {work}"].rate
        result.targets.append(Target.at_least(f"{work}, against oidc-provider", times, wanted))
    return result
