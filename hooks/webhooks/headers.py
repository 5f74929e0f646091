"""Which headers a webhook may have of its own. No refusal repeats a value, or a name that might be one."""

import re
from collections.abc import Iterable, Mapping

from yarl import URL

from grantlog import limits
from grantlog.domain.refusals import Invalid

MOST_HEADERS = 20
MOST_BYTES = 8_192

_NAME = re.compile(rf"[\w!#$%&'*+.^`|~-]{{1,{limits.WORD_BYTES}}}", re.ASCII)
_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")
_RESERVED = {
    "would break the call": re.compile(
        r"host|connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|expect|(content|proxy)-.*"
    ),
    "would speak for the event or its signature": re.compile(r"(webhook|grantlog|ce)-.*"),
    "would make the call pass for another": re.compile(
        r"forwarded|via|x-forwarded-.*|x-real-ip|x-(original|rewrite)-ur[il]|x-http-method|x-(http-)?method-override"
    ),
}


def validate_headers(headers: Mapping[str, str]) -> None:
    if len(headers) > MOST_HEADERS or sum(len(name) + len(value) for name, value in headers.items()) > MOST_BYTES:
        raise Invalid("headers", f"must be at most {MOST_HEADERS} headers, of {MOST_BYTES} bytes in all")
    seen = set()
    for name, value in headers.items():
        if not _NAME.fullmatch(name):
            raise Invalid("headers", "a name must be like X-Api-Key, without spaces or a colon")
        for why, reserved in _RESERVED.items():
            if reserved.fullmatch(_as_read(name)):
                raise Invalid("headers", f"{name} cannot be set, since it {why}")
        if _as_read(name) in seen:
            raise Invalid("headers", f"{name} is given twice")
        seen.add(_as_read(name))
        if not _VALUE.fullmatch(value):
            raise Invalid("headers", f"the value of {name} must be printable ASCII, not empty, with no space at an end")


def refuse_two_logins(url: URL, names: Iterable[str]) -> None:
    """Credentials in a URL are sent as `Authorization` too, and one would be dropped."""
    if (url.user or url.password) and "authorization" in map(_as_read, names):
        raise Invalid("headers", "Authorization cannot be set while the URL holds a user name or password")


def _as_read(name: str) -> str:
    """Servers in the manner of CGI take `Webhook_Id` and `webhook.id` for `webhook-id`."""
    return re.sub("[^a-z0-9]", "-", name.lower())
