"""One database that tests use in turn. Making and migrating a new one costs more than most tests do."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psycopg

from grantlog.storage.database import connect
from grantlog.storage.migrations import migrate

_USES = 200  # Nothing vacuums its catalogs.
FIRST_OWN_ID = 16384  # Lower object IDs are those of Postgres itself.

_END_OTHERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid()
"""
_DAYS = "SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = to_regclass('grantlog_decisions')"
_WRITTEN = f"""
    SELECT oid::regclass::text FROM pg_class
    WHERE oid >= {FIRST_OWN_ID} AND relkind = 'r' AND relname <> 'grantlog_migrations' AND pg_relation_size(oid) > 0
"""
# Any new object has a row in pg_depend or pg_namespace. A row's xmin changes whenever the row does.
_ALL_BUT_ROWS = f"""
    SELECT
        ARRAY(SELECT (oid, relname, relowner, relacl, reloptions, relpersistence, relrowsecurity)::text
            FROM pg_class WHERE oid >= {FIRST_OWN_ID} ORDER BY oid)::text,
        ARRAY(SELECT it::text FROM pg_trigger AS it ORDER BY oid)::text,
        ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid >= {FIRST_OWN_ID} ORDER BY attrelid, attnum)::text,
        ARRAY(SELECT xmin FROM pg_proc WHERE oid >= {FIRST_OWN_ID} ORDER BY oid)::text,
        ARRAY(SELECT xmin FROM pg_constraint WHERE oid >= {FIRST_OWN_ID} ORDER BY oid)::text,
        ARRAY(SELECT xmin FROM pg_namespace ORDER BY oid)::text,
        ARRAY(SELECT xmin FROM pg_database WHERE datname = current_database())::text,
        ARRAY(SELECT xmin FROM pg_db_role_setting)::text,
        ARRAY(SELECT xmin FROM pg_default_acl)::text,
        ARRAY(SELECT xmin FROM grantlog_migrations)::text,
        (SELECT count(*) FROM pg_depend WHERE objid >= {FIRST_OWN_ID}),
        (SELECT count(*) FROM pg_statistic WHERE starelid >= {FIRST_OWN_ID})
"""


class ReusedDatabase:
    def __init__(self, cluster):
        self._cluster = cluster
        self._held = ExitStack()
        self._uses_left = 0

    @contextmanager
    def lent(self):
        """The URL of a database that is just as the migrations leave it.

        It is emptied now, when every process of the last test has ended. If that test changed anything but rows, it
        is replaced.
        """
        uses_left, self._uses_left = self._uses_left, 0
        self._uses_left = uses_left - 1 if uses_left and self._emptied() else self._replace()
        try:
            yield self._url
        finally:
            if self._rows(_END_OTHERS) is None:
                self._uses_left = 0

    def close(self):
        self._held.close()

    def _replace(self):
        self.close()
        self._url = self._held.enter_context(self._cluster.database())
        with ThreadPoolExecutor(1) as thread:  # This one's event loop is the test's.
            thread.submit(asyncio.run, _migrate(self._url)).result()
        self._session = self._held.enter_context(psycopg.connect(self._url, autocommit=True, prepare_threshold=0))
        self._session.execute("SET enable_seqscan = off; SET jit = off", prepare=False)
        self._as_migrated = self._rows(_ALL_BUT_ROWS)
        return _USES

    def _emptied(self):
        pause = 0.001
        while self._rows(_END_OTHERS):
            time.sleep(pause := min(2 * pause, 0.1))
        for (day,) in self._rows(_DAYS) or ():
            self._session.execute(f"DROP TABLE {day} CASCADE", prepare=False)
        if self._rows(_ALL_BUT_ROWS) != self._as_migrated:
            return False
        if written := ", ".join(table for (table,) in self._rows(_WRITTEN)):
            self._session.execute(
                f"""
                ALTER TABLE grantlog_events DISABLE TRIGGER grantlog_events_immutable;
                TRUNCATE {written} RESTART IDENTITY CASCADE;
                ALTER TABLE grantlog_events ENABLE ALWAYS TRIGGER grantlog_events_immutable
                """,
                prepare=False,
            )
        return True

    def _rows(self, query):
        """None if a test has ended this session, or dropped what it reads."""
        try:
            return self._session.execute(query).fetchall()
        except psycopg.Error:
            return None


async def _migrate(url):
    connection = await connect(url, timeout=60)
    try:
        await migrate(connection)
    finally:
        await connection.close()
