"""Whom the embedded PostgreSQL runs as when Grantlog is root, which Postgres refuses to be."""

import fcntl
import os
import pwd
import stat
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from service.runtime.startup import CannotStart

_OWN_USER = "pgserver"


class User(NamedTuple):
    """Named as `subprocess` names them."""

    user: int
    group: int
    extra_groups: list[int]

    def let_through(self, *folders: Path) -> None:
        """It may then pass through these, but not list them. One that it can pass through already is left alone."""
        for folder in folders:
            found = folder.stat()
            in_group = found.st_gid in (self.group, *self.extra_groups)
            right = stat.S_IXUSR if found.st_uid == self.user else stat.S_IXGRP if in_group else stat.S_IXOTH
            if not found.st_mode & right:
                folder.chmod(found.st_mode | right)

    def take(self, folder: Path) -> None:
        """Give it a folder of root's: a new one, or a whole one that was restored from a copy."""
        if folder.stat().st_uid == 0:
            for path in (*folder.rglob("*"), folder):
                os.chown(path, self.user, self.group, follow_symlinks=False)


def user_for(cluster: Path) -> User:
    """The cluster's owner, so that it stays theirs. For a new one or root's, the data folder's owner, or `pgserver`."""
    exists = cluster.exists()
    for path in (cluster, cluster.parent) if exists else (cluster.parent,):
        if (found := path.stat()).st_uid != 0:
            with suppress(KeyError):
                name = pwd.getpwuid(found.st_uid).pw_name
                return User(found.st_uid, found.st_gid, os.getgrouplist(name, found.st_gid))
            if exists:  # Only initdb needs its user to have a name.
                return User(found.st_uid, found.st_gid, [])
    own = _own_user()
    return User(own.pw_uid, own.pw_gid, [])


def _own_user() -> pwd.struct_passwd:
    with suppress(KeyError):
        return pwd.getpwnam(_OWN_USER)
    # Of two useradds at once, the second gives the name a new number, and the first one's files belong to nobody.
    lock = os.open("/etc", os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with suppress(KeyError):
            return pwd.getpwnam(_OWN_USER)
        subprocess.run(["useradd", _OWN_USER], check=True, capture_output=True)
        return pwd.getpwnam(_OWN_USER)
    except (OSError, subprocess.CalledProcessError) as error:
        raise CannotStart(f"cannot create the user {_OWN_USER} to run PostgreSQL: {error}") from None
    finally:
        os.close(lock)
