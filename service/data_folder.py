"""The data folder: generated keys, the embedded database, and the address that local clients use."""

import os
import secrets
import tempfile
from pathlib import Path

DEFAULT_DATA_DIR = ".grantlog"


class DataFolder:
    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser().resolve()
        self.admin_key_file = self.path / "admin.key"
        self.encryption_key_file = self.path / "encryption.key"
        self.next_encryption_key_file = self.path / "encryption.key.next"
        self.url_file = self.path / "url"
        self.postgres = self.path / "postgres"

    def create(self) -> None:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)

    def key(self, file: Path) -> str:
        """Read a key, generating it first if need be. Nodes that start together end up with the same one."""
        if not file.exists():
            self.create()
            with tempfile.NamedTemporaryFile("w", dir=self.path) as draft:  # Created with mode 0600.
                draft.write(secrets.token_urlsafe(32).replace("-", "x") + "\n")
                draft.flush()
                os.fsync(draft.fileno())
                try:
                    os.link(draft.name, file)
                except FileExistsError:
                    return read_line(file)
            self._sync()
        return read_line(file)

    def replace_key(self, file: Path, key: str) -> None:
        """The file keeps its owner, and holds the old key or the new one whenever the machine stops."""
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=self.path, delete=False) as draft:
            draft.write(key + "\n")
            draft.flush()
            os.fchown(draft.fileno(), file.stat().st_uid, -1)
            os.fsync(draft.fileno())
        os.replace(draft.name, file)
        self._sync()

    def _sync(self) -> None:
        folder = os.open(self.path, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)


def read_line(file: Path) -> str:
    """A one-line file, however an editor or a shell has saved it."""
    raw = file.read_bytes()
    return raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace").strip()
