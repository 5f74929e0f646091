"""The verbs and paths by which one request could be sent. A deny of any of them refuses it."""

from collections.abc import Callable, Iterator

from aiohttp import web

from projections.dialects.equivalents import equivalents
from service.dialects.easemob.urls import path_of

Lookup = Callable[[str, str], str | None]
"""The subject of a kind that a part of the path names."""


def path_in_app(request: web.Request) -> str:
    """As it was sent, percent-encoded."""
    return "/" + "".join(request.rel_url.raw_path.split("/", 4)[4:])


def spellings_of(request: web.Request, lookup: Lookup, caller: str | None) -> Iterator[tuple[str, str]]:
    """As it was sent, then the `equivalents` of its path with collections in the plural and entities by name."""
    parts, verb, sent = request.match_info, request.method.lower(), path_in_app(request)
    yield verb, sent
    if "rest" in parts or sent == "/":
        return

    def named(kind: str, part: str) -> str:
        if part not in parts:
            return f"/{kind}s"
        return path_of(lookup(kind, part) or f"{kind}:{parts[part]}")

    kind, below = parts.get("kind", "user"), request.rel_url.path_safe.strip("/").split("/")[5:]
    if kind == "group":  # Its own path may have many segments.
        below = [each for each in below[-1:] if each == "permissions"]
    entity = named(kind, "id")
    if "other_kind" in parts:
        path = entity + named(parts["other_kind"], "other")
    elif kind == "role" and verb == "post" and "id" in parts and not below:
        yield verb, entity
        path = f"{entity}/permissions"
    else:
        path = "/".join((entity, *below))
    yield from equivalents(verb, path, caller)
