"""The `urbs` and `urbs-console` webhook formats."""

import string
from collections.abc import AsyncIterator
from dataclasses import dataclass
from urllib.parse import quote

import msgspec

from grantlog.aggregates.webhook import Format, WebhookTested
from grantlog.records import Record
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import format_time
from hooks.urbs.notices import TRANSLATIONS, Notice
from hooks.urbs.operations import operation_of
from hooks.webhooks.formats import Message, event_headers

_PLAIN_IN_HEADERS = string.punctuation.replace("%", "")

_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class UrbsFormat:
    name: Format
    enveloped: bool
    """Whether a notice is wrapped, with its event's name and its users."""

    def event_names(self) -> dict[str, str]:
        return {kind: name for kind, (name, _) in TRANSLATIONS.items()}

    async def messages(self, record: Record, store: Store) -> AsyncIterator[Message]:
        event, event_id = record.event(), record.cloudevent()["id"]

        def message(number: int, name: str, notice: Notice) -> Message:
            body = _encode(dict(zip(("product", "module", "name", "value", "assignedAt"), notice[:5], strict=True)))
            if self.enveloped:
                users = {"users": list(notice.users)} if notice.users else {}
                body = _encode({"event": name, **users, "content": body.decode()})
            headers = event_headers("application/json", name, record)
            if notice.subject is not None:
                headers["Grantlog-Subject"] = quote(notice.subject, safe=_PLAIN_IN_HEADERS)
            return Message(f"{event_id}_{number}" if number else event_id, body, headers)

        if isinstance(event, WebhookTested):
            yield message(0, record.type, Notice(event.app, "webhook", event.id, "", format_time(event.timestamp)))
            return
        if record.type not in TRANSLATIONS:
            operation, content = await operation_of(event, store)
            body = _encode({"event": operation, "content": _encode(content).decode()} if self.enveloped else content)
            yield Message(event_id, body, event_headers("application/json", operation, record))
            return
        name, translate = TRANSLATIONS[record.type]
        number = 0
        async for notice in translate(event, store, self.enveloped):
            yield message(number, name, notice)
            number += 1


FORMATS = UrbsFormat("urbs", enveloped=False), UrbsFormat("urbs-console", enveloped=True)
