"""What a webhook's events look like on the wire."""

import string
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple
from urllib.parse import quote

import msgspec

from grantlog.aggregates.webhook import Format, WebhookTested
from grantlog.records import Record
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import format_time
from hooks.webhooks.urbs_format import TRANSLATIONS, Notice

_BATCH_BYTES = 512 * 1024
_PLAIN_IN_HEADERS = string.punctuation.replace("%", "")

_encode = msgspec.json.Encoder().encode


class Message(NamedTuple):
    id: str
    """The same whenever the same content is sent."""
    body: bytes
    headers: dict[str, str]


async def messages(format: Format, batched: bool, records: Sequence[Record], store: Store) -> AsyncIterator[Message]:
    """The calls that carry these events, in order."""
    if batched:
        for message in _batches(records):
            yield message
        return
    for record in records:
        if format == "cloudevents":
            event = record.cloudevent()
            yield Message(event["id"], _encode(event), _headers("application/cloudevents+json", record.type, record))
        else:
            async for message in _urbs(record, store, enveloped=format == "urbs-console"):
                yield message


def _headers(content_type: str, name: str, record: Record) -> dict[str, str]:
    return {"Content-Type": content_type, "Grantlog-Event": name, "Grantlog-Position": str(record.position)}


def _batches(records: Sequence[Record]) -> list[Message]:
    """Halved until each is under the body limit that most servers have by default."""
    events = [record.cloudevent() for record in records]
    body = _encode(events)
    if len(body) > _BATCH_BYTES and (half := len(records) // 2):
        return _batches(records[:half]) + _batches(records[half:])
    headers = {"Content-Type": "application/cloudevents-batch+json"}
    return [Message(f"{events[0]['id']}_{events[-1]['id']}_{len(events)}", body, headers)]


async def _urbs(record: Record, store: Store, enveloped: bool) -> AsyncIterator[Message]:
    event, event_id = record.event(), record.cloudevent()["id"]

    def message(number: int, name: str, notice: Notice) -> Message:
        body = _encode(dict(zip(("product", "module", "name", "value", "assignedAt"), notice[:5], strict=True)))
        if enveloped:
            users = {"users": list(notice.users)} if notice.users else {}
            body = _encode({"event": name, **users, "content": body.decode()})
        headers = _headers("application/json", name, record)
        if notice.subject is not None:
            headers["Grantlog-Subject"] = quote(notice.subject, safe=_PLAIN_IN_HEADERS)
        return Message(f"{event_id}_{number}" if number else event_id, body, headers)

    if isinstance(event, WebhookTested):
        yield message(0, record.type, Notice(event.app, "webhook", event.id, "", format_time(event.timestamp)))
        return
    name, translate = TRANSLATIONS[record.type]
    number = 0
    async for notice in translate(event, store, enveloped):
        yield message(number, name, notice)
        number += 1
