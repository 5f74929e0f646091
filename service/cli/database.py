"""Reaches the database for a command that needs no server, whether or not one is running on it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path

from service.cli.root import Failure
from service.runtime.data_folder import DataFolder
from service.runtime.startup import CannotStart


def database_url(external: str | None, folder: DataFolder) -> AbstractContextManager[str]:
    """The external database's URL if there is one, or else that of the data folder's, which must exist."""
    if external is not None:
        return nullcontext(external)
    if not folder.postgres.exists():
        raise Failure(f"{folder.path} holds no database; give --data-dir or --database-url")
    return embedded_url(folder.postgres)


@contextmanager
def embedded_url(cluster: Path) -> Iterator[str]:
    """The URL of the database in this folder. One that is not running, or is new, runs until the block ends."""
    from service.runtime.embedded_postgres import EmbeddedPostgres, forget_pg_variables, running_url

    forget_pg_variables()
    with ExitStack() as cleanup:
        try:
            if (url := running_url(cluster)) is None:
                postgres = EmbeddedPostgres(cluster)
                cleanup.callback(postgres.stop)
                postgres.start()
                url = postgres.url()
        except OSError as error:
            raise Failure(f"cannot use the data folder {cluster.parent}: {error.strerror}") from None
        except CannotStart as error:
            raise Failure(str(error)) from None
        yield url
