import json
import re
from pathlib import Path

import pytest
import starlark

from loopback import BINARY, Browser, Loopback, answers, is_listening
from manifests import CHECKOUT, SERVICES, overlay
from tilt import Tilt


@pytest.mark.parametrize(("flags", "name"), [([], "dev-identity"), (["--keycloak"], "dev")])
def test_tilt_up_deploys_a_dev_overlay_and_forwards_its_public_addresses(
    checkout: Path, flags: list[str], name: str
) -> None:
    tilt, dev = Tilt(checkout, flags), overlay(name)
    assert [each for each in tilt.manifests.objects if each["kind"] != "Secret"] == dev.objects
    ours = {*SERVICES, "identity"} & set(dev.pods)
    assert tilt.images == {dev.pods[pod].container["image"]: "." for pod in ours}
    assert not tilt.processes

    forwarded = {}
    for pod, workload in tilt.workloads.items():
        assert {pod, *workload["needs"]} <= set(dev.pods)
        for forward in workload["forwards"]:
            assert forward["to"] == dev.pods[pod].ports["http"]
            forwarded[pod] = f"http://{forward['from']}"
    assert forwarded.pop("proxy") == dev.settings("Services")["PublicUrl"]
    assert forwarded == ({} if flags else {"identity": dev.settings("Oidc")["Authority"]})


@pytest.mark.parametrize("flags", [[], ["--keycloak"]])
def test_the_secrets_are_private_random_and_made_once(checkout: Path, flags: list[str]) -> None:
    def written() -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in (checkout / "secrets").rglob("*")}

    manifests = Tilt(checkout, flags).manifests
    secrets, times = manifests.all("Secret"), written()
    assert Tilt(checkout, flags).manifests.all("Secret") == secrets
    assert written() == times
    copies = r"Clients__.*|Users__dev__(?!viewer).*"
    values = [
        value
        for each in secrets
        for key, value in each["stringData"].items()
        if not re.fullmatch(copies, key)
    ]
    assert len(set(values)) == len(values)
    assert min(map(len, values)) >= 32
    assert {path.stat().st_mode & 0o077 for path in (checkout / "secrets").rglob("*")} == {0}
    assert "/secrets" in (CHECKOUT / ".gitignore").read_text().splitlines()

    for secret in secrets:
        assert manifests.one("Namespace", secret["metadata"]["namespace"])
    for pod in manifests.pods.values():
        for value in pod.variables.values():
            if isinstance(value, dict):
                assert value["key"] in manifests.one("Secret", value["name"])["stringData"]


