"""Evaluates a Tiltfile without Tilt.

Each builtin takes its parameters' names, order and types from https://docs.tilt.dev/api.html. Those
that the Tiltfile has no use for are left out, and what would follow them is keyword-only: so a call
that passes here is valid in Tilt. `cmd` is optional, as it is in Tilt's source.
"""

import inspect
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from types import UnionType
from typing import Any, NewType, Union, get_args, get_origin

import starlark
import yaml

from manifests import CHECKOUT, Manifests, Object, kustomize

# Starlark sees these as dictionaries with a `type`.
Link = NewType("Link", dict)
PortForward = NewType("PortForward", dict)
Probe = NewType("Probe", dict)
HTTPGetAction = NewType("HTTPGetAction", dict)
TCPSocketAction = NewType("TCPSocketAction", dict)

Words = str | list[str]
Links = str | Link | list[str | Link]


class Tilt:
    def __init__(
        self, folder: Path, flags: list[str], variables: dict[str, str] | None = None
    ) -> None:
        self._folder, self._flags = folder, flags
        self._variables = {"PATH": os.environ["PATH"]} | (variables or {})
        self._defined_flags: list[str] = []
        self.images: dict[str, str] = {}
        self.manifests = Manifests([])
        self.watched: list[str] = []
        self.workloads: dict[str, Object] = {}
        self.processes: dict[str, Object] = {}

        module = starlark.Module()
        for name, method in inspect.getmembers(self, inspect.ismethod):
            if not name.startswith("_"):
                module.add_callable(name, checked(method))
        extensions = [starlark.LibraryExtension.StructType, starlark.LibraryExtension.Print]
        builtins = starlark.Globals.extended_by(extensions)
        dialect = starlark.Dialect.standard()
        dialect.enable_top_level_stmt = True
        prelude = "config = struct(define_bool = config_define_bool, parse = config_parse)"
        for source in [prelude, (folder / "Tiltfile").read_text()]:
            starlark.eval(module, starlark.parse("Tiltfile", source, dialect), builtins)

    def config_define_bool(self, name: str, *, usage: str = "") -> None:
        self._defined_flags.append(name)

    def config_parse(self) -> dict[str, bool]:
        given = {flag.removeprefix("--"): True for flag in self._flags}
        assert set(given) <= set(self._defined_flags)
        return given

    def docker_build(self, ref: str, context: str, build_args: dict[str, str]) -> None:
        assert all(f"\nARG {name}=" in (CHECKOUT / "Dockerfile").read_text() for name in build_args)
        self.images[ref] = context

    def encode_yaml(self, obj: dict) -> str:
        return yaml.safe_dump(obj)

    def http_get_action(
        self, port: int, host: str = "localhost", *, path: str = ""
    ) -> HTTPGetAction:
        return {"type": "HTTPGetAction", "port": port, "host": host, "path": path}

    def k8s_resource(
        self,
        workload: str,
        *,
        port_forwards: list[PortForward] | None = None,
        resource_deps: list[str] | None = None,
        links: Links = "",
    ) -> None:
        self.workloads[workload] = {"forwards": port_forwards or [], "needs": resource_deps or []}

    def k8s_yaml(self, text: str, /) -> None:
        self.manifests.objects.extend(yaml.safe_load_all(text))

    def kustomize(self, pathToDir: str) -> str:
        return kustomize(self._folder / pathToDir)

    def link(self, url: str, name: str) -> Link:
        return {"type": "Link", "url": url}

    def local(self, command: list[str], quiet: bool = False, *, echo_off: bool = False) -> str:
        return subprocess.check_output(
            command, cwd=self._folder, env=self._variables, text=True, timeout=30
        )

    def local_resource(
        self,
        name: str,
        cmd: Words = "",
        deps: list[str] | None = None,
        *,
        resource_deps: list[str] | None = None,
        serve_cmd: Words = "",
        links: Links = "",
        serve_env: dict[str, str] | None = None,
        readiness_probe: Probe | None = None,
    ) -> None:
        assert cmd or serve_cmd
        assert name not in self.processes
        self.processes[name] = {
            "cmd": ["sh", "-c", cmd] if cmd and isinstance(cmd, str) else cmd,
            "serve": ["sh", "-c", serve_cmd]
            if serve_cmd and isinstance(serve_cmd, str)
            else serve_cmd,
            "variables": serve_env or {},
            "watches": deps or [],
            "needs": resource_deps or [],
            "probe": readiness_probe,
        }

    def port_forward(
        self, local_port: int, container_port: int, name: str = "", *, host: str = "localhost"
    ) -> PortForward:
        return {"type": "PortForward", "from": f"{host}:{local_port}", "to": container_port}

    def probe(
        self,
        *,
        period_secs: int = 10,
        http_get: HTTPGetAction | None = None,
        tcp_socket: TCPSocketAction | None = None,
    ) -> Probe:
        (action,) = filter(None, [http_get, tcp_socket])
        return action | {"type": "Probe"}

    def read_file(self, file_path: str) -> str:
        return (self._folder / file_path).read_text()

    def tcp_socket_action(self, port: int, host: str = "localhost") -> TCPSocketAction:
        return {"type": "TCPSocketAction", "port": port, "host": host}

    def watch_file(self, file_path: str) -> None:
        self.watched.append(file_path)


def checked(builtin: Callable[..., object]) -> Callable[..., object]:
    signature = inspect.signature(builtin)

    def call(*args: object, **kwargs: object) -> object:
        for name, value in signature.bind(*args, **kwargs).arguments.items():
            if not fits(value, signature.parameters[name].annotation):
                raise TypeError(f"{builtin.__name__}: {name} cannot be {value!r}")
        return builtin(*args, **kwargs)

    return call


def fits(value: object, kind: Any) -> bool:  # noqa: ANN401
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return any(fits(value, part) for part in parts)
    if origin is list:
        return isinstance(value, list) and all(fits(item, parts[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(fits(item, parts[1]) for item in value.values())
    if isinstance(kind, NewType):
        return isinstance(value, dict) and value.get("type") == kind.__name__
    return type(value) is kind
