"""Messages that an app echoes, through Doorward and through nginx."""

import json
import statistics
import subprocess

import crowd
import peers
from report import Result, Row
from rig import CONNECTIONS, HERE, LOAD_CORE, Rig, url
from services import Stack

SIZES = {"128 bytes": 128, "64 KiB": 65_536}


def run(rig: Rig) -> Result:
    stack, provider, nginx = Stack(rig), peers.start_quick_provider(rig), rig.reserve_port()
    app = peers.start_node(rig, "echo", LOAD_CORE)
    stack.start(url(provider), app)
    peers.start_nginx(rig, "nginx", nginx, upstream=app)
    (visitor,) = crowd.sign_in(stack, provider, ["user-0"])
    proxies = {"Doorward": (stack.servers, stack.ports["http"]), "nginx": (["nginx"], nginx)}

    rounds: dict[str, list[Row]] = {}
    for _ in range(min(rig.options.rounds, 3)):
        for size, count in SIZES.items():
            for name, (servers, port) in proxies.items():
                row = measure(rig, servers, port, visitor.cookie, count)
                rounds.setdefault(f"{name}, {size}", []).append(row)
    medians = {
        name: {column: statistics.median(row[column] for row in rows) for column in rows[0]}
        for name, rows in rounds.items()
    }
    return Result(
        "WebSockets",
        medians,
        notes=["The client and the app share one core, which limits the rate."],
    )


def measure(rig: Rig, servers: list[str], port: int, cookie: str, size: int) -> Row:
    seconds = rig.options.seconds
    address = rig.confined(f"ws://127.0.0.1:{port}/app/socket")
    options = {
        "address": address,
        "cookie": cookie,
        "connections": CONNECTIONS,
        "bytes": size,
        "seconds": seconds,
    }
    before = rig.cpu_seconds(*servers)
    command = ["node", str(HERE / "websocket-load.js"), json.dumps(options)]
    echoes = int(subprocess.check_output(command, timeout=seconds + 60))
    return {
        "Echoes a second": echoes / seconds,
        "MB a second, each way": echoes * size / seconds / 1e6,
        "CPU µs an echo": (rig.cpu_seconds(*servers) - before) * 1e6 / echoes,
    }
