"""Takes an event back from its public form, trusting nothing that the hash does not cover."""

import json
from datetime import datetime
from typing import Any

from grantlog.records import Record, chain_hash, stored_state


class RepeatedKey(ValueError):
    """Two readers could take different values from such an object."""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise RepeatedKey(key)
        found[key] = value
    return found


read_json = json.JSONDecoder(object_pairs_hook=_without_repeats).decode
"""Like `json.loads`, but raises `RepeatedKey`."""


def authentic_record(event: dict[str, Any]) -> tuple[Record, float] | None:
    """The record that was hashed and its time, or None if a CloudEvent does not match its own hash."""
    try:
        type, time, data = event["type"], event["time"], event["data"]
        digest, previous = bytes.fromhex(event["hash"]), bytes.fromhex(event["previoushash"])
        if digest != chain_hash(previous, type, time, data):
            return None
        if not (isinstance(data["position"], int) and isinstance(data["app"], str)):
            return None
        state = stored_state(time, data)
        return Record(data["position"], type, state, digest, previous), datetime.fromisoformat(time).timestamp()
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        return None
