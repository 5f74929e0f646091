"""Verifies the log where it is stored. It only reads, and needs neither a node nor the encryption key."""

from collections.abc import Awaitable, Callable, Iterable, Iterator

import asyncpg

from grantlog.catalog import AGGREGATES
from grantlog.integrity.chain import Broken, Chains, KeptHead, Verification
from grantlog.integrity.published import authentic_record
from grantlog.records import Record
from grantlog.storage.database import Database

_PAGE = 500
_LOWEST = -(2**63)

# Versions are unique for each aggregate. So they count 1, 2, 3 along the log if each has its forerunner before it.
_ROWS = """
    SELECT notification_id, topic, state, hash, previous_hash,
           app, actor, subject, resource, broad, originator_id,
           CASE WHEN time BETWEEN '0001-01-02Z' AND '9999-12-30Z' THEN time END AS time,
           originator_version = 1 OR originator_version > 1 AND coalesce((
               SELECT min(forerunner.notification_id) < this.notification_id FROM grantlog_events AS forerunner
               WHERE forerunner.originator_id = this.originator_id
                 AND forerunner.originator_version = greatest(this.originator_version, 1) - 1
           ), false) AS originator_version
    FROM (SELECT * FROM grantlog_events WHERE notification_id >= $1 %s ORDER BY notification_id LIMIT $2) AS this
    ORDER BY notification_id
"""


async def _without_pauses(steps: Iterator[None]) -> None:
    for _ in steps:
        pass


async def verify_stored(
    database: Database,
    app: str | None = None,
    kept: Iterable[KeptHead] = (),
    after_page: Callable[[], None] = lambda: None,
    pace: Callable[[Iterator[None]], Awaitable[object]] = _without_pauses,
) -> Verification:
    """Verify one app's events, or with None the whole log and that its positions have no gaps.

    `pace` runs the steps of a page, and may pause between them. `after_page` may raise to give up.
    Raises `Unavailable`, and `UnknownEvent` for a later release's log.
    """
    chains = Chains(kept)
    query, arguments = (_ROWS % "", ()) if app is None else (_ROWS % "AND app = $3", (app,))
    try:
        while True:
            # Pages overlap by a position, or a second row there could hide between two of them.
            rows = await database.fetch(query, chains.position or _LOWEST, _PAGE, *arguments, timeout=60)
            await pace(_inspect_each(rows[1:] if chains.position else rows, chains, whole_log=app is None))
            if len(rows) < _PAGE:
                break
            after_page()
        chains.finish()
    except Broken as broken:
        return chains.verification(broken.fault)
    return chains.verification()


def _inspect_each(rows: list[asyncpg.Record], chains: Chains, whole_log: bool) -> Iterator[None]:
    for row in rows:
        _inspect(row, chains, whole_log)
        yield None


def _inspect(row: asyncpg.Record, chains: Chains, whole_log: bool) -> None:
    stored = Record(row[0], row[1], row[2], row[3], row[4])
    position = stored.position
    if whole_log and position > (expected := chains.position + 1):
        gone = f"event {expected} is" if position == expected + 1 else f"events {expected} to {position - 1} are"
        raise Broken("missing", f"{gone} missing", expected)
    hashed, time = _authentic(stored)
    if position > chains.position and hashed.position != position:
        detail = f"events were reordered or renumbered: event {hashed.position} stands at position {position}"
        raise Broken("reordered", detail, position)
    if position <= chains.position:
        raise Broken("inserted", f"a row was inserted at position {position}", position)

    columns = _columns_of(hashed)
    if stored.state != hashed.state:
        raise Broken("altered", f"event {position} was altered: its state is not as it was written", position)
    for name, value in columns.items():
        if row[name] != value:
            raise Broken("altered", f"event {position} was altered: its column {name} is wrong", position)
    app = row["app"]
    if whole_log and app in chains.last and stored.previous_hash != chains.head_of(app):
        # No position is absent, so nothing is missing.
        before = chains.last[app].position
        detail = f"event {before} or {position} was altered and given a new hash: they no longer link"
        raise Broken("altered", detail, before)
    if stored.previous_hash == chains.head_of(app) and not row["originator_version"]:
        raise Broken("altered", f"event {position} was altered: its column originator_version is wrong", position)
    chains.add(app, stored, time)


def _authentic(stored: Record) -> tuple[Record, float]:
    try:
        authentic = authentic_record(stored.cloudevent())
    except (ValueError, KeyError, TypeError, RecursionError):
        authentic = None
    if authentic is None:
        raise Broken("altered", f"event {stored.position} was altered: it does not match its hash", stored.position)
    return authentic


def _columns_of(record: Record) -> dict[str, object]:
    """What the writer derives from an event. History and checks about the past find events by these."""
    try:
        event = record.event()
        subject, resource = event.about
        return {
            "app": event.app,
            "time": event.timestamp,
            "actor": event.actor,
            "subject": subject,
            "resource": resource,
            "broad": event.broad,
            "originator_id": AGGREGATES[event.FACT].id_of(event.app, event.key),
        }
    except (AttributeError, TypeError):
        detail = f"event {record.position} was altered: it lacks the fields of its type"
        raise Broken("altered", detail, record.position) from None
