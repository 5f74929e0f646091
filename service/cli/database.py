"""Reaches a data folder's embedded database, whether or not a server is running on it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from service.cli.root import Failure
from service.startup import CannotStart


@contextmanager
def embedded_url(cluster: Path) -> Iterator[str]:
    """The URL of the database in this folder. One that is not running, or is new, runs until the block ends."""
    from service.embedded import EmbeddedPostgres, running_url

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
