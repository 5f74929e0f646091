"""The fields that users and things have besides their names. An app keeps them only if it has `profiles`.

They lie together in one attribute, as JSON text. So an event needs no fraction, and nobody gives itself an attribute
that a condition may come to read.
"""

import json
from collections.abc import Container, Mapping
from typing import Any

import msgspec

from grantlog.domain.refusals import Invalid
from service.dialects.kii.call import KiiCall
from service.dialects.kii.replies import NotSupported

Profile = dict[str, Any]

_ATTRIBUTE = "kii_profile"
_BYTES = 32_768
_DEPTH = 32


def require_kept(call: KiiCall, field: str) -> None:
    if not call.app.settings.profiles:
        raise NotSupported("needs the app's setting `profiles`, which keeps such fields in the log", field=field[:200])


def profile_of(attributes: Mapping[str, str]) -> Profile:
    """A native command may have put any text there."""
    try:
        profile = msgspec.json.decode(attributes.get(_ATTRIBUTE, "{}"), type=Profile)
    except (msgspec.DecodeError, RecursionError):
        return {}
    return {} if _is_too_deep(profile) else profile


def updated(
    call: KiiCall, attributes: Mapping[str, str], fields: Profile, predefined: Container[str]
) -> dict[str, str]:
    """As in Kii, a predefined field that is left out stays, and a custom one goes.

    Without `profiles`, fields can still be removed.
    """
    before = profile_of(attributes)
    for field, value in fields.items():
        if value not in (None, before.get(field)):
            require_kept(call, field)
    fields = {key: before[key] for key in before if key in predefined} | fields
    others = {key: value for key, value in attributes.items() if key != _ATTRIBUTE}
    profile = {key: value for key, value in fields.items() if value is not None}
    if _is_too_deep(profile):
        raise Invalid("body", f"must nest at most {_DEPTH} levels")
    if len(text := json.dumps(profile, separators=(",", ":"), sort_keys=True)) > _BYTES:
        raise Invalid("body", f"must have fields of at most {_BYTES} bytes in all")
    return {**others, _ATTRIBUTE: text} if profile else others


def _is_too_deep(value: object, room: int = _DEPTH) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return room == 0 or any(_is_too_deep(child, room - 1) for child in children)
