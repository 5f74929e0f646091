"""Reads and verifies an export: one app's events from its first, one CloudEvent a line."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from grantlog.integrity.chain import Broken, Chains, KeptHead, Verification
from grantlog.integrity.published import RepeatedKey, authentic_record, read_json
from grantlog.records import Record

_ABSENT = object()


def read_export(lines: Iterable[str], chains: Chains) -> Iterator[Record]:
    """Each event once it has been verified. Raises `Broken`, so trust none of them before the end."""
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for number, line in numbered:
        try:
            app, record, time = _read_line(line)
            if chains.last and app not in chains.last:
                raise Broken("inserted", f"event {record.position} is another app's", record.position)
            if record.previous_hash != chains.head_of(app) and record.position > chains.position:
                _refuse_if_displaced(chains.head_of(app), record.position, numbered)
            chains.add(app, record, time)
        except Broken as broken:
            broken.fault.line = number
            raise
        yield record
    if not chains.last:
        raise Broken("missing", "the file holds no events")
    chains.finish()


def verify_export(lines: Iterable[str], kept: Iterable[KeptHead] = ()) -> Verification:
    chains = Chains(kept)
    try:
        for _ in read_export(lines, chains):
            pass
    except Broken as broken:
        return chains.verification(broken.fault)
    return chains.verification()


def _read_line(line: str) -> tuple[str, Record, float]:
    try:
        event = read_json(line)
    except RepeatedKey as key:
        raise Broken("altered", f"this event was altered: it has {key.args[0]!r} twice") from None
    except (ValueError, RecursionError):
        event = None
    if not isinstance(event, dict) or not event.keys() & {"hash", "specversion"}:
        raise Broken("altered", "this is not a whole event: the file was damaged or cut off, or is not an export")
    if (authentic := authentic_record(event)) is None:
        position = _claimed_position(event)
        cause = (
            "letters were lost, as when a file is saved in a code page"
            if "\ufffd" in line
            else "it does not match its hash"
        )
        raise Broken("altered", f"event {position or '?'} was altered: {cause}", position)
    record, time = authentic
    # Only type, time and data are hashed. Every other attribute must be what follows from them.
    if event != (expected := record.cloudevent()):
        name = next(key for key in (*expected, *event) if event.get(key, _ABSENT) != expected.get(key, _ABSENT))
        raise Broken(
            "altered", f"event {record.position} was altered: its attribute {name!r} is wrong", record.position
        )
    return event["data"]["app"], record, time


def _claimed_position(event: dict[str, Any]) -> int | None:
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        return int(event["sequence"])
    return None


def _refuse_if_displaced(head: bytes, found: int, rest: Iterable[tuple[int, str]]) -> None:
    """Tells an event that was moved from one that is gone, by looking for it in the rest of the file."""
    for number, line in rest:
        if head.hex() in line:
            try:
                record = _read_line(line)[1]
            except Broken:
                continue
            if record.previous_hash == head:
                detail = f"event {record.position} belongs here, before event {found}, but is on line {number}"
                raise Broken("reordered", f"events were reordered: {detail}", record.position)
