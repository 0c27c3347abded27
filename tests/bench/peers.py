"""The servers that Doorward is compared with, and the providers and the app around them."""

import json
from string import Template

from rig import HERE, LOAD_CORE, SERVER_CORE, Rig
from services import CLIENT_SECRET, new_key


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


def start_envoy(rig: Rig, port: int, upstream: int, provider: int) -> None:
    config = fill(rig, "envoy.yaml", "envoy", port=port, upstream=upstream, provider=provider)
    command = ["envoy", "-c", config, "--concurrency", "1", "--disable-hot-restart"]
    rig.serve("envoy", command, port)


def start_apache(rig: Rig, port: int, upstream: int, provider: int) -> None:
    config = fill(rig, "apache.conf", "apache", port=port, upstream=upstream, provider=provider)
    rig.serve("apache", ["apache2", "-DFOREGROUND", "-f", config], port)


def start_oidc_provider(rig: Rig, core: int, callbacks: dict[str, str]) -> int:
    """`callbacks` has the redirect address of each client that signs users in."""
    return start_node(rig, "oidc-provider", core, callbacks=callbacks)


def start_quick_provider(rig: Rig) -> int:
    return start_node(rig, "quick-provider", LOAD_CORE)


def start_node(rig: Rig, name: str, core: int, **options: object) -> int:
    port = rig.reserve_port()
    options |= {"port": port, "secret": CLIENT_SECRET}
    command = ["env", "NODE_ENV=production", "node", str(HERE / "providers" / f"{name}.js")]
    rig.serve(name, [*command, json.dumps(options)], port, core)
    return port
