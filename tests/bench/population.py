"""A stack with a number of live sessions, and what each kind of work costs it."""

import re
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlencode

import crowd
from crowd import USER_HEADER, Visitor
from load import Contender
from loopback import Answer, request
from redis_cli import Redis
from report import Row
from rig import Rig, require, url
from services import Stack
from wire import message

ADMIN_REPEATS = 25


class Population:
    def __init__(self, rig: Rig, provider: int, count: int, due: int) -> None:
        """`due` of the sessions need a refresh."""
        self.rig, self.name = rig, f"{count:,} sessions"
        self.stack = Stack(rig, f"doorward-{count}")
        self.stack.start(url(provider))
        self.provider, self.pages = provider, self.stack.start_pages()
        self.redis = Redis(self.stack)
        self.figures: Row = {}
        # For each kind of work, the commands that one piece of it takes.
        self.commands: dict[str, dict[str, float]] = {}
        self.fewest_cookies = count

        empty = self.redis.info("used_memory")
        with self.cost("Login", count):
            self.due = crowd.sign_in(self.stack, provider, crowd.names("due", due))
            self.visitors = crowd.sign_in(self.stack, provider, crowd.names("user", count - due))
        require(self.redis.count_sessions() == count, f"Redis does not hold {self.name}")
        self.redis.forget_codes()
        self.figures["Redis bytes a session"] = (self.redis.info("used_memory") - empty) / count
        self.figures["Redis resident MB"] = rig.megabytes(self.stack.redis)

    @contextmanager
    def counting(self, work: str, count: int) -> Iterator[None]:
        before = self.redis.commands()
        yield
        calls = self.redis.commands() - before
        self.commands[work] = {name: number / count for name, number in calls.most_common()}
        self.figures[f"{work}: Redis commands"] = calls.total() / count

    @contextmanager
    def cost(self, work: str, count: int) -> Iterator[None]:
        def cpu_seconds() -> dict[str, float]:
            return {
                "login-edge": self.rig.cpu_seconds(*self.stack.edges),
                "token-refresh": self.rig.cpu_seconds(*self.stack.replicas),
                "Redis": self.redis.info("used_cpu_sys") + self.redis.info("used_cpu_user"),
            }

        before = cpu_seconds()
        with self.counting(work, count):
            yield
        for server, after in cpu_seconds().items():
            self.figures[f"{work}: {server} CPU µs"] = (after - before[server]) * 1e6 / count

    def refresh(self) -> None:
        time.sleep(crowd.DUE_SECONDS)
        with self.cost("Refresh", len(self.due)):
            crowd.renew(self.stack, self.due)

    def report_activity(self) -> None:
        crowd.let_go_stale(self.visitors)
        with self.cost("Activity report", len(self.visitors)):
            crowd.renew(self.stack, self.visitors)

    def administer(self) -> None:
        """Lists and ends sessions through the pages, as an administrator does."""
        (admin,) = crowd.sign_in(self.stack, self.provider, ["admin"])

        def send(target: str, status: int, form: str | None = None) -> Answer:
            headers = {"Cookie": admin.cookie, "Origin": self.stack.url}
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            answer = request(url(self.pages) + target, headers, form)
            require(answer.status == status, f"{target} answered {answer.status}")
            return answer

        def timed(work: str, calls: list[tuple[str, int, str | None]]) -> list[Answer]:
            answers, seconds = [], []
            with self.counting(work, len(calls)):
                for call in calls:
                    started = time.perf_counter()
                    answers.append(send(*call))
                    seconds.append(time.perf_counter() - started)
            self.figures[f"{work}: ms"] = statistics.median(seconds) * 1000
            return answers

        doomed = [self.due.pop() for _ in range(min(ADMIN_REPEATS, len(self.due)))]
        pages = timed("Listing a page", [("/admin", 200, None)] * ADMIN_REPEATS)
        require(all('rel="next"' in page.body for page in pages), "a page was not full")
        pages = timed("Listing a user's", [(f"/admin?subject={v.name}", 200, None) for v in doomed])
        fields = r'name="(csrf_token|session)" value="(.*?)"'
        forms = [urlencode(dict(re.findall(fields, page.body))) for page in pages]
        ended = timed("Ending one", [("/admin/end-session", 303, form) for form in forms])
        require(all("ended=1" in each.headers["Location"] for each in ended), "nothing was ended")

    def contender(self) -> Contender:
        port = self.stack.ports["authz"]

        def requests(seconds: float) -> list[str]:
            def fresh() -> list[Visitor]:
                return [each for each in self.visitors if each.trusted_for() > seconds]

            if len(fresh()) < len(self.visitors) / 4:
                crowd.let_go_stale(self.visitors)
                crowd.renew(self.stack, self.visitors)
            chosen = fresh()
            self.fewest_cookies = min(self.fewest_cookies, len(chosen))
            return [message(port, "/auth/verify", each.headers()) for each in chosen]

        return Contender(self.name, self.stack.servers, port, requests, "^user%-%d+$", USER_HEADER)
