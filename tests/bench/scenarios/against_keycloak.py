"""The built-in provider against Keycloak. Each one's own PostgreSQL counts as part of it."""

import base64
import json
import statistics
from collections.abc import Callable
from functools import partial

import keycloak
import relying_party
from load import Contender, measure
from relying_party import CLIENT, USERS, RelyingParty
from report import Result, Target
from rig import CORES, SERVER_CORE, Rig, require, say, url
from services import CLIENT_SECRET, credentials, start_identity
from wire import message

OURS, OPAQUE, THEIRS = "Doorward", "Doorward, opaque tokens", "Keycloak"
GRANTS, REFRESHES, INTROSPECTION, LOGINS = "Grants", "Refreshes", "Introspection", "Password logins"
# The JVM compiles for minutes. Its warm-up ends when two turns in a row are no cheaper.
WARM_UP_SECONDS, MOST_WARM_UPS, SETTLED = 8, 10, 0.95

# Runs for so many seconds, and gives the CPU µs of one piece.
Work = Callable[[int], float]


def run(rig: Rig) -> Result:
    callback = f"{url(rig.reserve_port())}/callback"
    port = start_ours(rig, callback)
    servers = ["identity", "identity-postgres"]
    parties = {
        OURS: relying_party.at_identity(rig, servers, port, callback),
        OPAQUE: relying_party.at_identity(rig, servers, port, callback, "opaque"),
        THEIRS: start_theirs(rig, callback),
    }
    works = {name: works_of(rig, party) for name, party in parties.items()}
    for name in [OURS, THEIRS]:
        token = parties[name].log_in(USERS[0])["access_token"]
        header = json.loads(base64.urlsafe_b64decode(token.split(".")[0] + "=="))
        require(header["alg"] == "RS256", f"{name} signs with {header['alg']}")
    for party in parties.values():
        party.log_in_all()
    warm_up(rig, works[THEIRS])

    rounds: dict[tuple[str, str], list[float]] = {}
    memory: dict[str, list[float]] = {"identity": [], "keycloak": []}
    for _ in range(min(rig.options.rounds, 5)):
        for kind in works[OURS]:
            for name, own in works.items():
                rounds.setdefault((kind, name), []).append(own[kind](rig.options.seconds))
                say(f"  {kind}, {name}: {rounds[kind, name][-1]:.0f} µs")
        for server, samples in memory.items():
            samples.append(rig.megabytes(server))

    rates = {
        kind: {name: 1e6 / statistics.median(rounds[kind, name]) for name in works}
        for kind in works[OURS]
    }
    ours, theirs = map(statistics.median, memory.values())
    targets = [
        Target.at_least(f"{kind}, against Keycloak", rates[kind][OURS] / rates[kind][THEIRS], 5)
        for kind in [GRANTS, REFRESHES, INTROSPECTION]
    ]
    targets.append(Target.at_least("Keycloak's memory against identity's", theirs / ours, 10))
    notes = [
        "Requests per CPU second of the provider and its database together.",
        f"Without the database, identity has {ours:.0f} MB resident and Keycloak {theirs:.0f} MB.",
    ]
    return Result("The built-in provider against Keycloak", rates, targets, notes)


def start_ours(rig: Rig, callback: str) -> int:
    port = rig.reserve_port()
    client = {
        "RedirectUris": [callback],
        "GrantTypes": ["authorization_code", "refresh_token", "client_credentials"],
    }
    client["Scopes"] = ["openid", "profile", "email", "roles", "offline_access", "api"]
    clients = [
        {"ClientId": CLIENT, "AccessTokenType": "Jwt", **client},
        {"ClientId": "opaque", **client},
    ]
    realm = {
        "Name": "main",
        "Urls": [url(port)],
        "Clients": clients,
        "Users": list(relying_party.declared_users()),
    }
    settings = {
        "Database": rig.serve_postgres("identity-postgres", CLIENT_SECRET),
        "Realms": [realm],
    }
    keys = relying_party.declared_secrets([CLIENT, "opaque"])
    start_identity(rig, port, dict(settings), keys | {"Identity__DatabasePassword": CLIENT_SECRET})
    return port


def start_theirs(rig: Rig, callback: str) -> RelyingParty:
    database = rig.serve_postgres("keycloak-postgres", CLIENT_SECRET)
    port = keycloak.start(rig, database, callback)
    keycloak.require_equal_hashes(rig, database)
    authorize, token = (f"{keycloak.ENDPOINTS}/{name}" for name in ["auth", "token"])
    return RelyingParty(
        rig, ["keycloak", "keycloak-postgres"], port, authorize, token, callback, "openid"
    )


def works_of(rig: Rig, party: RelyingParty) -> dict[str, Work]:
    sender, is_theirs = credentials(party.client), "keycloak" in party.servers
    introspection = f"{party.token_path}/introspect" if is_theirs else "/connect/introspect"
    grant = "grant_type=client_credentials" + ("" if is_theirs else "&scope=api")

    def grants(_: float) -> list[str]:
        return [message(party.port, party.token_path, sender, grant)]

    def introspections(_: float) -> list[str]:
        tokens = [party.refresh(user)["access_token"] for user in USERS]
        return [message(party.port, introspection, sender, f"token={token}") for token in tokens]

    def with_wrk(requests: Callable[[float], list[str]], pattern: str, seconds: int) -> float:
        contender = Contender(party.client, party.servers, party.port, requests, pattern)
        return measure(rig, contender, seconds).cpu_us

    return {
        GRANTS: partial(with_wrk, grants, '"access_token":"'),
        REFRESHES: lambda seconds: party.cpu_us(partial(party.refresh_for, seconds)),
        INTROSPECTION: partial(with_wrk, introspections, '"active":true'),
        LOGINS: lambda _: party.cpu_us(party.log_in_all),
    }


def warm_up(rig: Rig, works: dict[str, Work]) -> None:
    """On both cores, so that the JVM's compiler gets ahead."""
    rig.pin("keycloak", set(CORES))
    best, settled = float("inf"), 0
    for _ in range(MOST_WARM_UPS):
        costs = [work(WARM_UP_SECONDS) for work in works.values()]
        say(f"  warming Keycloak up: {[round(each) for each in costs]} µs")
        mean = statistics.geometric_mean(costs)
        best, settled = min(best, mean), settled + 1 if mean > best * SETTLED else 0
        if settled == 2:
            break
    rig.pin("keycloak", {SERVER_CORE})
