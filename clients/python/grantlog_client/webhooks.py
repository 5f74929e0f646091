"""Verifies a webhook's calls, which are signed as Standard Webhooks describes."""

import base64
import hmac
import json
import time
from collections.abc import Iterable, Sequence
from typing import Protocol

from grantlog_client.answers import Event
from grantlog_client.errors import BadWebhook
from grantlog_client.nodes import MISSHAPEN

_TOLERANCE_SECONDS = 300


class Headers(Protocol):
    """A dict, or any framework's headers."""

    def items(self) -> Iterable[tuple[str, str]]: ...


def verify_webhook(
    secret: str | Sequence[str], body: bytes, headers: Headers, *, tolerance: float = _TOLERANCE_SECONDS
) -> list[Event]:
    """The events of a call in the format `cloudevents`, alone or in a batch. See `verify_signature`.

    Events can repeat, so drop those whose position you have passed.
    """
    verify_signature(secret, body, headers, tolerance=tolerance)
    try:
        sent = json.loads(body)
        return [Event.of(each) for each in (sent if isinstance(sent, list) else [sent])]
    except MISSHAPEN:
        raise BadWebhook("it is signed, but not in the format cloudevents") from None


def verify_signature(
    secret: str | Sequence[str], body: bytes, headers: Headers, *, tolerance: float = _TOLERANCE_SECONDS
) -> None:
    """Raises `BadWebhook` unless one of the secrets signed these very bytes within `tolerance` seconds of now."""
    keys = [_key(each) for each in ([secret] if isinstance(secret, str) else secret)]
    sent = {name.lower(): value for name, value in headers.items()}
    id, stamp, signatures = (sent.get(f"webhook-{name}", "") for name in ("id", "timestamp", "signature"))
    if not (id and signatures and (id + stamp + signatures).isascii() and stamp.isdecimal() and len(stamp) < 20):
        raise BadWebhook("it lacks a webhook-id, a webhook-timestamp or a webhook-signature")
    if "." in id:  # It could hold the true time and the start of the body, and so leave a later part for the time.
        raise BadWebhook("its webhook-id is not Grantlog's")
    if not abs(time.time() - int(stamp)) <= tolerance:
        raise BadWebhook("its time is too far from now")
    signed = f"{id}.{stamp}.".encode() + body
    expected = ["v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in keys]
    if not any(hmac.compare_digest(one, other) for one in expected for other in signatures.split()):
        raise BadWebhook("its signature is wrong")


def _key(secret: str) -> bytes:
    """A short one is refused: with the empty text of an unset variable, anyone could sign."""
    encoded = secret.strip().removeprefix("whsec_")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < 24:
        raise ValueError("a webhook's secret is whsec_ and at least 24 bytes in base64")
    return key
