"""What a webhook's events look like on the wire."""

from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, Protocol

import msgspec

from grantlog.aggregates.webhook import Format
from grantlog.catalog import EVENT_TYPES
from grantlog.records import Record
from grantlog.storage.store import Store

_BATCH_BYTES = 512 * 1024

_encode = msgspec.json.Encoder().encode


class Message(NamedTuple):
    id: str
    """The same whenever the same content is sent."""
    body: bytes
    headers: dict[str, str]

    @property
    def name(self) -> str | None:
        """What its format calls the event. A batch has none."""
        return self.headers.get("Grantlog-Event")


class WebhookFormat(Protocol):
    """Another system's way to tell of events, beside CloudEvents."""

    @property
    def name(self) -> Format: ...

    def event_names(self) -> Mapping[str, str]:
        """What it calls each event type that a webhook's `events` can select."""

    def messages(self, record: Record, store: Store) -> AsyncIterator[Message]:
        """The calls that carry this event: the same ones, in the same order, every time.

        It is also given a webhook's test, and whatever types a declared webhook's own `Subscription` selects.
        """


class Formats:
    """CloudEvents, and the other formats that a node is wired with."""

    def __init__(self, others: Iterable[WebhookFormat]) -> None:
        self._others = {each.name: each for each in others}

    def matching(self, format: Format, pattern: str) -> set[str]:
        """The event types that a pattern selects. In CloudEvents, another format's name counts if it is spelt out."""
        if format != "cloudevents":
            named = self._others[format].event_names().items()
            return {kind for kind, name in named if fnmatchcase(kind, pattern) or fnmatchcase(name, pattern)}
        aliased = {kind for it in self._others.values() for kind, name in it.event_names().items() if name == pattern}
        return aliased | {kind for kind in EVENT_TYPES if fnmatchcase(kind, pattern)}

    async def messages(
        self, format: Format, batched: bool, records: Sequence[Record], store: Store
    ) -> AsyncIterator[Message]:
        """The calls that carry these events, in order."""
        if batched:
            for message in _batches(records):
                yield message
            return
        for record in records:
            if format == "cloudevents":
                event = record.cloudevent()
                headers = event_headers("application/cloudevents+json", record.type, record)
                yield Message(event["id"], _encode(event), headers)
            else:
                async for message in self._others[format].messages(record, store):
                    yield message


def event_headers(content_type: str, name: str, record: Record) -> dict[str, str]:
    return {"Content-Type": content_type, "Grantlog-Event": name, "Grantlog-Position": str(record.position)}


def _batches(records: Sequence[Record]) -> list[Message]:
    """Halved until each is under the body limit that most servers have by default."""
    events = [record.cloudevent() for record in records]
    body = _encode(events)
    if len(body) > _BATCH_BYTES and (half := len(records) // 2):
        return _batches(records[:half]) + _batches(records[half:])
    headers = {"Content-Type": "application/cloudevents-batch+json"}
    return [Message(f"{events[0]['id']}_{events[-1]['id']}_{len(events)}", body, headers)]
