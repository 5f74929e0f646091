"""Reaches a data folder's embedded database, whether or not a server is running on it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote

from service.cli.root import Failure
from service.startup import CannotStart


@contextmanager
def embedded_url(cluster: Path) -> Iterator[str]:
    """The URL of the database in this folder. One that is not running, or is new, runs until the block ends."""
    from service.embedded import EmbeddedPostgres, PostmasterInfo  # type: ignore[attr-defined]

    with ExitStack() as cleanup:
        try:
            running = PostmasterInfo.read_from_pgdata(cluster)
            if running is not None and running.is_running():
                url = f"postgresql://postgres@/postgres?host={quote(str(running.socket_dir))}&port={running.port}"
            else:
                postgres = EmbeddedPostgres(cluster)
                cleanup.callback(postgres.stop)
                postgres.start()
                url = postgres.url()
        except OSError as error:
            raise Failure(f"cannot use the data folder {cluster.parent}: {error.strerror}") from None
        except CannotStart as error:
            raise Failure(str(error)) from None
        yield url
