"""One real PostgreSQL for a test run, and new databases in it."""

import itertools
import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from service.runtime.embedded_postgres import EmbeddedPostgres

FAST = {"fsync": "off", "max_connections": "300", "shared_buffers": "64MB", "autovacuum": "off"}
_MEMORY = "/dev/shm"


@contextmanager
def scratch_folder(parent=None):
    """Not pytest's tmp_path: each new pytest run closes that to the user that Postgres runs as under root."""
    folder = Path(tempfile.mkdtemp(prefix="grantlog-test-", dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class Cluster:
    def __init__(self, postgres):
        self.postgres = postgres
        self.socket = postgres.folder / ".s.PGSQL.5432"
        self._numbers = itertools.count()

    @contextmanager
    def database(self, options=""):
        """The URL of an empty database, which is dropped afterwards."""
        name = f"test_{next(self._numbers)}"
        sql(self.postgres.url(), f"CREATE DATABASE {name} STRATEGY FILE_COPY {options}")
        try:
            yield self.postgres.url(name)
        finally:
            sql(self.postgres.url(), f"DROP DATABASE {name} WITH (FORCE)")


def in_memory():
    """A parent for scratch folders where files cost little to make, or None. A container's is often too small."""
    if not os.access(_MEMORY, os.W_OK) or os.statvfs(_MEMORY).f_flag & os.ST_NOEXEC:
        return None
    return _MEMORY if shutil.disk_usage(_MEMORY).free > 4 << 30 else None


@contextmanager
def running_cluster(settings=FAST):
    with scratch_folder(in_memory() if settings is FAST else None) as folder:
        postgres = EmbeddedPostgres(folder / "postgres", settings)
        try:
            postgres.start()
            yield Cluster(postgres)
        finally:
            postgres.stop()


def sql(url, statement, *arguments):
    """Run a statement as the superuser, and return its rows if it has any."""
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, arguments or None)
        return cursor.fetchall() if cursor.description else None


def tamper(url, statement, *arguments):
    """Change the log as only its owner could, with the immutability trigger off."""
    with psycopg.connect(url) as connection:
        connection.execute("ALTER TABLE grantlog_events DISABLE TRIGGER grantlog_events_immutable")
        connection.execute(statement, arguments or None)
        connection.execute("ALTER TABLE grantlog_events ENABLE ALWAYS TRIGGER grantlog_events_immutable")
