"""The servers that Doorward is compared with, and the providers and the app around them."""

import json
import secrets
from string import Template

from rig import HERE, LOAD_CORE, PEERS, SERVER_CORE, Rig
from services import CLIENT_SECRET, new_key, start_redis


def fill(rig: Rig, template: str, name: str, **values: object) -> str:
    text = Template((HERE / "configs" / template).read_text())
    values |= {"folder": rig.folder, "name": name, "secret": CLIENT_SECRET, "key": new_key()}
    return rig.write(f"{name}-{template}", text.substitute(values))


def start_nginx(rig: Rig, name: str, port: int, upstream: int | None = None) -> None:
    """A proxy for `upstream`, or without one the app."""
    site = fill(rig, "proxy.conf" if upstream else "app.conf", name, port=port, upstream=upstream)
    config = fill(rig, "nginx.conf", name, site=site)
    command = ["nginx", "-e", "stderr", "-p", str(rig.folder), "-c", config]
    rig.serve(name, command, port, SERVER_CORE if upstream else LOAD_CORE)


def start_oauth2_proxy(
    rig: Rig, name: str, port: int, upstream: int, provider: int, store: str, group: str = ""
) -> list[str]:
    """`store` is "cookie" or "redis". Returns the names of its servers."""
    ports = {"port": port, "upstream": upstream, "provider": provider}
    config = fill(rig, "oauth2-proxy.cfg", name, cookie_secret=secrets.token_hex(16), **ports)
    command = [
        str(PEERS / "oauth2-proxy-optimised"),
        f"--config={config}",
        f"--session-store-type={store}",
    ]
    if group:
        command.append(f"--allowed-group={group}")
    servers = [name]
    if store == "redis":
        redis = rig.reserve_port()
        servers.append(f"{name}-redis")
        start_redis(rig, servers[-1], redis)
        command.append(f"--redis-connection-url=redis://127.0.0.1:{redis}")
    rig.serve(name, command, port)
    return servers


def start_envoy(rig: Rig, port: int, upstream: int, provider: int) -> None:
    config = fill(rig, "envoy.yaml", "envoy", port=port, upstream=upstream, provider=provider)
    command = ["envoy", "-c", config, "--concurrency", "1", "--disable-hot-restart"]
    rig.serve("envoy", command, port)


def start_apache(rig: Rig, port: int, upstream: int, provider: int) -> None:
    config = fill(rig, "apache.conf", "apache", port=port, upstream=upstream, provider=provider)
    rig.serve("apache", ["apache2", "-DFOREGROUND", "-f", config], port)


def start_oidc_provider(
    rig: Rig, core: int, callbacks: dict[str, str], groups: dict[str, list[str]] | None = None
) -> int:
    """`callbacks` has each signing-in client's redirect address, and `groups` is by user."""
    return start_node(rig, "oidc-provider", core, callbacks=callbacks, groups=groups or {})


def start_quick_provider(rig: Rig, groups: list[str] | None = None) -> int:
    """Users named "staff…" are in `groups`."""
    return start_node(rig, "quick-provider", LOAD_CORE, groups=groups)


def start_node(rig: Rig, name: str, core: int, **options: object) -> int:
    port = rig.reserve_port()
    options |= {"port": port, "secret": CLIENT_SECRET}
    command = ["env", "NODE_ENV=production", "node", str(HERE / "providers" / f"{name}.js")]
    rig.serve(
        name if name not in rig.processes else f"{name}-{port}",
        [*command, json.dumps(options)],
        port,
        core,
    )
    return port
