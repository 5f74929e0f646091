"""What conditions see of an AuthZEN request."""

from collections import ChainMap
from typing import Any

from grantlog.conditions import limits
from projections.questions import Context

# No condition can read a NUL, and it fills no placeholder.
_UNREADABLE = "\0"


def context_of(sent: dict[str, Any] | None, subject: object, action: object, resource: object) -> Context | None:
    """The request's context, with the properties of each entity that has any under `subject`, `action` and `resource`.

    AuthZEN sets no limits, so nothing is refused. Nor is anything dropped, since padding would then hide a value from a
    deny that tests it with `has`. A condition measures what it reads, and is an error if that is too much.
    Nothing is copied or walked here, so the items of a batch can share a large context.
    """
    properties = {"subject": subject, "action": action, "resource": resource}
    added: dict[str, Any] = {entity: each for entity, each in properties.items() if isinstance(each, dict)}
    if not sent:
        return added or None
    if isinstance(client := sent.get("client_id"), str) and len(client) > limits.CONTEXT_BYTES:
        added["client_id"] = _UNREADABLE  # A pattern reads it without measuring.
    return ChainMap(added, sent) if added else sent
