"""`grantlog backup`."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from service.cli.database import embedded_url
from service.cli.root import Failure, cli
from service.data_folder import DEFAULT_DATA_DIR, DataFolder, read_line

_DUMP = "grantlog.dump"

_data_dir = click.option(
    "--data-dir", envvar="GRANTLOG_DATA_DIR", default=DEFAULT_DATA_DIR, metavar="DIR", help="Default .grantlog."
)


@cli.group("backup")
def backups() -> None:
    """Back up and restore the embedded database and the keys."""


@backups.command()
@click.argument("backup", type=click.Path(path_type=Path))
@_data_dir
def create(backup: Path, data_dir: str) -> None:
    """Copy the embedded database and the keys into the new folder BACKUP. The server may be running."""
    folder = DataFolder(data_dir)
    if backup.exists():
        raise Failure(f"{backup} exists; name a new folder")
    if not folder.postgres.exists():
        raise Failure(f"{folder.path} holds no database; back up an external one with pg_dump")
    with _built_aside(backup) as draft, embedded_url(folder.postgres) as url:
        _run("pg_dump", "--format=custom", f"--file={draft / _DUMP}", f"--dbname={url}")
        (draft / _DUMP).chmod(0o600)
        _copy_keys(folder, DataFolder(str(draft)))
    click.echo(f"Backed up {folder.path} to {backup}")
    _name_absent_keys(DataFolder(str(backup)))


@backups.command()
@click.argument("backup", type=click.Path(exists=True, file_okay=False, path_type=Path))
@_data_dir
def restore(backup: Path, data_dir: str) -> None:
    """Make a data folder from the folder BACKUP. It never overwrites a database or a key."""
    folder = DataFolder(data_dir)
    if folder.postgres.exists():
        raise Failure(f"{folder.path} holds a database; move it away, or give another --data-dir")
    if not (backup / _DUMP).is_file():
        raise Failure(f"{backup} holds no {_DUMP}")
    with _built_aside(folder.postgres, inner="postgres") as draft:
        with embedded_url(draft) as url:
            _run("pg_restore", "--single-transaction", "--no-owner", "--no-acl", f"--dbname={url}", str(backup / _DUMP))
        _copy_keys(DataFolder(str(backup)), folder)
    click.echo(f"Restored {backup} to {folder.path}\nWhatever was revoked after the backup is allowed again.")
    _name_absent_keys(folder)


@contextmanager
def _built_aside(target: Path, inner: str = "") -> Iterator[Path]:
    """A private draft that becomes `target` only if the block succeeds, so half a copy never passes for a whole."""
    try:
        target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".draft-", dir=target.parent)).resolve()
        try:
            yield scratch / inner
            (scratch / inner).rename(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise Failure(f"cannot use {error.filename or target}: {error.strerror}") from None


def _run(program: str, *arguments: str) -> None:
    from service.embedded import BINARIES

    done = subprocess.run([BINARIES / program, *arguments], capture_output=True, text=True, errors="replace", env={})
    if done.returncode:
        raise Failure(done.stderr.strip() or f"{program} failed")


def _copy_keys(source: DataFolder, target: DataFolder) -> None:
    for key in (source.admin_key_file, source.encryption_key_file):
        copy = target.path / key.name
        if key.exists() and not copy.exists():
            with open(os.open(copy, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                file.write(key.read_bytes())
                file.flush()
                os.fsync(file.fileno())
        elif key.exists() and read_line(key) != read_line(copy):
            raise Failure(f"{copy} is not the backup's key; move it away")


def _name_absent_keys(folder: DataFolder) -> None:
    if not folder.encryption_key_file.exists():
        click.echo("It holds no encryption key. Keep GRANTLOG_ENCRYPTION_KEY: no server starts without it.", err=True)
