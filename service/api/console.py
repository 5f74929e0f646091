"""Serves the console's static files. They hold no data, so they need no credentials."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import NamedTuple

from aiohttp import web

from grantlog.domain.refusals import NotFound
from service.http.routing import Routes
from service.node import Node

routes = Routes()

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    # Scripts send every form. Without this, one that failed to could put a key in a URL.
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Revalidated on every load, so that an upgrade never leaves old modules beside new ones.
    "Cache-Control": "no-cache",
}


class _File(NamedTuple):
    body: bytes
    content_type: str
    etag: str


def _read(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, _File]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _read(entry, f"{prefix}{entry.name}/")
        elif content_type := _TYPES.get(entry.name.rpartition(".")[2]):
            body = entry.read_bytes()
            yield prefix + entry.name, _File(body, content_type, hashlib.sha256(body).hexdigest()[:32])


@cache
def _files() -> dict[str, _File]:
    """A request only ever picks from these, so no path that it names reaches the file system."""
    return dict(_read(files("service") / "console"))


@routes.raw("GET", "/", "/console")
async def go_to_console(node: Node, request: web.Request) -> web.Response:
    """The location is relative, so it holds behind a proxy that adds a prefix."""
    return web.Response(status=302, headers={"Location": "console/"})


@routes.raw("GET", "/console/{name:.*}")
async def console_file(node: Node, request: web.Request) -> web.Response:
    file = _files().get(request.match_info["name"] or "index.html")
    if file is None:
        raise NotFound("the console has no such file")
    headers = {**_HEADERS, "ETag": f'"{file.etag}"'}
    if any(each.value == file.etag for each in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    return web.Response(body=file.body, content_type=file.content_type, charset="utf-8", headers=headers)
