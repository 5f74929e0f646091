"""What a part of the service adds to a node. `service.wiring` names every one."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, fields

from aiohttp import web

from grantlog.scheduling.gate import Scope
from hooks.webhooks.formats import WebhookFormat
from service.auth.identity_server import IdentityServer
from service.config import AppSection, Config
from service.dialects.boundaries import Boundary
from service.http.routing import Routes
from service.node import Node


@dataclass(frozen=True, kw_only=True)
class Feature:
    routes: tuple[Routes, ...] = ()
    """The router tries longer fixed prefixes first, and routes with the same prefix in this order."""
    scopes: tuple[tuple[str, Callable[[Node, web.Request], Scope]], ...] = ()
    """By the start of a route's path, which apps its requests read, where that is not the `{app}` in the path."""
    jobs: tuple[Callable[[Node], Awaitable[None]], ...] = ()
    """Run in the background once the node has caught up. They start in this order and stop in the reverse."""
    sections: tuple[type[AppSection], ...] = ()
    webhook_formats: tuple[WebhookFormat, ...] = ()
    identity_servers: tuple[Callable[[Config], Mapping[str, IdentityServer]], ...] = ()
    """Each finds, by app, the servers that vouch for a cookie."""
    boundaries: tuple[Callable[[Config], Boundary], ...] = ()


def combined(*features: Feature) -> Feature:
    """All that these add, in their order."""
    names = [field.name for field in fields(Feature)]
    return Feature(**{name: tuple(each for it in features for each in getattr(it, name)) for name in names})
