"""Just enough HTTP/1.1 to keep a server busy from Python, which `http.client` is too slow for."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from rig import CONNECTIONS

PATIENCE_SECONDS = 60
Item = TypeVar("Item")


def message(port: int, target: str, headers: dict[str, str], form: str = "") -> str:
    head = {"Host": f"127.0.0.1:{port}"} | headers
    if form:
        head["Content-Type"] = "application/x-www-form-urlencoded"
        head["Content-Length"] = str(len(form))
    lines = "".join(f"{name}: {value}\r\n" for name, value in head.items())
    return f"{'POST' if form else 'GET'} {target} HTTP/1.1\r\n{lines}\r\n{form}"


@dataclass
class Reply:
    status: int
    headers: dict[str, str]
    # Those that it sets, as a Cookie header.
    cookies: str
    body: str


class Client:
    """One request at a time, over one connection to each port."""

    def __init__(self) -> None:
        self.streams: dict[int, tuple[asyncio.StreamReader, asyncio.StreamWriter]] = {}

    async def get(self, port: int, target: str, headers: dict[str, str]) -> Reply:
        return await self.send(port, target, headers, "")

    async def send(self, port: int, target: str, headers: dict[str, str], form: str) -> Reply:
        async with asyncio.timeout(PATIENCE_SECONDS):
            if port not in self.streams:
                self.streams[port] = await asyncio.open_connection("127.0.0.1", port)
            reader, writer = self.streams[port]
            writer.write(message(port, target, headers, form).encode())
            first, *lines = (await reader.readuntil(b"\r\n\r\n"))[:-4].decode().split("\r\n")
            fields = [(n.lower(), v) for n, _, v in (line.partition(": ") for line in lines)]
            found = dict(fields)
            body = await reader.readexactly(int(found["content-length"]))
        pairs = [value.partition(";")[0] for name, value in fields if name == "set-cookie"]
        cookies = "; ".join(pair for pair in pairs if not pair.endswith("="))
        return Reply(int(first.split()[1]), found, cookies, body.decode())


def for_each(
    items: Iterable[Item],
    work: Callable[[Client, Item], Awaitable[None]],
    at_once: int = CONNECTIONS,
) -> None:
    waiting = iter(items)

    async def worker() -> None:
        client = Client()
        try:
            for item in waiting:
                await work(client, item)
        finally:
            for _, writer in client.streams.values():
                writer.close()

    async def everything() -> None:
        await asyncio.gather(*(worker() for _ in range(at_once)))

    asyncio.run(everything())
