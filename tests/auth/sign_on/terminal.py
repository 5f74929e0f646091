"""`grantlog login` as a process that waits for a browser."""

import asyncio
import subprocess
from contextlib import asynccontextmanager

from tests.harness.processes import GRANTLOG, environment


@asynccontextmanager
async def logging_in(folder, **env):
    """Yields the process, and the link that it prints."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [*GRANTLOG, "login", "--no-browser"]
    process = await asyncio.create_subprocess_exec(*command, cwd=folder, env=environment(**env), **pipes)
    try:
        async with asyncio.timeout(120):
            said = (await process.stderr.readline()).decode()
            assert said.startswith("Sign in at "), said
            yield process, said.split()[-1]
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
