"""The command line in a process of its own, forked from one that has loaded it. Loading is most of what a run costs."""

import asyncio
import multiprocessing
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__, "service.cli.commands", "rich.console", "rich.table"])


async def run_forked(arguments, cwd, input, env):
    """As `subprocess.run` with text and captured output. `env` must hold nothing that Python reads as it starts."""
    return await asyncio.to_thread(_run, [*map(str, arguments)], cwd, input, env)


def _run(arguments, cwd, input, env):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        reading, writing = _context.Pipe(duplex=False)
        process = _context.Process(target=_main, args=(arguments, cwd, env, reading, outputs))
        process.start()
        reading.close()
        with writing, suppress(BrokenPipeError), open(writing.fileno(), "w", closefd=False) as pipe:
            pipe.write(input)
        process.join(120)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, 120)
        return subprocess.CompletedProcess(arguments, process.exitcode, *(file.read_text() for file in outputs))


def _main(arguments, cwd, env, reading, outputs):
    from service.cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    os.dup2(reading.fileno(), 0)
    sys.stdin = open("/dev/stdin", opener=lambda *_: 0)  # noqa: SIM115
    sys.stdin.buffer.raw.name = "<stdin>"
    for number, file in enumerate(outputs, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["grantlog", *arguments]
    main()
