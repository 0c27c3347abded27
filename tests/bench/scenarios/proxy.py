"""Authenticating reverse proxies, each with the cookies of a real login at `oidc-provider`."""

from dataclasses import dataclass

import company
import peers
from load import Contender, Figures, compare, literal
from loopback import Browser, request
from report import Result, Target
from rig import LOAD_CORE, Rig, require, url
from services import Stack
from wire import message

PLAIN, COMPANY = "plain", "company"
USERS = {PLAIN: "ada", COMPANY: company.USER}
STORES = ["cookie", "redis"]
ORDER = ["nginx", "Doorward", "Envoy", "oauth2-proxy", "Apache"]


@dataclass
class Guard:
    """A proxy that a user signs in at. `vouches` is the pattern of what it tells the app."""

    name: str
    servers: list[str]
    port: int
    vouches: str = ""

    def contender(self, rig: Rig, user: str) -> Contender:
        status = request(f"{url(self.port)}/app", {}).status
        require(status in (302, 401), f"{self.name} answered {status} without a cookie")

        def requests(_: float) -> list[str]:
            return [message(self.port, "/app", {"Cookie": sign_in(rig, self.port, user)})]

        pattern = f"^hello {self.vouches or literal(user)}$"
        return Contender(self.name, self.servers, self.port, requests, pattern)


def run(rig: Rig) -> Result:
    stacks = {kind: Stack(rig, f"doorward-{kind}") for kind in USERS}
    app, envoy, apache, nginx = (rig.reserve_port() for _ in range(4))
    oauth2_proxies = {(kind, store): rig.reserve_port() for kind in USERS for store in STORES}
    callbacks = {"envoy": f"{url(envoy)}/app/callback", "apache": f"{url(apache)}/app/callback"}
    callbacks |= {stack.name: f"{stack.url}/signin-oidc" for stack in stacks.values()}
    for (kind, store), port in oauth2_proxies.items():
        callbacks[f"oauth2-proxy-{kind}-{store}"] = f"{url(port)}/oauth2/callback"
    provider = peers.start_oidc_provider(rig, LOAD_CORE, callbacks, {company.USER: company.GROUPS})
    peers.start_nginx(rig, "app", app)
    stacks[PLAIN].start(url(provider), app, {"ClientId": stacks[PLAIN].name})
    company.start(stacks[COMPANY], provider, app)
    peers.start_envoy(rig, envoy, app, provider)
    peers.start_apache(rig, apache, app, provider)
    peers.start_nginx(rig, "nginx", nginx, upstream=app)

    contenders = []
    for kind, user in USERS.items():
        ours = stacks[kind].ports["http"]
        guards = [
            Guard(f"Doorward, {kind}", stacks[kind].servers, ours),
            Guard(f"Envoy, {kind}", ["envoy"], envoy, "Bearer [%w_-]+"),
        ]
        for store in STORES:
            port, name = oauth2_proxies[kind, store], f"oauth2-proxy-{kind}-{store}"
            group = company.GROUPS[-1] if kind == COMPANY else ""
            servers = peers.start_oauth2_proxy(rig, name, port, app, provider, store, group)
            guards.append(Guard(f"oauth2-proxy with {store} sessions, {kind}", servers, port))
        if kind == PLAIN:
            guards.append(Guard(f"Apache, {kind}", ["apache"], apache))
        contenders += [guard.contender(rig, user) for guard in guards]
        contenders.append(
            floor(f"nginx, no authentication, {kind}", nginx, sign_in(rig, ours, user))
        )

    cookie = sign_in(rig, stacks[COMPANY].ports["http"], company.USER)
    company.require_all_told(stacks[COMPANY], cookie)
    # Those that are closest in speed run one after the other, so that drift parts them least.
    contenders.sort(key=lambda each: ORDER.index(each.name.split()[0].rstrip(",")))
    figures = compare(rig, contenders)
    notes = [
        "Doorward's CPU time and memory are those of login-edge, token-refresh and Redis.",
        "Envoy applies no policy, and oauth2-proxy asks for a group and a domain.",
        f"The company's cookie at Doorward has {len(cookie):,} bytes.",
    ]
    rows = {name: each.row() for name, each in figures.items()}
    return Result(
        "Reverse proxy with a session", rows, [] if rig.options.only else judge(figures), notes
    )


def floor(name: str, port: int, cookie: str) -> Contender:
    """It carries Doorward's cookie, so that it reads as many bytes."""
    requests = [message(port, "/app", {"Cookie": cookie})]
    return Contender(name, ["nginx"], port, lambda _: requests, "^hello $")


def sign_in(rig: Rig, port: int, user: str) -> str:
    browser = Browser(rig)
    page = browser.open(browser.open(f"{url(port)}/app").url, f"user={user}")
    require(page.body.startswith("hello "), f"a login ended with {page}")
    # The browser ignores ports and expiry. The provider's cookies are those with an underscore.
    return "; ".join(
        f"{name}={value}"
        for name, value in browser.cookies.items()
        if not name.startswith("_") and value not in ("", "deleted")
    )


def judge(figures: dict[str, Figures]) -> list[Target]:
    plain, large = (figures[f"Doorward, {kind}"] for kind in USERS)
    nginx = figures[f"nginx, no authentication, {PLAIN}"]
    targets = [
        Target.at_most(
            "The company's request against the plain one", large.cost_against(plain), 1.3
        ),
        Target.at_most("The plain request against nginx", plain.cost_against(nginx), 1.5),
    ]
    for kind in USERS:
        ours = figures[f"Doorward, {kind}"]
        stores = [f"oauth2-proxy with {store} sessions, {kind}" for store in STORES]
        faster = min(stores, key=lambda name: figures[name].cpu_us)
        for peer, wanted in [(f"Envoy, {kind}", 3), (faster, 5)]:
            theirs = figures[peer]
            latencies = f"{ours.p99_ms:.2f} against {theirs.p99_ms:.2f} ms"
            targets += [
                Target.at_least(
                    f"Requests per CPU second against {peer}", theirs.cost_against(ours), wanted
                ),
                Target(f"p99 no worse than {peer}", latencies, ours.p99_ms <= theirs.p99_ms),
            ]
        targets.append(
            Target(f"Under 40 MB, {kind}", f"{ours.megabytes:.1f} MB", ours.megabytes < 40)
        )
    return targets
