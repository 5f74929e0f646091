"""The data folder: generated keys, the embedded database, and the address that local clients use."""

import logging
import os
import re
import secrets
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from service.runtime.startup import CannotStart

DEFAULT_DATA_DIR = ".grantlog"

_INVISIBLE = r"[\s\0\ufeff\u200b]+"

log = logging.getLogger(__name__)


class DataFolder:
    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser().resolve()
        self.admin_key_file = self.path / "admin.key"
        self.encryption_key_file = self.path / "encryption.key"
        self.next_encryption_key_file = self.path / "encryption.key.next"
        self.dump_file = self.path / "grantlog.dump"
        """Only a backup has one."""
        self.url_file = self.path / "url"
        self.postgres = self.path / "postgres"

    def create(self) -> None:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)

    def expect_database(self) -> None:
        """Before the embedded database starts: raises `CannotStart` if it would be a new one in place of a lost one.

        Keys alone only earn a warning, since they may have been put here for the first start.
        """
        if self.postgres.exists():
            return
        if self.postgres.is_symlink():
            raise CannotStart(f"{self.postgres} is a link that leads nowhere; is its disk mounted?")
        if self.dump_file.exists() and self.encryption_key_file.exists():
            raise CannotStart(f"{self.path} is a backup; make a data folder from it with `grantlog backup restore`")
        has_keys = self.admin_key_file.exists() or self.encryption_key_file.exists()
        # The log appears only once a cluster is whole, and the address only once a node is ready.
        postgres_log = self.postgres.with_suffix(".log")
        if postgres_log.exists() or (has_keys and self.url_file.exists()):
            traces = " and ".join(file.name for file in (postgres_log, self.url_file) if file.exists())
            raise CannotStart(
                f"{self.path} has been in use, but holds no database. If that is an external one, set database_url."
                f" If it is lost, put {self.postgres} back or run `grantlog backup restore`."
                f" To start with an empty one, delete {traces} from the folder"
            )
        if has_keys:
            log.warning("the data folder has keys but no database; starting empty", extra={"folder": str(self.path)})

    def write_url(self, url: str) -> None:
        is_new = not self.url_file.exists()
        self.url_file.write_text(url + "\n")
        if is_new:
            adopt(self.url_file)

    def key(self, file: Path) -> str:
        """Read a key, generating it first if need be. Nodes that start together end up with the same one."""
        if not file.exists():
            self.create()
            with tempfile.NamedTemporaryFile("w", dir=self.path) as draft:  # Created with mode 0600.
                draft.write(secrets.token_urlsafe(32).replace("-", "x") + "\n")
                draft.flush()
                adopt(Path(draft.name))
                os.fsync(draft.fileno())
                try:
                    os.link(draft.name, file)
                except FileExistsError:
                    return read_line(file)
            sync_folder(self.path)
        return read_line(file)

    def replace_key(self, file: Path, key: str) -> None:
        """The file keeps its owner and mode, and holds the old key or the new one whenever the machine stops."""
        before = file.stat()
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=self.path, delete=False) as draft:
            try:
                draft.write(key + "\n")
                draft.flush()
                os.fchown(draft.fileno(), before.st_uid, -1)
                with suppress(PermissionError):  # With another group, it stays private.
                    os.fchown(draft.fileno(), -1, before.st_gid)
                    os.fchmod(draft.fileno(), stat.S_IMODE(before.st_mode))
                os.fsync(draft.fileno())
                os.replace(draft.name, file)
            finally:
                Path(draft.name).unlink(missing_ok=True)
        sync_folder(self.path)


def adopt(path: Path) -> None:
    """Give what root has just made to the owner of the folder that it is in, who could not use it otherwise."""
    if os.geteuid() == 0 and (folder := path.parent.stat()).st_uid != 0:
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def sync_folder(path: Path) -> None:
    """Put its entries on disk. One that may be written but not read, such as a drop box for backups, cannot be."""
    with suppress(PermissionError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def trimmed(key: str) -> str:
    """Without the white space and invisible marks that editors, shells and secret stores put around it."""
    return re.sub(rf"\A{_INVISIBLE}|{_INVISIBLE}\Z", "", key)


def read_line(file: Path) -> str:
    """A one-line file, however an editor or a shell has saved it."""
    return decoded(file.read_bytes()).strip()


def decoded(raw: bytes) -> str:
    return raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace")
