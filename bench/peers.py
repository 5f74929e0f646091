"""The servers that checks are measured beside."""

import asyncio
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

import yaml

from bench.workload import Check
from tests.harness.api import eventually
from tests.harness.processes import ROOT, environment

CERBOS = "@cerbos/cerbos-linux-x64"
CERBOS_VERSION = "0.55.0"

_POLICY = {
    "apiVersion": "api.cerbos.dev/v1",
    "resourcePolicy": {
        "version": "default",
        "resource": "item",
        "rules": [
            {
                "actions": ["*"],
                "effect": "EFFECT_ALLOW",
                "roles": ["user"],
                "condition": {"match": {"expr": "hasIntersection(P.attr.principals, R.attr.acl)"}},
            }
        ],
    },
}


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@asynccontextmanager
async def listening(command: Sequence[object], port: int, **env: str) -> AsyncIterator[str]:
    def accepts() -> bool:
        assert process.returncode is None, command
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    process = await asyncio.create_subprocess_exec(
        *map(str, command), env=environment(**env), stdout=subprocess.DEVNULL
    )
    try:
        await eventually(accepts)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        await process.wait()


@asynccontextmanager
async def empty_handler() -> AsyncIterator[str]:
    port = free_port()
    async with listening([sys.executable, "-m", "bench.empty", port], port) as url:
        yield f"{url}/check"


@asynccontextmanager
async def cerbos(folder: Path) -> AsyncIterator[str]:
    cache = ROOT / ".cache" / f"cerbos-{CERBOS_VERSION}"
    binary = cache / "node_modules" / CERBOS / "cerbos-linux-x64"
    if not binary.exists():
        install = ["npm", "install", "--silent", "--no-package-lock", "--prefix", cache, f"{CERBOS}@{CERBOS_VERSION}"]
        await asyncio.to_thread(subprocess.run, install, check=True)
    (folder / "policies").mkdir(exist_ok=True)
    (folder / "policies/item.yaml").write_text(yaml.safe_dump(_POLICY))
    port = free_port()
    settings = {
        "server": {"httpListenAddr": f"127.0.0.1:{port}", "grpcListenAddr": f"127.0.0.1:{free_port()}"},
        "storage": {"driver": "disk", "disk": {"directory": str(folder / "policies"), "watchForChanges": False}},
        "telemetry": {"disabled": True},
    }
    (folder / "cerbos.yaml").write_text(yaml.safe_dump(settings))
    command = [binary, "server", "--log-level=error", f"--config={folder / 'cerbos.yaml'}"]
    async with listening(command, port, CERBOS_NO_TELEMETRY="1") as url:
        yield f"{url}/api/check/resources"


def cerbos_request(check: Check) -> dict[str, object]:
    """Cerbos stores no rules, so it is handed the caller's groups and the subjects that hold the action."""
    principal = {"id": check.principals[0], "roles": ["user"], "attr": {"principals": check.principals}}
    resource = {"kind": "item", "id": check.body["resource"], "attr": {"acl": check.acl}}
    return {"principal": principal, "resources": [{"actions": [check.body["action"]], "resource": resource}]}
