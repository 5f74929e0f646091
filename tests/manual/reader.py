"""Follows a page as its reader would: block by block, in real shells, on loopback."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path

from tests.harness.api import eventually
from tests.harness.processes import ROOT, environment
from tests.integration.programs import free_ports
from tests.manual.likeness import is_json_shown, is_shown
from tests.manual.pages import blocks
from tests.manual.terminal import open_terminal


class Reader(AsyncExitStack):
    """Leaving it ends every process that the page started.

    Each port after `127.0.0.1:`, and each of `ports` wherever it stands, becomes a free one, or the one that `moved`
    has for it. `replacing` changes other text. With `installed`, the tests' own `grantlog` and `python` are at hand.
    """

    def __init__(self, folder, *, ports=(), moved=None, replacing=None, env=None, installed=True):
        super().__init__()
        self.folder, self._replacing = folder, replacing or {}
        self._ports = re.compile("|".join([r"(?<=127\.0\.0\.1:)\d+", *(rf"\b{port}\b" for port in ports)]))
        self._moved, self._free = dict(moved or {}), iter(free_ports(20))
        listen = f"127.0.0.1:{0 if 8080 in self._moved else self.port(8080)}"
        self._env = environment(GRANTLOG_LISTEN=listen, PYTHONUNBUFFERED="1", **env or {})
        if installed:
            self._env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{self._env['PATH']}"
        else:
            del self._env["PYTHONPATH"]
        self.terminal = self.left_running = None

    def port(self, number):
        if number not in {*self._moved, *self._moved.values()}:
            self._moved[number] = next(self._free)
        return self._moved.get(number, number)

    def local(self, text):
        for old, new in {"0.0.0.0:": "127.0.0.1:", **self._replacing}.items():
            text = text.replace(old, str(new))
        return self._ports.sub(lambda port: str(self.port(int(port[0]))), text)

    def clone(self):
        """Makes the folder a fresh clone of the work tree, with the ports in `examples/` moved."""
        listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0")[:-1]:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, self.folder / name)
            if name.startswith("examples/"):
                (self.folder / name).write_text(self.local((ROOT / name).read_text()))

    async def follow(self, page):
        self.terminal = self.terminal or await self._open()
        for block in blocks(page):
            if block.is_followed:
                await getattr(self, f"_{block.kind}")(block)

    async def _open(self):
        return await self.enter_async_context(open_terminal(self.folder, self._env))

    def _typed(self, text):
        text = self.local(text)
        for host in re.findall(r"\w://(?:[^/@\s]*@)?+([\w.-]+)", text):
            assert re.fullmatch(r"127\.0\.0\.1|localhost|.*\.example", host), f"replace {host}, which is not loopback"
        return text

    async def _run(self, block, commands):
        status = await self.terminal.run(self._typed(commands), stop_at_failure="fails" not in block.marks)
        assert bool(status) == ("fails" in block.marks), f"{block.where}: status {status}\n{self.terminal.output}"

    async def _sh(self, block):
        await self._run(block, block.text)

    async def _python(self, block):
        await self._run(block, f"python - <<'END'\n{block.text}END\n")

    async def _file(self, block):
        await self._run(block, f"cat > {shlex.quote(block.marks['file'])} <<'END'\n{block.text}END\n")

    async def _commands(self, block):
        values = json.loads("[" + re.sub(r"\}\n\{", "},{", block.text) + "]")
        body = json.dumps(values[0] if "commands" in values[0] else {"commands": values})
        curl = 'curl -H "Authorization: Bearer $(cat .grantlog/admin.key)"'
        await self._run(block, f"{curl} 127.0.0.1:8080/v1/apps/demo/commands -d {shlex.quote(body)}")

    async def _console(self, block):
        for command, shown in block.steps:
            status = await self.terminal.run(self._typed(command), stop_at_failure=False)
            printed = self.terminal.output
            assert is_shown(self.local(shown), printed), f"{block.where}: {command}\n{printed}"
            assert not status or shown.strip(" .…\n"), f"{block.where}: {command} failed\n{printed}"

    async def _output(self, block):
        alike = is_json_shown if block.language == "json" else is_shown
        assert alike(self.local(block.text), self.terminal.output), f"{block.where}\n{self.terminal.output}"

    async def _until(self, block):
        self.left_running = await self._open()
        self.left_running.type(self._typed(block.text))
        await self._wait(block, lambda printed: block.marks["until"] in printed)

    async def _meanwhile(self, block):
        await self._wait(block, lambda printed: is_shown(f"...\n{self.local(block.text)}...", printed))

    async def _wait(self, block, is_there):
        terminal = self.left_running
        try:
            await eventually(lambda: is_there(terminal.output) or terminal.has_failed, 300)
        finally:
            assert is_there(terminal.output), f"{block.where}\n{terminal.output}"
