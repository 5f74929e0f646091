"""What an event looks like on the Kafka topic, and what stands in for one that the topic will not take."""

from typing import NamedTuple

import msgspec

from grantlog.records import Record

HEADERS = [("content-type", b"application/cloudevents+json; charset=UTF-8")]
POINTER_TYPE = "relay.pointer"


class Message(NamedTuple):
    position: int
    key: bytes
    value: bytes


def message_of(record: Record) -> Message:
    event = record.cloudevent()
    return Message(record.position, event["data"]["app"].encode(), msgspec.json.encode(event))


def pointer_to(message: Message) -> Message:
    """It has a type and an ID of its own, and no place in the hash chain, so that nothing takes it for the event.

    `data.app` and `data.position` are where every consumer looks for them.
    """
    event = msgspec.json.decode(message.value)
    pointer = {
        **{name: event[name] for name in ("specversion", "source", "time", "sequence", "datacontenttype")},
        "id": f"{event['id']}_pointer",
        "type": POINTER_TYPE,
        "data": {
            "app": event["data"]["app"],
            "position": message.position,
            "event_type": event["type"],
            "event_hash": event["hash"],
            "event_bytes": len(message.value),
            "path": f"/v1{event['source']}/events?after={message.position - 1}&limit=1",
        },
    }
    return message._replace(value=msgspec.json.encode(pointer))
