"""Runs pg_dump and pg_restore on any database that a node could reach."""

import asyncio
import os
import re
import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from grantlog.storage.database import APPLICATION, FAILURES, Connection, open_session
from grantlog.storage.postgres.dialer import Dialer, first_usable
from grantlog.storage.postgres.failures import explain
from grantlog.storage.postgres.settings import Settings
from grantlog.storage.postgres.tunnel import lent
from grantlog.storage.secret_table import KEY_PROBE
from service.runtime.embedded_postgres import bundled_programs

_CONNECT_SECONDS = 5


class DumpFailed(Exception):
    """Its text says why, and holds no password."""


def dump(url: str, file: BinaryIO) -> None:
    """Write one snapshot, in pg_dump's custom format. A restore revives no session and no erased decision."""
    left_out = [f"--exclude-table-data=grantlog_{tables}" for tables in ("sessions", "decision*")]
    # Without --file it appends, and so cannot go back to fill in the table of contents.
    _run(
        url,
        lambda server: _programs("pg_dump", server)[0],
        ["--format=custom", "--no-sync", *left_out, "--file=/dev/fd/1"],
        file,
    )


def load(url: str, file: Path) -> None:
    """All or nothing."""

    def reader(server: int) -> Path:
        programs = _programs("pg_restore", server)
        return next((each for each in programs if _ask(each, "--list", file.resolve()) is not None), programs[-1])

    _run(url, reader, ["--single-transaction", "--no-owner", "--no-acl", str(file.resolve())], None)


def key_probe(file: Path) -> bytes | None:
    """The secret that shows which key is that of the database in this dump."""
    start = "\t".join((*KEY_PROBE, r"\\x"))  # As COPY writes the row.
    complaint = ""
    for program in reversed(_programs("pg_restore", 0)):
        command: list[str | Path] = [program, "--data-only", "--table=grantlog_secrets", "--file=-", file.resolve()]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=_environment(), errors="replace"
        ) as process:
            assert process.stdout is not None and process.stderr is not None
            probes = [line.removeprefix(start) for line in process.stdout if line.startswith(start)]
            complaint = complaint or process.stderr.read().strip()
        if process.returncode == 0:
            return bytes.fromhex(probes[0]) if probes else None
    raise DumpFailed(complaint or "pg_restore failed")


def _programs(name: str, server: int) -> list[Path]:
    """Those that suit a server of this major version, nearest first: later ones write SQL that it may not take."""
    found = [(version, folder / name) for version, folder in bundled_programs().items()]
    if (path := shutil.which(name)) and (version := re.search(r"\) (\d+)", _ask(Path(path), "--version") or "")):
        found.append((int(version[1]), Path(path)))
    if suitable := [program for major, program in sorted(found, key=lambda each: each[0]) if major >= server]:
        return suitable
    recent = f" of PostgreSQL {server} or later" if server else ""
    raise DumpFailed(f"no {name}{recent} is on PATH; install PostgreSQL's client programs")


def _ask(program: Path, *arguments: str | Path) -> str | None:
    """What it prints, or None if it fails."""
    with suppress(OSError, subprocess.CalledProcessError):
        command = [program, *arguments]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, env=_environment(), errors="replace")
    return None


def _environment() -> dict[str, str]:
    """No PG* variable: they have had their say in the session that the program is lent."""
    return {name: os.environ[name] for name in ("PATH", "LD_LIBRARY_PATH") if name in os.environ}


def _run(url: str, choose: Callable[[int], Path], arguments: list[str], output: BinaryIO | None) -> None:
    async def reach(dialer: Dialer) -> tuple[Dialer, Connection]:
        return dialer, await open_session(dialer)

    async def run() -> None:
        dialer, connection = await first_usable(Settings(url), reach, _CONNECT_SECONDS)
        try:
            # Under a node's name, the nodes would end a dump that waits for a slow disk.
            await connection.execute(f"SET application_name = '{APPLICATION} backup'; SET bytea_output = hex")
            program = choose(connection.get_server_version().major)
            async with lent(dialer.login) as way_in:
                await _finish(program, [f"--dbname={way_in}", *arguments], output)
        finally:
            connection.terminate()

    try:
        asyncio.run(run())
    except FAILURES as failure:
        raise DumpFailed(explain(failure)) from None


async def _finish(program: Path, arguments: list[str], output: BinaryIO | None) -> None:
    process = await asyncio.create_subprocess_exec(
        program, *arguments, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE, env=_environment()
    )
    try:
        _, complaint = await process.communicate()
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
    if process.returncode:
        raise DumpFailed(complaint.decode(errors="replace").strip() or f"{program.name} failed")
