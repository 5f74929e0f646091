"""A condition as events hold it: on one line, with no control characters."""

import json

from grantlog.names import UNPRINTABLE

# No CEL expression starts like this.
_ENCODED = "json:"


def to_stored(text: str) -> str:
    """The text itself if it is one plain line, else `json:` and the text as a JSON string."""
    if UNPRINTABLE.search(text) or text.startswith(_ENCODED):
        return _ENCODED + json.dumps(text)
    return text


def from_stored(stored: str) -> str:
    """The inverse of `to_stored`. What that cannot have written comes back as it is, and does not compile."""
    if stored.startswith(_ENCODED + '"'):
        try:
            return str(json.loads(stored.removeprefix(_ENCODED)))
        except ValueError:
            pass
    return stored
