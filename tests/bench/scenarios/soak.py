"""Logins, requests, refreshes and logouts against the built-in provider, for many minutes.

Lifetimes are so short that all state reaches its steady level within the first third.
"""

import itertools
import random
import re
import threading
import time
from collections import Counter
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from crowd import names
from loopback import Answer, Browser, request
from peers import start_nginx
from redis_cli import Redis
from report import Result, Row, Target
from rig import Rig, require, say, url
from services import CLIENT_SECRET, Stack, new_key, start_identity

USERS = names("user", 16)
PASSWORD = f"Aa1-{new_key()}"
TOKEN_SECONDS, SLIDING_SECONDS, LONGEST_SECONDS = 4, 20, 60
# Growth counts when it is past both.
MARGIN, MARGIN_MEGABYTES = 0.05, 1
SAMPLES = 120


def start(rig: Rig) -> Stack:
    stack, provider, app = Stack(rig), rig.reserve_port(), rig.reserve_port()
    client = {
        "ClientId": "doorward",
        "RedirectUris": [f"{stack.url}/signin-oidc"],
        "PostLogoutRedirectUris": [f"{stack.url}/signout-callback-oidc"],
        "BackChannelLogoutUri": f"{stack.url}/auth/backchannel-logout",
    }
    users = [{"Name": name, "Email": f"{name}@example.test", "Roles": ["View"]} for name in USERS]
    settings: dict[str, object] = {
        "Realms": [{"Name": "main", "Urls": [url(provider)], "Clients": [client], "Users": users}],
        "AccessTokenLifetimeMinutes": TOKEN_SECONDS / 60,
        "AuthorizationCodeLifetimeMinutes": 0.5,
        "RefreshTokenLifetimeDays": LONGEST_SECONDS / 86400,
        "SessionLifetimeHours": LONGEST_SECONDS / 3600,
    }
    keys = {f"Users__main__{name}": PASSWORD for name in USERS}
    start_identity(rig, provider, settings, keys | {"Clients__main__doorward": CLIENT_SECRET})
    start_nginx(rig, "app", app)
    session = {
        "SlidingExpirationMinutes": SLIDING_SECONDS / 60,
        "AbsoluteExpirationHours": LONGEST_SECONDS / 3600,
    }
    stack.start(url(provider), app, session=session)
    return stack


def browse(stack: Stack, user: str, stop: threading.Event) -> Counter[str]:
    """One visit after another. A third of them end without a logout, and are left to expire."""
    done: Counter[str] = Counter()
    chance, app = random.Random(user), f"{stack.url}/app"

    def expect(kind: str, answer: Answer, status: int, body: str = "") -> None:
        is_right = answer.status == status and answer.body.startswith(body)
        require(is_right, f"{kind} of {user}: {answer.status} from {answer.url}: {answer.body}")
        done[kind] += 1

    for visit in itertools.count():
        if stop.is_set():
            break
        browser = Browser(stack.rig)
        page = browser.submit(browser.open(app), username=user, password=PASSWORD)
        expect("logins", page, 200, "hello ")
        leave_at = time.monotonic() + chance.uniform(0.25, 2.5) * TOKEN_SECONDS
        while time.monotonic() < leave_at and not stop.wait(0.02):
            expect("requests", browser.send(app), 200, page.body)
        if visit % 3:
            copy = Browser(stack.rig)
            copy.cookies = dict(browser.cookies)
            back = browser.open(f"{stack.url}/auth/logout?redirect=/auth/self")
            require(back.url == f"{stack.url}/auth/self", f"a logout ended at {back.url}")
            expect("logouts", back, 401)
            expect("refusals of an ended session", copy.send(app), 401)
    return done


def run(rig: Rig) -> Result:
    stack, stop = start(rig), threading.Event()
    samples: dict[str, list[float]] = {name: [] for name in [*stack.servers, "identity"]}
    with ThreadPoolExecutor(len(USERS)) as pool:
        users = [pool.submit(browse, stack, user, stop) for user in USERS]
        try:
            for number in range(SAMPLES):
                if wait(users, rig.options.minutes * 60 / SAMPLES, FIRST_EXCEPTION).done:
                    break
                for name, series in samples.items():
                    series.append(rig.megabytes(name))
                if number % 12 == 0:
                    say("  MB: " + ", ".join(f"{n} {s[-1]:.1f}" for n, s in samples.items()))
        finally:
            stop.set()
    done = sum((user.result() for user in users), Counter[str]())
    done["refreshes"] = count_refreshes(stack)
    rig.require_no_logged_errors()

    third = SAMPLES // 3
    table: dict[str, Row] = {}
    targets = [Target("No unexpected status, and no error logged", "none", True)]
    for name, series in samples.items():
        # A leak raises the floor, while hashing a password takes tens of megabytes for a moment.
        first, middle, last = (min(series[n * third :][:third]) for n in range(3))
        name = name.removeprefix(f"{stack.name}-").removesuffix("-1")
        table[name] = {
            "First third": first,
            "Middle third": middle,
            "Last third": last,
            "Peak": max(series),
        }
        wanted = f"{name} grows by at most {MARGIN:.0%} or {MARGIN_MEGABYTES} MB"
        is_flat = last - middle <= max(middle * MARGIN, MARGIN_MEGABYTES)
        targets.append(Target(wanted, f"{last - middle:+.1f} MB", is_flat))
    notes = [
        "Resident MB: the lowest sample of each third, and the highest of all.",
        ", ".join(f"{count:,} {kind}" for kind, count in done.items()) + ".",
        f"Redis held {Redis(stack).count_sessions():,} sessions at the end.",
    ]
    title = f"Soak of {rig.options.minutes:g} minutes"
    return Result(title, table, targets, notes, {**samples}, not all(t.met for t in targets))


def count_refreshes(stack: Stack) -> int:
    (ports,) = stack.replicas.values()
    metrics = request(f"{url(ports['ops'])}/metrics", {}).body
    counts = re.findall(r"^doorward_provider_refresh_seconds_count\S* (\d+)", metrics, re.MULTILINE)
    require(counts, "no session was refreshed")
    return int(counts[0])
