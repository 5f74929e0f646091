"""The `context` of a listing or a diff, which comes in the query string."""

from typing import Any

import msgspec

from grantlog.conditions import valid_context
from grantlog.domain.refusals import Invalid
from projections.questions import Context


def read_context(text: str | None) -> Context | None:
    if text is None:
        return None
    try:
        return valid_context(msgspec.json.decode(text, type=dict[str, Any]))
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise Invalid("context", 'must be a JSON object, such as {"ip": "10.0.0.1"}') from None
