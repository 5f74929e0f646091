"""Web origins, spelt as a browser sends them, so that they can be compared as text."""

import re
from ipaddress import IPv6Address

from grantlog import limits, names
from grantlog.domain.refusals import Invalid

_ORIGIN = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]*)://"
    r"(?:(?P<name>[a-z0-9_-]+(?:\.[a-z0-9_-]+)*)|\[(?P<address>[0-9a-f:]+)\])"
    r"(?::(?P<port>[0-9]{1,5}))?/?"
)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_LONGEST = 300
_FORM = "must be SCHEME://HOST or SCHEME://HOST:PORT in ASCII, with no path or wildcard, such as https://shop.example"


def origins(values: list[str], field: str = "origins") -> list[str]:
    """In the order given and without repeats."""
    if len(values) > limits.ORIGINS:
        raise Invalid(field, f"must list at most {limits.ORIGINS} origins")
    return list(dict.fromkeys(_origin(value, f"{field}[{index}]") for index, value in enumerate(values)))


def _origin(value: str, field: str) -> str:
    found = _ORIGIN.fullmatch(names.fold(names.text(value, field, _LONGEST)))
    if found is None or found["scheme"] == "file":
        raise Invalid(field, _FORM)
    try:
        host = found["name"] or f"[{IPv6Address(found['address'])}]"
    except ValueError:
        raise Invalid(field, _FORM) from None
    port = None if found["port"] is None else int(found["port"])
    if port is not None and not 0 < port < 65_536:
        raise Invalid(field, "must have a port from 1 to 65535")
    suffix = "" if port in (None, _DEFAULT_PORTS.get(found["scheme"])) else f":{port}"
    return f"{found['scheme']}://{host}{suffix}"
