"""Easemob's requests that do the same as one another, so that a deny of one refuses them all, in Kii too."""

from collections.abc import Iterator
from urllib.parse import quote

_COLLECTIONS = ("users", "groups", "roles")


def equivalents(verb: str, path: str, caller: str | None) -> Iterator[tuple[str, str]]:
    """The request itself, an assignment from its other side, and the caller as `me`.

    `path` is percent-encoded, with its collections in the plural and its entities by name.
    """
    segments = path.split("/")[1:]
    spellings = [segments]
    if len(segments) == 4 and segments[2] in _COLLECTIONS:
        spellings.append(segments[2:] + segments[:2])
    if caller is not None and caller.startswith("user:"):
        itself = ["users", quote(caller.removeprefix("user:"), safe="", errors="replace")]
        spellings += [
            [*it[: at + 1], "me", *it[at + 2 :]] for it in spellings for at in (0, 2) if it[at : at + 2] == itself
        ]
    # Below an entity, the two verbs do the same.
    verbs = ("post", "put") if len(segments) > 2 and verb in ("post", "put") else (verb,)
    return ((each, "/" + "/".join(spelt)) for each in verbs for spelt in spellings)
