"""Doorward's services and Redis, with production's defaults, on the servers' core."""

import base64
import json
import secrets
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from loopback import BINARY, answers
from rig import SERVER_CORE, Cores, Rig, url

CLIENT_SECRET = secrets.token_hex(24)


def new_key() -> str:
    return base64.b64encode(secrets.token_bytes(32)).decode()


def credentials(client: str, secret: str = CLIENT_SECRET) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{client}:{secret}".encode()).decode()}


def new_signing_key() -> str:
    return subprocess.check_output([BINARY, "keys", "generate", "--signing"], text=True)


def configure(rig: Rig, name: str, files: Mapping[str, object], keys: dict[str, str]) -> list[str]:
    """Returns the options that lead a service to these settings."""
    for file, settings in files.items():
        rig.write(f"{name}/configs/{file}.json", rig.confined(json.dumps(settings)))
    for key, value in keys.items():
        Path(rig.write(f"{name}/secrets/{key}", value)).chmod(0o600)
    return [f"--config-dir={name}/configs", f"--secrets-dir={name}/secrets"]


def start(
    rig: Rig, name: str, arguments: list[str], ports: dict[str, int], core: Cores = SERVER_CORE
) -> None:
    listeners = [f"--{listener}=127.0.0.1:{port}" for listener, port in ports.items()]
    rig.serve(name, [BINARY, *arguments, *listeners], ports["ops"], core)
    rig.wait(name, lambda: answers(ports["ops"], "/readyz"))


def start_redis(rig: Rig, name: str, port: int) -> None:
    rig.serve(
        name, ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""], port
    )


def start_identity(
    rig: Rig, port: int, settings: dict[str, object], keys: dict[str, str], name: str = "identity"
) -> list[str]:
    """Returns the options that lead a command to its settings."""
    # All the load comes from one address. The limiter still runs.
    limits = {"AddressRequestsPerSecond": 1_000_000, "ClientRequestsPerSecond": 1_000_000}
    files = {"identity": {"Identity": limits | settings}}
    options = configure(rig, name, files, keys | {"Identity__Keys": new_key()})
    start(rig, name, ["identity", *options], {"http": port, "ops": rig.reserve_port()})
    return options


def other_rules(count: int) -> Sequence[Mapping[str, object]]:
    """Each has a role of its own. Half are within the app, and a quarter on hosts of their own."""

    def rule(number: int) -> Mapping[str, object]:
        path = f"/app/part-{number}" if number % 2 else f"/service-{number}/api"
        host = {} if number % 4 else {"Host": f"service-{number}.example.test"}
        return {"Path": path, "Roles": [f"role-{number}"], **host}

    return [rule(number) for number in range(count)]


class Stack:
    """Its ports are known before it starts, since a provider must be told of them."""

    def __init__(self, rig: Rig, name: str = "doorward", edges: int = 1, replicas: int = 1) -> None:
        self.rig, self.name = rig, name
        self.edges = self.reserve("login-edge", edges, ["http", "authz", "grpc", "ops"])
        self.replicas = self.reserve("token-refresh", replicas, ["grpc", "ops"])
        self.edge, self.ports = next(iter(self.edges.items()))
        self.redis, self.redis_port = f"{name}-redis", rig.reserve_port()
        self.url = url(self.ports["http"])
        self.servers = [*self.edges, *self.replicas, self.redis]
        self.options: list[str] = []

    def reserve(self, service: str, count: int, listeners: list[str]) -> dict[str, dict[str, int]]:
        return {
            f"{self.name}-{service}-{n + 1}": {each: self.rig.reserve_port() for each in listeners}
            for n in range(count)
        }

    def start(
        self,
        issuer: str,
        upstream: int | None = None,
        oidc: Mapping[str, object] | None = None,
        session: Mapping[str, object] | None = None,
        *,
        authorization: Mapping[str, object] | None = None,
        policy: str = "CanView",
        rules: int = 1,
        keys: Mapping[str, str] | None = None,
        edge_cores: Cores = SERVER_CORE,
    ) -> None:
        """`policy` guards /app, whose rule is the least specific of `rules`."""
        services = {
            "PublicUrl": self.url,
            "Redis": f"redis://127.0.0.1:{self.redis_port}",
            "LoginEdge": [url(ports["grpc"]) for ports in self.edges.values()],
            "TokenRefresh": [url(ports["grpc"]) for ports in self.replicas.values()],
        }
        to_app = {"Upstream": url(upstream)} if upstream else {}
        routes = [{"Path": "/app", "Policy": policy}, *other_rules(rules - 1)]
        files = {
            "services": {"Services": services},
            "oidc": {"Oidc": {"Authority": issuer, "ClientId": "doorward", **(oidc or {})}},
            "authorization": {"Session": session or {}, "Authorization": authorization or {}},
            "routes": {"Routes": [{**rule, **to_app} for rule in routes]},
        }
        keys = {"Session__Keys": new_key(), "Services__Token": new_key(), **(keys or {})}
        keys["Oidc__ClientSecret"] = CLIENT_SECRET
        self.options = configure(self.rig, self.name, files, keys)

        start_redis(self.rig, self.redis, self.redis_port)
        for name, ports in self.replicas.items():
            start(self.rig, name, ["token-refresh", *self.options], ports)
        for name, ports in self.edges.items():
            start(self.rig, name, ["login-edge", *self.options], ports, edge_cores)

    def start_pages(self) -> int:
        ports = {"http": self.rig.reserve_port(), "ops": self.rig.reserve_port()}
        start(self.rig, f"{self.name}-pages", ["pages", *self.options], ports)
        return ports["http"]
