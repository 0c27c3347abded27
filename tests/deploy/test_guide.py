"""Follows docs/getting-started.md from top to bottom, with the page's own commands."""

import html
import re
import tomllib
from pathlib import Path

from loopback import BINARY, Answer, Browser, Loopback, is_listening
from manifests import CHECKOUT

PAGE = (CHECKOUT / "docs/getting-started.md").read_text()
# `cargo dev` builds the development login in, but tests/run passes a binary without it.
HAS_ROLE_PICKER = b"Development login" in Path(BINARY).read_bytes()


class Guide:
    """Hands out each of the page's blocks once, in order, with the test's ports in it."""

    def __init__(self, ports: dict[str, int]) -> None:
        self.ports = ports
        self.unread = PAGE

    def with_ports(self, text: str) -> str:
        return re.sub(r"\b\d{4}\b", lambda port: str(self.ports[port[0]]), text)

    def block(self, language: str) -> str:
        found = re.search(r"(?s)```(\w*)\n(.*?)```", self.unread)
        assert found, f"the page has no further {language} block"
        assert found[1] == language, f"expected a {language} block, not:\n{found[0]}"
        self.unread = self.unread[found.end() :]
        return self.with_ports(found[2])

    def says(self, pattern: str) -> str:
        """Reads on to an instruction before the next block, and returns the pattern's group."""
        found = re.search(pattern, self.unread.partition("```")[0])
        assert found, f"no {pattern} before the next block"
        self.unread = self.unread[found.end() :]
        return self.with_ports(found[1])


def assert_shows(shown: str, output: str) -> None:
    """An ellipsis on the page stands for a random value."""
    pattern = re.escape(shown.strip()).replace("…", r"\w+")
    assert re.fullmatch(pattern, output.strip()), f"the page shows:\n{shown}\nbut got:\n{output}"


def sign_in(guide: Guide, browser: Browser, page: Answer, password: str) -> Answer:
    button = guide.says(r"Choose \*\*(.*?)\*\*")
    if HAS_ROLE_PICKER:
        assert f'name="provider" value="yes">{button}</button>' in page.body
        page = browser.submit(page, provider="yes")
    return browser.submit(page, username=guide.says(r"Sign in as `(\w+)`"), password=password)


def test_the_guide_leads_from_a_clone_to_a_guarded_app(checkout: Path, loopback: Loopback) -> None:
    site, app = loopback.reserve_port(), loopback.reserve_port()
    guide, browser = Guide({"8080": site, "3000": app}), Browser(loopback)
    # Someone may have followed the guide in this checkout.
    (checkout / "configs/routes.json").unlink(missing_ok=True)
    files_at_first = set((checkout / "configs").iterdir())
    # The binary under test takes the place of the build.
    (checkout / "target/debug").mkdir(parents=True)
    (checkout / "target/debug/doorward").symlink_to(BINARY)

    def run_next() -> str:
        command = loopback.confined(guide.block("sh"))
        status, output = loopback.run(["sh", "-ec", command], {}, checkout)
        assert status == 0, output
        return output

    def check_next() -> None:
        output = run_next()
        assert_shows(guide.block("text"), output)

    # 1. Start Doorward.
    assert guide.block("sh") == "cargo dev\n"
    loopback.start("dev", [BINARY, "dev", "--listen", f"127.0.0.1:{site}"], {}, checkout)

    def banner() -> re.Match[str] | None:
        return re.search(r"(?s)Doorward is running.*?\n\n", loopback.log("dev").read_text())

    loopback.wait("dev", banner)
    printed = banner()[0]
    password = re.search(r"with the password (\S+)", printed)[1]
    guide.ports["8081"] = int(re.search(r":(\d+)/admin/oauth/", printed)[1])
    loopback.ports.add(guide.ports["8081"])
    shown = guide.block("text")
    assert_shows(
        shown if HAS_ROLE_PICKER else shown.replace("by choosing a role, or ", ""), printed
    )

    # 2. Start an app.
    loopback.start("app", ["sh", "-ec", guide.block("sh")], {}, checkout)
    loopback.wait("app", lambda: is_listening(app))
    check_next()

    # 3. Write a rule.
    assert run_next() == ""
    loopback.wait("dev", lambda: browser.send(f"http://127.0.0.1:{site}/hello").status == 401)
    check_next()

    # 4. Sign in as a user who is refused.
    address = guide.says(r"Open <(.*?)>")
    page = sign_in(guide, browser, browser.open(address), password)
    assert (page.url, page.status) == (address, 403)
    words = re.search(r"<h1>(.*?)</h1>\s*<p>(.*?)</p>", page.body).groups()
    assert_shows(guide.block("text"), html.unescape("\n".join(words)))

    # 5. Sign in as a user who is admitted.
    label = guide.says(r"choose \*\*(.*?)\*\*")
    (link,) = re.findall(rf'href="([^"]*)">{label}</a>', page.body)
    page = sign_in(guide, browser, browser.open(html.unescape(link)), password)
    assert (page.url, page.status) == (address, 200)
    assert_shows(guide.block("text"), page.body)

    # 6. Ask why.
    check_next()
    check_next()

    # 7. Clean up.
    assert run_next() == ""
    assert set((checkout / "configs").iterdir()) == files_at_first
    assert "```" not in guide.unread, "the page has a block that this test does not run"


def test_cargo_dev_builds_the_binary_that_the_guide_describes() -> None:
    alias = tomllib.loads((CHECKOUT / ".cargo/config.toml").read_text())["alias"]["dev"]
    assert "--features dev-login" in alias
    assert alias.endswith(" -- dev")
    # Any of these would take the binary out of target/debug.
    assert not re.search(r"--(release|profile|target)", alias)
