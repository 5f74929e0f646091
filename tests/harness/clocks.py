"""Wrong clocks for real processes. `python -m tests.harness.clocks serve ...` is a server whose clock can be set."""

import os
import sys
import time
from pathlib import Path

from tests.harness.cluster import sql

YEAR = 365 * 86_400
WITH_A_CLOCK = [sys.executable, "-m", __spec__.name]

_FILE = "TEST_CLOCK_FILE"


class NodeClock:
    """Give a server `WITH_A_CLOCK` as its command, and this `environment`."""

    def __init__(self, file):
        self._file = file
        self.environment = {_FILE: str(file)}
        self.set(0)

    def set(self, seconds_ahead):
        draft = self._file.with_suffix(".new")
        draft.write_text(str(seconds_ahead))
        draft.replace(self._file)


class PostgresClock:
    """Puts a function of the same name before `clock_timestamp`, for sessions that begin afterwards."""

    def __init__(self, url):
        self.url = url
        [(database,)] = sql(url, "SELECT current_database()")
        sql(
            url,
            f"""
            CREATE TABLE test_clock AS SELECT 0::float8 AS ahead;
            CREATE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql
                AS 'SELECT pg_catalog.clock_timestamp() + make_interval(secs => ahead) FROM test_clock';
            ALTER DATABASE {database} SET search_path = public, pg_catalog
            """,
        )

    def set(self, seconds_ahead):
        sql(self.url, f"SET synchronous_commit = on; UPDATE test_clock SET ahead = {seconds_ahead}")


if __name__ == "__main__":
    real, file = time.time, Path(os.environ[_FILE])
    time.time = lambda: real() + float(file.read_text())

    from service.cli import main

    main()
