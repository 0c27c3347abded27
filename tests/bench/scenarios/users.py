"""Moving a large realm, and using one with 100,000 and with a million users, on both databases."""

import base64
import json
import random
import re
import statistics
import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from loopback import BINARY, request
from relying_party import CLIENT, at_identity, declared_secrets, declared_users
from report import Result, Row, Target, by_column
from rig import CORES, SERVER_CORE, Cores, Rig, require, say, url
from services import CLIENT_SECRET, credentials, start_identity

BATCH, BATCHES = 100_000, 10
SQLITE = "SQLite"
DATABASES = [SQLITE, "PostgreSQL"]
ROUNDS = 5
SYLLABLES = [first + second for first in "bdfgklmnprstvz" for second in ["a", "e", "io", "u", "ör"]]
SEARCHES = {
    "a few addresses": "77777@",
    "part of a name": "makio",
    "everyone's domain": "example",
}


def keycloak_user(number: int, chance: random.Random) -> dict[str, object]:
    """With a password, two groups and a role. Every fifth has an authenticator app."""

    def credential(kind: str, secret: dict[str, str], data: dict[str, object]) -> object:
        return {"type": kind, "secretData": json.dumps(secret), "credentialData": json.dumps(data)}

    first, last = ("".join(chance.choices(SYLLABLES, k=count)) for count in (2, 4))
    value, salt = (base64.b64encode(chance.randbytes(size)).decode() for size in (64, 16))
    costs: dict[str, object] = {"algorithm": "pbkdf2-sha512", "hashIterations": 210_000}
    held = [credential("password", {"value": value, "salt": salt}, costs)]
    if number % 5 == 0:
        held.append(credential("otp", {"value": chance.randbytes(10).hex()}, {"subType": "totp"}))
    return {
        "id": str(uuid.UUID(int=chance.getrandbits(128))),
        "username": f"{last}{number}",
        "email": f"{first}.{number}@example.com",
        "firstName": first.title(),
        "lastName": last.title(),
        "enabled": True,
        "credentials": held,
        "realmRoles": ["member"],
        "groups": [f"/team-{number % 50}", f"/team-{50 + number % 50}"],
    }


def write_export(path: Path, batch: int) -> None:
    chance = random.Random(batch)
    groups = [{"name": f"team-{number}", "realmRoles": ["View"]} for number in range(100)]
    with path.open("w") as file:
        file.write(f'{{"realm": "main", "groups": {json.dumps(groups)}, "users": [')
        for index in range(BATCH):
            user = keycloak_user(batch * BATCH + index, chance)
            file.write(("," if index else "") + json.dumps(user))
        file.write("]}")


