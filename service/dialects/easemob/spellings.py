"""The verbs and paths by which one request could be sent. A deny of any of them refuses it."""

from collections.abc import Callable, Iterator
from urllib.parse import quote

from aiohttp import web

Lookup = Callable[[str, str], str | None]
"""The subject of a kind that a part of the path names."""


def path_in_app(request: web.Request) -> str:
    """As it was sent, percent-encoded."""
    return "/" + "".join(request.rel_url.raw_path.split("/", 4)[4:])


def spellings_of(request: web.Request, lookup: Lookup) -> Iterator[tuple[str, str]]:
    """As it was sent, then with collections in the plural, entities by name, and an assignment from either side."""
    parts, verb, sent = request.match_info, request.method.lower(), path_in_app(request)
    yield verb, sent
    if "rest" in parts:
        return

    def named(kind: str, part: str) -> str:
        if part not in parts:
            return f"/{kind}s"
        subject = lookup(kind, part)
        return f"/{kind}s/{quote(subject.partition(':')[2] if subject else parts[part], safe='', errors='replace')}"

    kind, below = parts.get("kind", "user"), sent.strip("/").split("/")[2:]
    entity = named(kind, "id")
    if "other_kind" in parts:
        other = named(parts["other_kind"], "other")
        paths = [entity + other, other + entity] if "other" in parts else [entity + other]
    elif kind == "role" and verb == "post" and "id" in parts and not below:
        yield verb, entity
        paths, below = [f"{entity}/permissions"], ["permissions"]
    else:
        paths = ["/".join((entity, *below))]
    # Below an entity, the two verbs do the same.
    verbs = ("post", "put") if below and verb in ("post", "put") else (verb,)
    yield from ((each, path) for each in verbs for path in paths)
