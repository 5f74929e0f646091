"""Kii's own JavaScript SDK against a live server. Its licence is proprietary, so it is never committed."""

import asyncio
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.harness.processes import ROOT

VERSION = "2.4.19"


def run(program, *arguments):
    assert shutil.which(program), f"{program} must be on the PATH: install Node.js 18 or later"
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="session")
def sdk():
    folder = ROOT / ".cache" / f"kii-cloud-sdk-{VERSION}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        # Moved into place whole, so that an interrupted install is not taken for a finished one.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            flags = "--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"
            run("npm", "install", "--prefix", f"{scratch}/sdk", *flags, f"kii-cloud-sdk@{VERSION}")
            Path(scratch, "sdk").rename(folder)
    return folder / "node_modules" / "kii-cloud-sdk"


async def test_the_sdk_runs_its_flows_and_the_native_check_agrees(sdk, start_server, database_url):
    server = await start_server("--database-url", database_url)
    app = await server.api.create_app(open_registration=True)
    flows = Path(__file__).with_name("kii_flows.js")
    group = (await asyncio.to_thread(run, "node", flows, sdk, f"{server.url}/kii/api", app.id, app.secret)).strip()

    for subject, action, topic, allowed in [
        ("user:_I_am_a_supervisor_", "publish", f"groups/{group}/topics/GroupTopic", True),
        ("thing:lamp", "subscribe", f"groups/{group}/topics/GroupTopic", True),
        ("user:bob", "publish", f"groups/{group}/topics/GroupTopic", False),
        ("user:bob", "subscribe", "users/ann/topics/MyTODO", True),
        ("thing:lamp", "subscribe", "users/ann/topics/MyTODO", True),
        (None, "publish", "users/ann/topics/MyTODO", False),
        ("user:ann", "subscribe", "things/lamp/topics/state", False),
        ("user:bob", "publish", "things/lamp/topics/state", True),
        ("user:bob", "publish", "news", True),
        ("user:ann", "publish", "news", False),
    ]:
        assert await app.allows(subject, action, f"topic:{topic}") == allowed, (subject, action, topic)
