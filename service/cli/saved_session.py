"""The session that `grantlog login` leaves for later commands: one private file for each server."""

import hashlib
import json
import os
import stat
import tempfile
from pathlib import Path

from service.cli.root import Failure


class SavedSession:
    """Its token is given only for the URL that it came from."""

    def __init__(self, url: str) -> None:
        self._url = url
        home = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
        name = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:32]
        self.file = Path(home, "grantlog", "sessions", f"{name}.json")

    def token(self, even_if_exposed: bool = False) -> str | None:
        """None if there is none. Raises `Failure` for a file that is damaged, or that others could read or write."""
        if not os.path.exists(self.file):  # Unlike `Path.exists`, false where the home folder is closed.
            return None
        try:
            with self.file.open("rb") as file:
                about, saved = os.fstat(file.fileno()), json.load(file)
        except OSError as error:
            raise Failure(f"cannot read {self.file}: {error.strerror}") from None
        except ValueError:
            saved = None
        if not (isinstance(saved, dict) and saved.get("url") == self._url and isinstance(saved.get("token"), str)):
            raise Failure(f"{self.file} holds no session for {self._url}; run `grantlog login`, or delete it")
        if not even_if_exposed and (about.st_uid != os.geteuid() or stat.S_IMODE(about.st_mode) & 0o077):
            raise Failure(f"{self.file} is open to other users; run `grantlog login` to replace that session")
        return str(saved["token"])

    def save(self, token: str) -> None:
        try:
            self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=self.file.parent, delete=False) as draft:  # With mode 0600.
                json.dump({"url": self._url, "token": token}, draft)
            os.replace(draft.name, self.file)
        except OSError as error:
            raise Failure(f"cannot write {self.file}: {error.strerror}") from None

    def forget(self) -> None:
        try:
            self.file.unlink(missing_ok=True)
        except OSError as error:
            raise Failure(f"cannot delete {self.file}: {error.strerror}") from None
