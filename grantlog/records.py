"""An event as it is stored, hashed and published."""

import hashlib
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any, cast
from urllib.parse import quote
from uuid import UUID

import msgspec
from eventsourcing.persistence import Mapper, StoredEvent, Transcoder

from grantlog.catalog import EVENT_TYPES
from grantlog.domain.event import Envelope, Event
from grantlog.timekeeping.clock import format_time

GENESIS = bytes(32)
"""What an app's first event is chained to."""

_canonical = msgspec.json.Encoder(order="sorted").encode
_decode = msgspec.json.Decoder(dict[str, Any]).decode


class UnknownEvent(Exception):
    """The log holds an event that only a later release can read."""


def _stored_time(time: str) -> dict[str, str]:
    return {"_type_": "datetime_iso", "_data_": time}


def stored_state(time: str, data: Mapping[str, Any]) -> bytes:
    """The `state` of the event whose public form has this `time` and `data`."""
    return _canonical({**data, "timestamp": _stored_time(time)})


class _Transcoder(Transcoder):
    """Writes what eventsourcing's own JSON transcoder reads, several times faster."""

    def encode(self, obj: Any) -> bytes:
        return stored_state(format_time(obj["timestamp"]), obj)

    def decode(self, data: bytes) -> dict[str, Any]:
        state = _decode(data)
        state["timestamp"] = datetime.fromisoformat(state["timestamp"]["_data_"])
        return state


_transcoder = _Transcoder()
_mapper = Mapper[UUID](_transcoder)


def chain_hash(previous: bytes, type: str, time: str, data: Mapping[str, Any]) -> bytes:
    """An event's hash, from parts of its public form alone, so that an export can be verified offline."""
    return hashlib.sha256(b"%b%b\n%b\n%b" % (previous, type.encode(), time.encode(), _canonical(data))).digest()


def _time_and_data(state: bytes) -> tuple[str, dict[str, Any]]:
    data = _decode(state)
    return data.pop("timestamp")["_data_"], data


class Record(msgspec.Struct, frozen=True, gc=False):
    """One row of the log."""

    position: int
    type: str
    state: bytes
    hash: bytes
    previous_hash: bytes

    def event(self) -> Event:
        """The typed event, upcast to today's fields. Raises `UnknownEvent`."""
        kind = EVENT_TYPES.get(self.type)
        state = _transcoder.decode(self.state)
        stored, current = state.pop("class_version", 1), getattr(kind, "class_version", 1)
        if kind is None or stored > current:
            raise UnknownEvent(f"event {self.position} ({self.type}, version {stored}) needs a newer release")
        if stored < current:
            upcast = _mapper.to_domain_event(StoredEvent(Envelope.originator_id, 0, self.type, self.state))
            return cast("Event", upcast)
        # What the mapper would give, without decoding the state a second time.
        event = object.__new__(kind)
        object.__setattr__(event, "__dict__", state)
        return event

    def cloudevent(self) -> dict[str, Any]:
        """The one public form: CloudEvents 1.0, with `data` exactly as it was hashed."""
        time, data = _time_and_data(self.state)
        digest = self.hash.hex()
        public = {
            "specversion": "1.0",
            # With part of the hash, an ID is not used again for another event after a restore from backup.
            "id": f"{self.position}-{digest[:12]}",
            "source": f"/apps/{quote(data['app'])}",
            "type": self.type,
            "time": time,
            "sequence": f"{self.position:020}",
            "datacontenttype": "application/json",
            "hash": digest,
            "previoushash": self.previous_hash.hex(),
            "data": data,
        }
        if subject := data.get("resource") or data.get("group") or data.get("subject"):
            public["subject"] = subject
        return public


class Sealed(msgspec.Struct, frozen=True, gc=False):
    """An event that is ready to append."""

    event: Event
    record: Record


@lru_cache(maxsize=1)  # The events of one commit share their time.
def _times(moment: datetime) -> tuple[msgspec.Raw, bytes, bytes]:
    """A time as it is stored, the same with its key and the comma after it, and as it is hashed."""
    stored = _canonical(_stored_time(format_time(moment)))
    return msgspec.Raw(stored), b'"timestamp":%b,' % stored, format_time(moment).encode()


def seal(event: Event, previous: bytes) -> Sealed:
    """The state is what the mapper would store. Without its time, it is also the `data` that is hashed."""
    fields, topic = event.__dict__.copy(), event.TOPIC
    if (version := event.class_version) > 1:
        fields["class_version"] = version
    fields["timestamp"], member, time = _times(event.timestamp)
    state = _canonical(fields)
    if len(data := state.replace(member, b"")) == len(state) - len(member):
        digest = hashlib.sha256(b"%b%b\n%b\n%b" % (previous, topic.encode(), time, data)).digest()
    else:
        digest = chain_hash(previous, topic, *_time_and_data(state))
    return Sealed(event, Record(event.position, topic, state, digest, previous))
