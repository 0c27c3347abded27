"""Authenticating reverse proxies, each with the cookies of a real login at `oidc-provider`."""

import peers
from load import Contender, Figures, compare, literal
from loopback import Browser, request
from report import Result, Target
from rig import LOAD_CORE, Rig, require, url
from services import Stack
from wire import message

DOORWARD, ENVOY = "Doorward", "Envoy, OAuth2 filter"
USER = "ada"


def run(rig: Rig) -> Result:
    stack = Stack(rig)
    app, envoy, apache, nginx = (rig.reserve_port() for _ in range(4))
    callbacks = {
        "doorward": f"{stack.url}/signin-oidc",
        "envoy": f"{url(envoy)}/app/callback",
        "apache": f"{url(apache)}/app/callback",
    }
    provider = peers.start_oidc_provider(rig, LOAD_CORE, callbacks)
    peers.start_nginx(rig, "app", app)
    stack.start(url(provider), upstream=app)
    peers.start_envoy(rig, envoy, app, provider)
    peers.start_apache(rig, apache, app, provider)
    peers.start_nginx(rig, "nginx", nginx, upstream=app)

    def guard(name: str, servers: list[str], port: int, vouches: str) -> Contender:
        status = request(f"{url(port)}/app", {}).status
        require(status in (302, 401), f"{name} answered {status} without a cookie")

        def requests(_: float) -> list[str]:
            return [message(port, "/app", {"Cookie": sign_in(rig, port)})]

        return Contender(name, servers, port, requests, f"^hello {vouches}$")

    # The floor carries a cookie too, so that it moves as many bytes.
    floor = [message(nginx, "/app", {"Cookie": sign_in(rig, stack.ports["http"])})]
    contenders = [
        guard(DOORWARD, stack.servers, stack.ports["http"], literal(USER)),
        guard(ENVOY, ["envoy"], envoy, "Bearer [%w_-]+"),
        guard("Apache, mod_auth_openidc", ["apache"], apache, literal(USER)),
        Contender("nginx, no authentication", ["nginx"], nginx, lambda _: floor, "^hello $"),
    ]
    figures = compare(rig, contenders)
    return Result(
        "Reverse proxy with a session",
        {name: each.row() for name, each in figures.items()},
        [] if rig.options.only else judge(figures, rig.megabytes(stack.edge)),
        ["Doorward's CPU time and memory are those of login-edge, token-refresh and Redis."],
    )


def sign_in(rig: Rig, port: int) -> str:
    browser = Browser(rig)
    page = browser.open(browser.open(f"{url(port)}/app").url, f"user={USER}")
    require(page.body.startswith("hello "), f"a login ended with {page}")
    # The browser ignores ports and expiry. The provider's cookies are those with an underscore.
    return "; ".join(
        f"{name}={value}"
        for name, value in browser.cookies.items()
        if not name.startswith("_") and value not in ("", "deleted")
    )


def judge(figures: dict[str, Figures], edge_megabytes: float) -> list[Target]:
    ours, envoy = figures[DOORWARD], figures[ENVOY]
    times = envoy.cpu_us / ours.cpu_us
    latencies = f"{ours.p99_ms:.2f} against {envoy.p99_ms:.2f} ms"
    return [
        Target("2 times Envoy's requests per CPU second", f"{times:.2f} times", times >= 2),
        Target("The aim of 3 times", f"{times:.2f} times", times >= 3),
        Target("p99 no worse than Envoy's", latencies, ours.p99_ms <= envoy.p99_ms),
        Target("Under 40 MB: login-edge", f"{edge_megabytes:.1f} MB", edge_megabytes < 40),
        Target("Under 40 MB: all three, PSS", f"{ours.megabytes:.1f} MB", ours.megabytes < 40),
    ]
