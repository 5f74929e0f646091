"""`grantlog` as real processes."""

import asyncio
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import psutil

from tests.harness.api import ADMIN_KEY, ENCRYPTION_KEY, eventually

ROOT = Path(__file__).parents[2]
GRANTLOG = [sys.executable, "-m", "service"]
KEYS = {"GRANTLOG_ADMIN_KEY": ADMIN_KEY, "GRANTLOG_ENCRYPTION_KEY": ENCRYPTION_KEY}

warm = None
"""`WarmProcesses` to fork from, during a test. The benchmark has none, since it measures start-up and memory."""


def environment(**more):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("GRANTLOG_")}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # Or else each of hundreds of processes compiles the whole product.
    return {**inherited, "PYTHONPATH": str(ROOT), **more}


def _start(program, arguments, **options):
    """Forked where that makes no difference, and otherwise a new Python."""
    arguments = [*map(str, arguments)]
    is_plain = program == GRANTLOG and options.keys() == {"cwd", "env", "stdin", "stdout", "stderr"}
    if warm and is_plain and warm.can_run_with(options["env"]):
        return warm.start(arguments, **options)
    return subprocess.Popen([*program, *arguments], **options)


async def run_cli(*arguments, cwd=None, input=None, program=GRANTLOG, **env):
    """Run a client command. Pass GRANTLOG_URL or a `cwd` with a data folder, to keep it on the test's server."""
    return await asyncio.to_thread(_run, program, arguments, cwd, input or "", environment(**env))


def _run(program, arguments, cwd, input, env):
    with TemporaryFile("w+") as stdout, TemporaryFile("w+") as stderr:
        reading, writing = os.pipe()
        with suppress(BrokenPipeError), open(writing, "w") as pipe:
            with open(reading) as stdin:
                process = _start(program, arguments, cwd=cwd, env=env, stdin=stdin, stdout=stdout, stderr=stderr)
            pipe.write(input)
        try:
            status = process.wait(120)
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(arguments, status, stdout.read(), stderr.read())


class Server:
    """`grantlog serve` in `folder`, on a free loopback port unless `listen` is given."""

    def __init__(self, folder, *arguments, listen="127.0.0.1:0", env=KEYS, command=GRANTLOG, **options):
        self.url = None
        self._children = []
        self._output = Path(folder) / f"server-{os.urandom(4).hex()}.out"
        with self._output.open("w") as output, open(os.devnull) as nothing:
            self.process = _start(
                command,
                ["serve", "--listen", listen, *arguments],
                cwd=folder,
                env=environment(**env),
                stdin=nothing,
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
