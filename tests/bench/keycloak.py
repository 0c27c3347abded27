"""Keycloak in production mode on PostgreSQL, with its own defaults for the JVM."""

import json
import shutil
import time

from relying_party import CLIENT, PASSWORD, USERS
from rig import CORES, PEERS, SERVER_CORE, Rig, require, url
from services import CLIENT_SECRET

ENDPOINTS = "/realms/main/protocol/openid-connect"
START_SECONDS = 600
# identity's costs. Keycloak's default is a cheaper hash.
ARGON2 = [
    "--spi-password-hashing--argon2--memory=47104",
    "--spi-password-hashing--argon2--iterations=1",
]


def realm(callback: str) -> dict[str, object]:
    audience = {"included.client.audience": CLIENT, "access.token.claim": "true"}
    client = {
        "clientId": CLIENT,
        "secret": CLIENT_SECRET,
        "redirectUris": [callback],
        "serviceAccountsEnabled": True,
        # A client may introspect only the tokens that name it.
        "protocolMappers": [
            {
                "name": "audience",
                "protocol": "openid-connect",
                "protocolMapper": "oidc-audience-mapper",
                "config": audience,
            }
        ],
    }
    users = [
        {
            "username": user,
            "email": f"{user}@example.test",
            "firstName": "Test",
            "lastName": "User",
            "enabled": True,
            "credentials": [{"type": "password", "value": PASSWORD}],
        }
        for user in USERS
    ]
    return {
        "realm": "main",
        "enabled": True,
        # As at identity, a refresh token works once.
        "revokeRefreshToken": True,
        "accessTokenLifespan": 3600,
        "clients": [client],
        "users": users,
    }


def start(rig: Rig, database: str, callback: str) -> int:
    port, home = rig.reserve_port(), rig.folder / "keycloak"
    # It rebuilds itself in place.
    shutil.copytree(PEERS / "keycloak", home)
    rig.write("keycloak/data/import/main-realm.json", json.dumps(realm(callback)))
    script = str(home / "bin/kc.sh")
    cores = ",".join(map(str, CORES))
    finish(rig, "keycloak-build", ["taskset", "-c", cores, script, "build", "--db=postgres"])
    options = [
        f"--db-url=jdbc:postgresql://{database.partition('@')[2]}",
        "--db-username=doorward",
        "--http-enabled=true",
        "--http-host=127.0.0.1",
        f"--http-port={port}",
        f"--hostname={url(port)}",
        # One node, which then opens no port for a cluster.
        "--cache=local",
    ]
    command = ["taskset", "-c", str(SERVER_CORE), script, "start", "--optimized", "--import-realm"]
    rig.start(
        "keycloak", [*command, *options, *ARGON2], {"KC_DB_PASSWORD": CLIENT_SECRET}, rig.folder
    )
    deadline = time.monotonic() + START_SECONDS
    while "Listening on" not in (log := rig.log("keycloak").read_text()):
        require(rig.processes["keycloak"].poll() is None and time.monotonic() < deadline, log)
        time.sleep(1)
    return port


def require_equal_hashes(rig: Rig, database: str) -> None:
    query = ["psql", database, "-Atc", "SELECT DISTINCT credential_data FROM credential"]
    _, printed = rig.run(query, {"PGPASSWORD": CLIENT_SECRET}, rig.folder)
    stored = json.loads(printed)
    costs = stored["additionalParameters"]
    found = [stored["hashIterations"], costs["type"], costs["memory"], costs["parallelism"]]
    require(found == [1, ["id"], ["47104"], ["1"]], f"Keycloak hashes with {printed}")


def finish(rig: Rig, name: str, command: list[str]) -> None:
    rig.start(name, command, {}, rig.folder)
    require(rig.processes[name].wait(START_SECONDS) == 0, rig.log(name).read_text())
