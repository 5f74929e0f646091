"""Reads the host and the client's address that a gateway reports, each into its one spelling."""

import re
from contextlib import suppress

from aiohttp import web

from grantlog.conditions.addresses import ipaddress
from grantlog.domain.refusals import Invalid

_PORT = r"(?::[0-9]{0,5})?"
_BRACKETED = re.compile(rf"\[([^\]]*:[^\]]*)\]{_PORT}")
_NAME = re.compile(rf"((?:[\w-]{{1,63}}\.){{0,126}}[\w-]{{1,63}})\.?{_PORT}", re.ASCII)


def only_header(request: web.Request, name: str) -> str | None:
    """A second value could be the client's own, and the gateway or the API behind it might read the other."""
    values = request.headers.getall(name, [])
    if len(values) > 1:
        raise Invalid(name, "is given twice")
    return values[0] if values else None


def context_of(forwarded_host: str, forwarded_for: str) -> dict[str, str]:
    """`host` and `ip`. One that is malformed is left out, so that an allow that reads it fails and a deny applies."""
    context = {}
    with suppress(ValueError):
        context["host"] = _host(forwarded_host)
    with suppress(ValueError):
        # A gateway appends the address that it saw. Whatever comes before it, the client may have written.
        context["ip"] = _address(forwarded_for.rpartition(",")[2].strip())
    return context


def _host(text: str) -> str:
    if found := _BRACKETED.fullmatch(text):
        return ipaddress(found[1])
    if found := _NAME.fullmatch(text):
        return found[1].lower()
    raise ValueError("not a host")


def _address(text: str) -> str:
    return ipaddress(_host(text) if text.startswith("[") or text.count(":") == 1 else text)
