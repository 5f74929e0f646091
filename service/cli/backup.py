"""`grantlog backup`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from service.cli.database import database_url, embedded_url
from service.cli.options import server_options
from service.cli.root import Failure
from service.runtime.data_folder import DataFolder, adopt, read_line, sync_folder
from service.runtime.startup import CannotStart

if TYPE_CHECKING:
    from service.config import Config
    from service.runtime.keys import KeyCheck

_KEEP_THE_KEY = "It holds no encryption key. Keep GRANTLOG_ENCRYPTION_KEY: no server starts without it."


@click.group("backup")
def backups() -> None:
    """Back up and restore the database and the keys."""


@backups.command()
@click.argument("backup", type=click.Path(path_type=Path))
@server_options
def create(backup: Path, file: str | None, **flags: Any) -> None:
    """Copy the database and the data folder's keys. BACKUP is a new folder. The server may be running."""
    from service.runtime import drafts, dumps
    from service.runtime.keys import SETTING, key_check

    with _reported(backup):
        config, folder = _settings(file, flags)
        external = None if _flags_name_a_folder() and folder.postgres.exists() else config.database_url
        if backup.exists():
            raise Failure(f"{backup} exists; name a new folder")
        with database_url(external, folder) as url, drafts.draft_in(backup.parent) as draft:
            check = key_check(url)
            if check.is_new and external:
                raise Failure("this database holds no Grantlog log")
            saved = DataFolder(str(draft))
            with drafts.new_file(saved.dump_file) as dump:
                dumps.dump(url, dump)
                if key_check(url).probe != check.probe:
                    raise Failure("the encryption key changed during the backup; run it again")
                # After an interrupted rotation, the database has the next key.
                key = next(filter(check.is_in, (folder.encryption_key_file, folder.next_encryption_key_file)), None)
            _copy_keys(folder.admin_key_file, key, saved)
            draft.rename(backup)
            sync_folder(backup.parent)
    click.echo(f"Backed up {'the database' if external else folder.path} to {backup}")
    setting_fits = _setting_fits(config, check)
    wrong = [SETTING] if setting_fits is False else []
    if key is None and folder.encryption_key_file.exists():
        wrong.append(f"{folder.encryption_key_file}, which was left out,")
    for source in wrong:
        click.echo(f"The key in {source} is not the database's.", err=True)
    if key is None and wrong and not setting_fits:
        raise Failure("the backup is of no use without the right encryption key; find that, and keep it")
    if key is None:
        click.echo(_KEEP_THE_KEY, err=True)


@backups.command()
@click.argument("backup", type=click.Path(exists=True, file_okay=False, path_type=Path))
@server_options
def restore(backup: Path, file: str | None, **flags: Any) -> None:
    """Make a data folder, or fill an empty database, from a backup. It never overwrites a log or a key."""
    with _reported(backup):
        config, folder = _settings(file, flags)
        external = None if _flags_name_a_folder() else config.database_url
        if external is None and folder.postgres.exists():
            raise Failure(f"{folder.path} holds a database; move it away, or give another --data-dir")
        saved = DataFolder(str(backup))
        if not saved.dump_file.is_file():
            raise Failure(f"{backup} holds no {saved.dump_file.name}")
        _refuse_to_replace(saved.admin_key_file, folder.admin_key_file)
        key = _key_to_restore(config, saved, folder)
        if external is None:
            _restore_embedded(saved, key, folder)
        else:
            _restore_external(external, saved, key, folder)
    click.echo(f"Restored {backup} to {'the database' if external else folder.path}")
    click.echo("Whatever was revoked after the backup is allowed again.")
    if not folder.encryption_key_file.exists():
        click.echo(_KEEP_THE_KEY, err=True)


def _restore_embedded(saved: DataFolder, key: Path | None, folder: DataFolder) -> None:
    from service.runtime import drafts, dumps

    with drafts.draft_in(folder.path) as draft:
        adopt(draft)
        with embedded_url(draft / "postgres") as url:
            dumps.load(url, saved.dump_file)
        _copy_keys(saved.admin_key_file, key, folder)
        (draft / "postgres").rename(folder.postgres)
        sync_folder(folder.path)


def _restore_external(url: str, saved: DataFolder, key: Path | None, folder: DataFolder) -> None:
    from service.runtime import dumps
    from service.runtime.keys import key_check

    if not key_check(url).is_new:
        raise Failure("a node has started on this database; restore into an empty one")
    _copy_keys(saved.admin_key_file, key, folder)
    dumps.load(url, saved.dump_file)


def _key_to_restore(config: "Config", saved: DataFolder, folder: DataFolder) -> Path | None:
    """The backup's key file, if it opens the dump. Refuses if there are keys at hand and none of them does."""
    from service.runtime import dumps
    from service.runtime.keys import SETTING, KeyCheck

    check = KeyCheck(dumps.key_probe(saved.dump_file), is_new=False)
    theirs, ours = saved.encryption_key_file, folder.encryption_key_file
    if ours.exists() and not check.is_in(ours):
        raise Failure(f"{ours} is not the backup's key; move it away")
    setting_fits = _setting_fits(config, check)
    wrong = [SETTING] if setting_fits is False else []
    if theirs.exists() and not check.is_in(theirs):
        wrong.append(str(theirs))
    if wrong and not (setting_fits or ours.exists() or check.is_in(theirs)):
        raise Failure(
            f"the backup's secrets are encrypted with another key than that in {' or '.join(wrong)};"
            " set GRANTLOG_ENCRYPTION_KEY to the right one, or take the wrong one away to restore without a key"
        )
    for source in wrong:
        click.echo(f"The key in {source} is not the database's. Do not use it.", err=True)
    return theirs if check.is_in(theirs) else None


def _setting_fits(config: "Config", check: "KeyCheck") -> bool | None:
    """None if no key is set."""
    return check.spelling(config.encryption_key) is not None if config.encryption_key else None


def _flags_name_a_folder() -> bool:
    """A flag wins over a variable, also where one names a data folder and the other a database."""
    source = click.get_current_context().get_parameter_source
    return source("data_dir") is ParameterSource.COMMANDLINE and source("database_url") is ParameterSource.DEFAULT


def _settings(file: str | None, flags: dict[str, Any]) -> tuple["Config", DataFolder]:
    from service.config import load

    config = load(file, flags)
    return config, DataFolder(config.data_dir)


@contextmanager
def _reported(backup: Path) -> Iterator[None]:
    from service.runtime.dumps import DumpFailed

    try:
        yield
    except (CannotStart, DumpFailed) as error:
        raise Failure(str(error)) from None
    except OSError as error:
        raise Failure(f"cannot use {error.filename or backup}: {error.strerror}") from None


def _refuse_to_replace(key: Path, copy: Path) -> None:
    if key.exists() and copy.exists() and read_line(key) != read_line(copy):
        raise Failure(f"{copy} is not the backup's key; move it away")


def _copy_keys(admin_key: Path, encryption_key: Path | None, target: DataFolder) -> None:
    from service.runtime.drafts import new_file

    for key, copy in ((admin_key, target.admin_key_file), (encryption_key, target.encryption_key_file)):
        if key is not None and key.exists() and not os.path.lexists(copy):
            target.create()
            with new_file(copy) as file:
                file.write(key.read_bytes())
            adopt(copy)
    if target.path.exists():
        sync_folder(target.path)
