"""Builds a folder aside, so that half a copy never passes for a whole and none is left lying about."""

import fcntl
import os
import shutil
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from service.runtime.embedded_postgres import stop_abandoned

_PREFIX = ".draft-"
_CONTENTS = {"grantlog.dump", "admin.key", "encryption.key", "postgres", "postgres.lock", "postgres.log"}


@contextmanager
def draft_in(parent: Path) -> Iterator[Path]:
    """A private folder that is deleted when the block ends, unless it has been renamed.

    SIGTERM and SIGHUP end the block. What SIGKILL leaves is deleted by the next draft in the same place.
    """
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_DFL:  # Not under nohup.
            signal.signal(number, signal.default_int_handler)
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _delete_abandoned(parent)
    with ExitStack() as cleanup:
        # It gets its name once it is locked, or another command might take it for an abandoned one.
        unnamed = Path(tempfile.mkdtemp(prefix=".", dir=parent)).resolve()
        with suppress(OSError):  # Where folders cannot be locked, none is deleted either.
            cleanup.enter_context(_locked(unnamed))
        draft = unnamed.rename(unnamed.with_name(_PREFIX + unnamed.name[1:]))
        cleanup.callback(shutil.rmtree, draft, ignore_errors=True)
        yield draft


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """A private file that is on disk once the block succeeds.

    Where the system can, it has no name until then, so that even SIGKILL leaves nothing of it.
    """
    with ExitStack() as cleanup:
        try:
            names = os.open("/proc/self/fd", os.O_RDONLY)
            cleanup.callback(os.close, names)
            descriptor, is_named = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o600), False
        except (AttributeError, OSError):
            descriptor, is_named = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), True
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
            if not is_named:
                os.link(str(descriptor), path, src_dir_fd=names)


def _delete_abandoned(parent: Path) -> None:
    for draft in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(draft):
            if all(name in _CONTENTS or name.startswith("postgres.new-") for name in os.listdir(draft)):
                stop_abandoned(draft / "postgres")
                shutil.rmtree(draft)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Raises `OSError` rather than wait."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
