"""Reaches a data folder's embedded database, whether or not a server is running on it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from urllib.parse import quote

from service.cli.root import Failure
from service.data_folder import DataFolder
from service.startup import CannotStart


@contextmanager
def embedded_url(folder: DataFolder) -> Iterator[str]:
    """The database's URL. If it is not running, it runs until the block ends."""
    from service.embedded import EmbeddedPostgres, PostmasterInfo  # type: ignore[attr-defined]

    with ExitStack() as cleanup:
        try:
            if not folder.postgres.exists():
                raise Failure(f"{folder.path} holds no database")
            running = PostmasterInfo.read_from_pgdata(folder.postgres)
            if running is not None and running.is_running():
                url = f"postgresql://postgres@/postgres?host={quote(str(running.socket_dir))}&port={running.port}"
            else:
                postgres = EmbeddedPostgres(folder.postgres)
                cleanup.callback(postgres.stop)
                postgres.start()
                url = postgres.url()
        except OSError as error:
            raise Failure(f"cannot use the data folder {folder.path}: {error.strerror}") from None
        except CannotStart as error:
            raise Failure(str(error)) from None
        yield url
