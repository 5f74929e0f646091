"""`apps.<id>.gateway`: where else than in Authorization a gateway's clients may put their token."""

from collections.abc import Iterable
from typing import Annotated
from urllib.parse import unquote

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Invalid
from service.auth.authentication import bearer_of
from service.auth.cross_site import CrossSite
from service.config import AppSection
from service.enforcement.forwarded import only_header
from service.node import Node

_Name = Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9!$'*.^_`|~-]+\Z")]


class Gateway(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    token_subprotocol: _Name | None = None
    """What comes before the token in one of the WebSocket subprotocols that a client offers."""
    token_parameter: _Name | None = None
    token_cookie: _Name | None = None


class GatewaySection(AppSection, frozen=True):
    gateway: Gateway | None = None


class GatewayTokens:
    """Get it with `node.part(GatewayTokens)`."""

    def __init__(self, node: Node) -> None:
        self._gateways = {app: section.gateway for app, section in node.config.sections(GatewaySection).items()}

    def credentials(self, app: str, request: web.Request, method: str, uri: str) -> str | None:
        """The token in the first place that has one. Empty if Authorization holds something else; None if nothing.

        Raises `Invalid` if that place has two, and `CrossSite` if another site's page may be spending a cookie.
        """
        if authorization := only_header(request, "Authorization"):
            return bearer_of(authorization) or ""
        if (gateway := self._gateways.get(app)) is None:
            return None
        if prefix := gateway.token_subprotocol:
            offered = _parts(request, "Sec-WebSocket-Protocol", ",")
            if token := _only((it.removeprefix(prefix) for it in offered if it.startswith(prefix)), "subprotocol"):
                return token
        if name := gateway.token_parameter:
            pairs = (it.partition("=") for it in uri.partition("?")[2].split("&"))
            if token := _only((unquote(value) for key, _, value in pairs if unquote(key) == name), "parameter"):
                return token
        if name := gateway.token_cookie:
            pairs = (it.partition("=") for it in _parts(request, "Cookie", ";"))
            if token := _only((value.strip('"') for key, _, value in pairs if key == name), "cookie"):
                if method not in ("GET", "HEAD") and "cross-site" in request.headers.getall("Sec-Fetch-Site", ()):
                    raise CrossSite("a write that is authenticated by cookie must not come from another site")
                return token
        return None


def _parts(request: web.Request, header: str, separator: str) -> list[str]:
    return [part.strip() for value in request.headers.getall(header, ()) for part in value.split(separator)]


def _only(values: Iterable[str], place: str) -> str | None:
    """Of two, the API behind the gateway might read the other."""
    if len(found := set(values)) > 1:
        raise Invalid(place, "the token is given twice")
    return next(iter(found), None)
