"""eventsourcing as it comes, with its own Postgres recorder and mapper."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qs, urlsplit

from eventsourcing.application import Application
from eventsourcing.domain import Aggregate, event

import grantlog.records  # noqa: F401  Registers the log's topics.


class StockGrant(Aggregate):
    @event("Set")
    def __init__(self, subject: str, actions: list[str], resource: str) -> None:
        self.subject, self.actions, self.resource = subject, actions, resource


class Stock(Application[Any]):
    pass


class Grantlog(Application[Any]):
    """Its name makes it read `grantlog_events`."""


@contextmanager
def _opened(kind: type[Application[Any]], database_url: str) -> Iterator[Application[Any]]:
    url = urlsplit(database_url)
    where = {"POSTGRES_HOST": parse_qs(url.query)["host"][0], "POSTGRES_DBNAME": url.path[1:]}
    who = {"POSTGRES_USER": "postgres", "POSTGRES_PASSWORD": "unused"}
    application = kind({"PERSISTENCE_MODULE": "eventsourcing.postgres", **where, **who})
    try:
        yield application
    finally:
        application.close()


def saves_per_second(database_url: str, seconds: float) -> float:
    with _opened(Stock, database_url) as application:
        started, count = time.perf_counter(), 0
        while (took := time.perf_counter() - started) < seconds:
            application.save(StockGrant(f"user:{count}", ["publish"], f"topic:{count}"))
            count += 1
    return count / took


def decodes_per_second(database_url: str) -> float:
    with _opened(Grantlog, database_url) as application:
        started, position = time.perf_counter(), 0
        while page := application.recorder.select_notifications(position + 1, 10_000):
            for notification in page:
                application.mapper.to_domain_event(notification)
            position = page[-1].id
        return position / (time.perf_counter() - started)