def test_tilt_up_local_serves_the_site_with_no_cluster(checkout: Path, loopback: Loopback) -> None:
    ports = {
        str(port): str(loopback.reserve_port())
        for port in [6379, 6390, 8080, 8081, 8083, 8084, 9091, 9092, 9093, 9094, 50051, 50052]
    }
    site = f"http://127.0.0.1:{ports['8080']}"
    for file in [
        checkout / "Tiltfile",
        checkout / "k8s/tilt/nginx.conf",
        checkout / "k8s/tilt/identity.json",
        *checkout.glob("configs/*"),
    ]:
        text = re.sub(r"\b\d{4,5}\b", lambda number: ports[number[0]], file.read_text())
        # This provider is not used, but it must not be named either.
        text = text.replace("https://keycloak.example.com", site)
        file.write_text(text if file.name == "Tiltfile" else loopback.confined(text))

    tilt = Tilt(checkout, ["--local"])
    assert (tilt.images, tilt.manifests.objects, tilt.workloads) == ({}, [], {})
    # The binary under test takes the place of the build.
    assert all((CHECKOUT / path).exists() for path in tilt.processes.pop("build")["watches"])
    (checkout / "target/debug").mkdir(parents=True)
    (checkout / "target/debug/doorward").symlink_to(BINARY)

    ready = {"build"}
    for name, resource in tilt.processes.items():
        assert set(resource["needs"]) <= ready
        assert all((checkout / path).exists() for path in resource["watches"])
        if resource["cmd"]:
            assert loopback.run(resource["cmd"], {}, checkout) == (0, "")
        if resource["serve"]:
            loopback.start(name, resource["serve"], resource["variables"], checkout)
            port, path = resource["probe"]["port"], resource["probe"].get("path")
            loopback.wait(
                name, lambda p=port, path=path: answers(p, path) if path else is_listening(p)
            )
        ready.add(name)

    for name in [*SERVICES, "identity"]:
        assert "target/debug/doorward" in tilt.processes[name]["watches"]
    browser = Browser(loopback)
    # A cookie makes pages ask login-edge.
    browser.cookies["doorward"] = "stale"
    assert browser.open(f"{site}/").status == 200
    # A default build lacks this page, but it is login-edge that must say so.
    has_role_picker = b"Development login" in Path(BINARY).read_bytes()
    status = 200 if has_role_picker else 404
    assert browser.open(f"{site}/dev-login").status == status
    ops = tilt.processes["login-edge"]["probe"]["port"]
    assert f'status="{status}"' in browser.open(f"http://127.0.0.1:{ops}/metrics").body
    assert json.loads(browser.open(f"{site}/auth/self").body)["code"] == "AUTHENTICATION_REQUIRED"

    form = browser.open(f"{site}/protected")
    if has_role_picker:
        form = browser.submit(form, provider="yes")
    password = (checkout / "secrets/user-password").read_text()
    page = browser.submit(form, username="editor", password=password)
    assert (page.url, page.status) == (f"{site}/protected", 200)
    assert json.loads(browser.open(f"{site}/auth/self").body)["roles"] == ["Standard", "Edit"]


@pytest.mark.parametrize(
    ("file", "text", "variables"),
    [
        ("secrets/local/Oidc__ClientSecret", "mine", {}),
        ("secrets/local/oidc__clientprivatekey", "mine", {}),
        ("configs/oidc.json", '{"Oidc": {"ClientAssertionFile": "token"}}', {}),
        ("secrets/local/Session__Keys", "mine", {"DOORWARD_Oidc__ClientSecret": "mine"}),
    ],
)
def test_tilt_up_local_leaves_a_developers_own_provider_alone(
    checkout: Path, file: str, text: str, variables: dict[str, str]
) -> None:
    for _ in range(2):
        assert "identity" in Tilt(checkout, ["--local"]).processes
    (checkout / file).parent.mkdir(exist_ok=True)
    (checkout / file).write_text(text)

    tilt = Tilt(checkout, ["--local"], variables)
    assert str(Path(file).parent) in tilt.watched
    assert "identity" not in tilt.processes
    for resource in tilt.processes.values():
        assert set(resource["needs"]) <= set(tilt.processes)
        assert not any(re.search("Oidc|Session", name) for name in resource["variables"])


def test_both_modes_have_the_same_realm() -> None:
    in_cluster = json.loads(
        overlay("dev-identity")
        .files("identity", "config")["identity.json"]
        .replace("login-edge", "127.0.0.1")
    )
    del in_cluster["Identity"]["Realms"][0]["InternalHosts"]
    assert json.loads((CHECKOUT / "k8s/tilt/identity.json").read_text()) == in_cluster


def test_keycloak_is_refused_without_a_cluster(checkout: Path) -> None:
    with pytest.raises(starlark.StarlarkError, match="needs a cluster"):
        Tilt(checkout, ["--local", "--keycloak"])


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        ('k8s_resource("pages", port_forward = [])', "unexpected keyword"),
        ('port_forward("8080", 8080)', "local_port cannot be"),
        ('local_resource("a", "b", readiness_probe = tcp_socket_action(1))', "cannot be"),
        ('k8s_deploy("pages")', "not found"),
    ],
)
def test_a_wrong_call_fails_the_evaluation(tmp_path: Path, call: str, complaint: str) -> None:
    (tmp_path / "Tiltfile").write_text(call)
    with pytest.raises(starlark.StarlarkError, match=complaint):
        Tilt(tmp_path, [])
