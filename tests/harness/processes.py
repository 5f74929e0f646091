"""`grantlog` as real processes."""

import asyncio
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from tests.harness.api import ADMIN_KEY, ENCRYPTION_KEY, eventually
from tests.harness.forked_cli import run_forked

ROOT = Path(__file__).parents[2]
GRANTLOG = [sys.executable, "-m", "service"]
KEYS = {"GRANTLOG_ADMIN_KEY": ADMIN_KEY, "GRANTLOG_ENCRYPTION_KEY": ENCRYPTION_KEY}


def environment(**more):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("GRANTLOG_")}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # Or else each of hundreds of processes compiles the whole product.
    return {**inherited, "PYTHONPATH": str(ROOT), **more}


async def run_cli(*arguments, cwd=None, input=None, program=GRANTLOG, **env):
    """Run a client command. Pass GRANTLOG_URL or a `cwd` with a data folder, to keep it on the test's server."""
    command = [*program, *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 120, "input": input or ""}
    return await asyncio.to_thread(subprocess.run, command, cwd=cwd, env=environment(**env), **options)


async def run_cli_quickly(*arguments, cwd, input=None, **env):
    """As `run_cli`, but forked unless the environment has more than Grantlog's own variables."""
    if not all(name.startswith("GRANTLOG_") for name in env):
        return await run_cli(*arguments, cwd=cwd, input=input, **env)
    return await run_forked(arguments, cwd, input or "", environment(**env))


class Server:
    """`grantlog serve` in `folder`, on a free loopback port unless `listen` is given."""

    def __init__(self, folder, *arguments, listen="127.0.0.1:0", env=KEYS, command=GRANTLOG, **options):
        self.url = None
        self._children = []
        self._output = Path(folder) / f"server-{os.urandom(4).hex()}.out"
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*command, "serve", "--listen", listen, *map(str, arguments)],
                cwd=folder,
                env=environment(**env),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **options,
            )

    @property
    def output(self):
        return self._output.read_text()

    async def ready(self, seconds=120):
        def announced():
            assert self.process.poll() is None, self.output
            return re.search(r"listening on (\S+)\n.*admin key", self.output)

        self.url = (await eventually(announced, seconds))[1]
        self._children = psutil.Process(self.process.pid).children()
        return self

    async def exit_status(self):
        return await asyncio.to_thread(self.process.wait, 120)

    async def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return await self.exit_status()

    async def close(self):
        """End it, and any child that it left behind when it was killed."""
        self.process.send_signal(signal.SIGCONT)
        await self.stop()
        for child in self._children:
            with suppress(psutil.NoSuchProcess):
                child.send_signal(signal.SIGINT)
