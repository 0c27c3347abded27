"""Ports and processes that belong to one test, and a browser that stays among them."""

import html
import json
import os
import re
import signal
import socket
import ssl
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path
from urllib.parse import urlencode, urljoin, urlsplit

from manifests import CHECKOUT

BINARY = os.environ["DOORWARD_BINARY"]
PATIENCE_SECONDS = 30
NOBODY = 65534
# A second domain. No resolver is asked: `request` takes it to 127.0.0.1.
WIKI = "wiki.test"


class Loopback(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.ports: set[int] = set()
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.trust: ssl.SSLContext | None = None

    def reserve_port(self) -> int:
        """Stays bound, so that it is given to nobody else. A server can still listen on it."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        self.ports.add(port)
        return port

    def confined(self, text: str) -> str:
        """Returns `text`, if each URL in it leads to a port of this test."""
        ours = {f"{host}:{port}" for host in ["127.0.0.1", WIKI] for port in self.ports}
        upstream_names = {"login_edge", "pages", "authz"} if "proxy_pass" in text else set()
        assert set(re.findall(r"://(?:\w+@)?([^/\s\";]+)", text)) <= ours | upstream_names
        return text

    def variables(self, extra: dict[str, str]) -> dict[str, str]:
        """Nothing inherited can name a proxy, a kubeconfig or an API server."""
        return {"PATH": os.environ["PATH"], "HOME": str(self.folder)} | extra

    def start(
        self,
        name: str,
        command: list[str],
        variables: dict[str, str],
        folder: Path,
        user: int | None = None,
    ) -> None:
        self.confined(" ".join([*command, *variables.values()]))
        with self.log(name).open("ab") as log:
            self.processes[name] = subprocess.Popen(
                command,
                env=self.variables(variables),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                user=user,
            )
        self.callback(self.kill, name)

    def run(
        self, command: list[str], variables: dict[str, str], folder: Path, typed: str = ""
    ) -> tuple[int, str]:
        result = subprocess.run(
            command,
            input=typed,
            env=self.variables(variables),
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        return result.returncode, result.stdout

    def kill(self, name: str) -> None:
        process = self.processes.pop(name, None)
        if process and process.poll() is None:
            # The whole group, for nginx's workers.
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def wait(self, name: str, condition: Callable[[], object]) -> None:
        """Fails with the log of process `name` if it exits, or the condition does not come true."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            is_running = self.processes[name].poll() is None
            assert is_running, f"{name} has exited:\n{self.log(name).read_text()}"
            assert time.monotonic() < deadline, f"{name} is late:\n{self.log(name).read_text()}"
            time.sleep(0.05)

    def make_certificate(self) -> None:
        """Writes tls.crt and tls.key, which this test's browsers then trust."""
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
            f" -addext subjectAltName=IP:127.0.0.1,DNS:{WIKI} -keyout tls.key -out tls.crt"
        )
        assert self.run(command.split(), {}, self.folder)[0] == 0
        self.trust = ssl.create_default_context(cafile=self.folder / "tls.crt")

    def start_provider(self, public_url: str, client_secret: str, name: str = "provider") -> int:
        options = {
            "publicUrl": public_url,
            "clientSecret": client_secret,
            "tokenSeconds": 300,
            "alwaysRefreshTokens": True,
            "scopeClaims": {"openid": ["sub", "department"]},
        }
        self.start(name, ["node", "tests/provider/server.js", json.dumps(options)], {}, CHECKOUT)

        def address() -> re.Match[str] | None:
            return re.search(r'"address":"[^"]*:(\d+)"', self.log(name).read_text())

        self.wait(name, address)
        port = int(address()[1])
        self.ports.add(port)
        return port

    def start_postgres(self, password: str, name: str = "postgres") -> str:
        """Returns the address of an empty database."""
        # PostgreSQL refuses to run as root, and nobody else may enter pytest's folders.
        user = NOBODY if os.geteuid() == 0 else None
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        (folder / "password").write_text(password)
        os.chown(folder, user or -1, -1)
        port = self.reserve_port()
        script = (
            "initdb -D data -U doorward --pwfile=password --auth=scram-sha-256 -E UTF8 --no-locale"
            f" --no-sync && exec postgres -D data -h 127.0.0.1 -p {port} -k '' -c fsync=off"
        )
        self.start(name, ["sh", "-c", script], {}, folder, user)
        # After SIGKILL its workers and its shared memory would stay.
        self.callback(self.processes[name].wait, PATIENCE_SECONDS)
        self.callback(self.processes[name].send_signal, signal.SIGQUIT)
        self.wait(name, lambda: "ready to accept" in self.log(name).read_text())
        return f"postgres://doorward@127.0.0.1:{port}/postgres"


@dataclass
class Answer:
    url: str
    status: int
    headers: Message
    body: str


class Browser:
    def __init__(self, loopback: Loopback) -> None:
        self.loopback = loopback
        self.cookies: dict[str, str] = {}
        self.wiki_cookies: dict[str, str] = {}

    def open(self, url: str, form: str | None = None) -> Answer:
        for _ in range(10):
            answer = self.send(url, {"Accept": "text/html"}, form)
            if "Location" not in answer.headers:
                return answer
            url, form = urljoin(url, answer.headers["Location"]), None
        raise AssertionError(f"too many redirects, the last to {url}")

    def submit(self, page: Answer, **typed: str) -> Answer:
        """Posts the page's only form, with its hidden fields."""
        (action,) = re.findall(r'<form [^>]*action="(.*?)"', page.body)
        hidden = re.findall(r'type="hidden" name="(.*?)" value="(.*?)"', page.body)
        fields = {name: html.unescape(value) for name, value in hidden} | typed
        return self.open(urljoin(page.url, action), urlencode(fields))

    def send(
        self,
        url: str,
        headers: dict[str, str] | None = None,
        form: str | None = None,
        method: str | None = None,
    ) -> Answer:
        """One request, which is a script's unless `headers` say otherwise."""
        usual = {"Content-Type": "application/x-www-form-urlencoded"}
        jar = self.wiki_cookies if urlsplit(url).hostname == WIKI else self.cookies
        if cookies := "; ".join(f"{k}={v}" for k, v in jar.items() if v):
            usual["Cookie"] = cookies
        self.loopback.confined(url.partition("?")[0])
        answer = request(url, usual | (headers or {}), form, self.loopback.trust, method)
        for cookie in answer.headers.get_all("Set-Cookie", []):
            name, _, value = cookie.partition(";")[0].partition("=")
            jar[name] = value
        return answer


def request(
    url: str,
    headers: dict[str, str],
    form: str | None = None,
    trust: ssl.SSLContext | None = None,
    method: str | None = None,
) -> Answer:
    parts = urlsplit(url)
    if parts.scheme == "https":
        connection = HTTPSConnection(parts.netloc, timeout=PATIENCE_SECONDS, context=trust)
    else:
        connection = HTTPConnection(parts.netloc, timeout=PATIENCE_SECONDS)
    try:
        if trust and parts.hostname == WIKI:
            plain = socket.create_connection(("127.0.0.1", parts.port), PATIENCE_SECONDS)
            connection.sock = trust.wrap_socket(plain, server_hostname=WIKI)
        target = url.partition(parts.netloc)[2].partition("#")[0]
        connection.request(method or ("POST" if form else "GET"), target, form, headers)
        response = connection.getresponse()
        return Answer(url, response.status, response.headers, response.read().decode())
    finally:
        connection.close()


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def answers(port: int, path: str) -> bool:
    with suppress(ConnectionError):
        return request(f"http://127.0.0.1:{port}{path}", {}).status == 200
    return False