class Realm:
    """A replica of identity on a database of its own."""

    def __init__(self, rig: Rig, name: str, is_sqlite: bool) -> None:
        self.rig, self.name, self.port = rig, name, rig.reserve_port()
        servers = [name] if is_sqlite else [name, f"{name}-postgres"]
        database = (
            f"sqlite:{name}.db" if is_sqlite else rig.serve_postgres(servers[-1], CLIENT_SECRET)
        )
        callback = f"{url(rig.reserve_port())}/callback"
        admin = {
            "GrantTypes": ["client_credentials"],
            "Scopes": ["identity-admin"],
            "Roles": ["IdentityViewer"],
        }
        clients = [{"ClientId": "admin", **admin}, {"ClientId": CLIENT, "RedirectUris": [callback]}]
        realm = {
            "Name": "main",
            "Urls": [url(self.port)],
            "Clients": clients,
            "Users": list(declared_users()),
        }
        keys = declared_secrets(["admin", CLIENT]) | {"Identity__DatabasePassword": CLIENT_SECRET}
        self.options = start_identity(
            rig, self.port, {"Database": database, "Realms": [realm]}, keys, name
        )
        self.party = at_identity(rig, servers, self.port, callback)

    def command(
        self, arguments: list[str], says: str, core: Cores = SERVER_CORE
    ) -> tuple[float, float]:
        """The seconds that `doorward` takes, and its peak of resident MB."""
        began, kilobytes, log = time.monotonic(), 0, self.rig.log(f"{self.name}-command")
        command = ["taskset", "-c", str(core), BINARY, *arguments, *self.options]
        with log.open("w") as file:
            variables = self.rig.variables({})
            process = subprocess.Popen(
                command, cwd=self.rig.folder, env=variables, stdout=file, stderr=file
            )
        while process.poll() is None:
            peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            kilobytes = int(peak[1]) if peak else kilobytes
            time.sleep(0.05)
        require(process.returncode == 0 and says in log.read_text(), log.read_text())
        return time.monotonic() - began, kilobytes * 1024 / 1e6

    def add(self, batch: int, core: Cores = SERVER_CORE) -> tuple[float, float]:
        return self.command(["admin", "import", f"realm-{batch}.json"], f"Added {BATCH} u", core)

    def transfer(self) -> Row:
        row: Row = {}
        row["Import, s"], row["Import, MB"] = self.add(0)
        row["Repeat, s"], _ = self.command(["admin", "import", "realm-0.json"], "Added 0 u")
        row["Export, s"], row["Export, MB"] = self.command(
            ["admin", "export", f"{self.name}.jsonl"], " users"
        )
        row["Backup, s"], row["Backup, MB"] = self.command(
            ["admin", "backup", f"{self.name}.bak"], "Backed up"
        )
        say(f"  {self.name}: {row}")
        return row

    def costs(self) -> Row:
        row = {
            "Login, CPU ms": self.party.cpu_us(self.party.log_in_all) / 1000,
            "Refresh, CPU ms": self.party.cpu_us(lambda: self.party.refresh_for(1)) / 1000,
        }
        sender = credentials("admin") | {"Content-Type": "application/x-www-form-urlencoded"}
        grant = request(url(self.port) + "/connect/token", sender, "grant_type=client_credentials")
        bearer = {"Authorization": "Bearer " + json.loads(grant.body)["access_token"]}
        for name, part in SEARCHES.items():
            times = []
            for _ in range(7):
                began = time.monotonic()
                answer = request(f"{url(self.port)}/admin/oauth/v1/users?search={part}", bearer)
                times.append((time.monotonic() - began) * 1000)
                require(
                    answer.status == 200 and part in answer.body, f"{part}: {answer.body[:200]}"
                )
            row[f"Search for {name}, ms"] = statistics.median(times)
        return row


def fill(rig: Rig, realms: list[Realm]) -> None:
    """Not measured, so it takes both cores."""
    cores = ",".join(map(str, CORES))

    def grow(realm: Realm) -> None:
        for batch in range(BATCHES):
            seconds, _ = realm.add(batch, cores)
            say(f"  {realm.name}: batch {batch + 1} of {BATCHES} took {seconds:.0f} s")
        realm.command(["doctor", "--service", "identity"], "ok", cores)

    for batch in range(1, BATCHES):
        write_export(rig.folder / f"realm-{batch}.json", batch)
    with ThreadPoolExecutor() as pool:
        list(pool.map(grow, realms))


def run(rig: Rig) -> Result:
    write_export(rig.folder / "realm-0.json", 0)
    small = {name: Realm(rig, f"small-{name}", name == SQLITE) for name in DATABASES}
    transfers = {name: realm.transfer() for name, realm in small.items()}
    large = {name: Realm(rig, f"large-{name}", name == SQLITE) for name in DATABASES}
    fill(rig, list(large.values()))

    sizes = {f"{BATCH:,}": small, f"{BATCH * BATCHES:,}": large}
    realms = {f"{name}, {size}": own[name] for name in DATABASES for size, own in sizes.items()}
    rounds = [{name: realm.costs() for name, realm in realms.items()} for _ in range(ROUNDS)]
    costs = {
        name: {label: statistics.median(each[name][label] for each in rounds) for label in row}
        for name, row in rounds[0].items()
    }
    result = Result(
        "Many users",
        by_column(costs),
        notes=[Result("Moving 100,000 users", by_column(transfers)).markdown()],
    )
    for name, row in transfers.items():
        seconds, megabytes = row["Import, s"], row["Import, MB"]
        wanted = f"{name}: 100,000 users within 60 s and 200 MB"
        result.targets.append(
            Target(wanted, f"{seconds:.0f} s, {megabytes:.0f} MB", seconds < 60 and megabytes < 200)
        )
        few, many = (costs[f"{name}, {size}"] for size in sizes)
        result.targets += [
            Target.at_most(
                f"{name}, {label}: the same cost, within drift", many[label] / few[label], 1.2
            )
            for label in few
        ]
    return result
