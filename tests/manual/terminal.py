"""A shell that keeps its folder and variables from one command to the next."""

import asyncio
import os
import shlex
import signal
import subprocess
from contextlib import asynccontextmanager, suppress

import psutil

from tests.harness.cluster import scratch_folder


class Terminal:
    def __init__(self, shell, files):
        self._shell, self._script, self._output = shell, files / "script", files / "output"

    @property
    def output(self):
        """Both streams of the latest commands."""
        return self._output.read_text()

    def type(self, commands, stop_at_failure=True):
        self._script.write_text(commands)
        self._output.write_text("")
        script, output = shlex.quote(str(self._script)), shlex.quote(str(self._output))
        option = "-e" if stop_at_failure else "+e"
        self._shell.stdin.write(
            f"set {option} -o pipefail; . {script} < /dev/null >> {output} 2>&1; echo $?\n".encode()
        )

    async def run(self, commands, stop_at_failure=True):
        """The exit status. A failure that stops the commands ends the shell too."""
        self.type(commands, stop_at_failure)
        async with asyncio.timeout(400):
            return int(await self._shell.stdout.readline() or await self._shell.wait())

    @property
    def has_failed(self):
        return self._shell.returncode is not None

    async def close(self):
        """Ends the shell and all that it started. It leads a process group, which also finds the orphans."""
        started = []
        for process in psutil.process_iter():
            with suppress(ProcessLookupError):
                started += [process] * (os.getpgid(process.pid) == self._shell.pid != process.pid)
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGTERM)
        await self._shell.wait()
        for survivor in (await asyncio.to_thread(psutil.wait_procs, started, 30))[1]:
            with suppress(psutil.NoSuchProcess):
                survivor.kill()


@asynccontextmanager
async def open_terminal(folder, env):
    with scratch_folder() as files:
        (files / ".curlrc").write_text("silent\nshow-error\nfail-with-body\n")
        env = {**env, "CURL_HOME": str(files), "XDG_CONFIG_HOME": str(files), "no_proxy": "127.0.0.1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        shell = await asyncio.create_subprocess_exec("bash", cwd=folder, env=env, start_new_session=True, **pipes)
        terminal = Terminal(shell, files)
        try:
            yield terminal
        finally:
            await terminal.close()
