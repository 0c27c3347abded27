"""The hardware and the versions that a run's figures belong to."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

from loopback import BINARY
from rig import CORES, HERE, PEERS


def describe() -> dict[str, str]:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    package = json.loads((HERE.parent / "node_modules/oidc-provider/package.json").read_text())
    module = Path("/usr/lib/apache2/modules/mod_auth_openidc.so").read_text("latin-1")
    return {
        "Processor": f"{models[0] if models else platform.machine()}, {len(CORES)} cores",
        "Memory": f"{gibibytes:.0f} GiB",
        "System": f"{platform.freedesktop_os_release()['PRETTY_NAME']}, Linux {platform.release()}",
        "Doorward": version(BINARY, "--version"),
        "Envoy": version("envoy", "--version"),
        "oauth2-proxy": first_version(
            (PEERS / "oauth2-proxy-optimised.mod").read_text().partition("oauth2-proxy/v7 ")[2]
        ),
        "Keycloak": first_version((PEERS / "keycloak").resolve().name),
        "Java": version("java", "-version"),
        "PostgreSQL": version("postgres", "--version"),
        "Apache": version("apache2", "-v"),
        "mod_auth_openidc": first_version(module.partition("mod_auth_openidc-")[2]),
        "nginx": version("nginx", "-v"),
        "Redis": version("redis-server", "--version"),
        "Node.js": version("node", "--version"),
        "oidc-provider": package["version"],
        "wrk": version("wrk", "--version"),
    }


def version(*command: str) -> str:
    result = subprocess.run(command, capture_output=True, text=True)
    return first_version(result.stdout + result.stderr)


def first_version(text: str) -> str:
    found = re.search(r"\d+(\.\d+)+", text)
    return found[0] if found else "unknown"
