"""URL paths and the Ant patterns that match them."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from grantlog import names
from grantlog.domain.refusals import Invalid
from grantlog.names import placeholders
from grantlog.names.placeholders import Filling
from grantlog.scheduling.effort import spend

METHODS = ("get", "put", "post", "delete", "head", "patch", "options")

ENCODED_SLASH = "%2F"
"""In a path that was read with `encoded_slashes`, and in a pattern, a slash that is part of its segment.

It can stand for nothing else, since a path in which it was encoded twice is refused.
"""

_ENCODED_SLASH = re.compile(ENCODED_SLASH, re.IGNORECASE)
_TWO_MEANINGS = re.compile(r"//|[\\;]|/\.\.?(?=/|\Z)")
_MEANT = {"//": "a doubled slash", "\\": "a backslash", ";": "a ';'", "/.": "a dot segment", "/..": "a dot segment"}
_BROKEN_ESCAPE = re.compile(r"%(?![0-9a-f]{2})", re.IGNORECASE)
# What a server that decodes twice would turn into a dot segment, a separator or the end of the string.
_ESCAPED_TWICE = re.compile(r"%(?:2e|2f|5c|3b|00)", re.IGNORECASE)
# Stands for `?` once a pattern is taken apart. No name can hold it, so no ID can pose as a wildcard.
_ANY_CHARACTER = "\0"
_LITERAL = re.compile(f"[^{_ANY_CHARACTER}]+")


class Ambiguous(Exception):
    """A path that servers could read differently. Its text gives the cause, and repeats nothing of the path."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the path could be read in more than one way: it {cause}")


def read(target: str, encoded_slashes: bool = False) -> str:
    """A request target without its query and decoded once. Raises `Ambiguous`.

    With `encoded_slashes`, such a slash stays in its segment as `ENCODED_SLASH`. It still cannot hide a dot segment.
    """
    path = target.partition("?")[0]
    if not path.startswith("/"):
        raise Ambiguous("does not start with '/'")
    if "#" in path:
        raise Ambiguous("holds a '#' that is not encoded")
    pieces = _decoded(path) if "%" in path else [path]
    if found := _TWO_MEANINGS.search("/".join(pieces)):
        raise Ambiguous(f"holds {_MEANT[found[0]]}")
    if len(pieces) > 1 and not encoded_slashes:
        raise Ambiguous("holds an encoded slash (%2F)")
    return ENCODED_SLASH.join(pieces)


def normalise(target: str) -> str | None:
    """What `read` gives, or None for an ambiguous path."""
    try:
        return read(target)
    except Ambiguous:
        return None


def _decoded(path: str) -> list[str]:
    """The text between a path's encoded slashes."""
    if _BROKEN_ESCAPE.search(path):
        raise Ambiguous("holds a '%' without two hex digits")
    try:
        pieces = [unquote(piece, errors="strict") for piece in _ENCODED_SLASH.split(path)]
    except UnicodeDecodeError:
        raise Ambiguous("holds escapes that are not UTF-8") from None
    whole = "/".join(pieces)
    if names.UNPRINTABLE.search(whole):
        raise Ambiguous("holds an encoded control character")
    if _ESCAPED_TWICE.search(whole):
        raise Ambiguous("holds a dot, slash, backslash, ';' or NUL that is encoded twice")
    return pieces


def has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def validate(pattern: str, field: str) -> None:
    if not pattern.startswith("/"):
        raise Invalid(field, "a path must start with '/'")
    if _TWO_MEANINGS.search(pattern):
        raise Invalid(field, "a path must not hold dot segments, doubled slashes, backslashes or ';'")


def segments(path: str) -> list[str]:
    return list(filter(None, path.split("/")))


def matches(pattern: str, path: str, filling: Filling) -> bool:
    """Whether an Ant pattern matches a normalised path, by Usergrid's rule for trailing slashes.

    The time is at most the product of the two lengths, whatever the pattern.
    """
    wanted, given = segments(pattern), segments(path)
    if "%" in path:
        # As one character, so that no wildcard or ID can match a part of the escape.
        wanted, given = ([_ENCODED_SLASH.sub("/", segment) for segment in side] for side in (wanted, given))
    pattern_slash, path_slash = pattern.endswith("/"), path.endswith("/")
    if "**" in wanted:
        return _match_across(wanted, given, filling)
    if len(wanted) != len(given):
        return _match_parent(wanted, given, filling, path)
    if pattern_slash != path_slash:
        # Usergrid retries a pattern with wildcards after adding a slash to each side that does not end in `*`.
        without_slash = path if pattern_slash else pattern
        if not has_wildcard(pattern) or without_slash.endswith("*"):
            return False
    return _match_run(wanted, given, 0, filling)


def matches_segments(wanted: list[str], given: list[str], filling: Filling) -> bool:
    """Like `matches`, for a pattern and a path that are already taken apart, and so have no trailing slash."""
    if "**" in wanted:
        return _match_across(wanted, given, filling)
    if len(wanted) != len(given):
        return _match_parent(wanted, given, filling, "")
    return _match_run(wanted, given, 0, filling)


def _match_parent(wanted: list[str], given: list[str], filling: Filling, path: str) -> bool:
    """`/foo/*` matches `/foo` and `/foo/`."""
    return (
        len(wanted) == len(given) + 1
        and wanted[-1] == "*"
        and not path.endswith("*")
        and _match_run(wanted[:-1], given, 0, filling)
    )


def _match_across(wanted: list[str], given: list[str], filling: Filling) -> bool:
    """Anchor the runs before the first `**` and after the last; place each one between as early as it fits."""
    runs: list[list[str]] = [[]]
    for segment in wanted:
        if segment == "**":
            runs.append([])
        else:
            runs[-1].append(segment)
    first, *middle, last = runs
    start, end = len(first), len(given) - len(last)
    if start > end or not _match_run(first, given, 0, filling) or not _match_run(last, given, end, filling):
        return False
    for run in middle:
        for found in range(start, end - len(run) + 1):
            spend(1 + len(run) // 8)
            if _match_run(run, given, found, filling):
                break
        else:
            return False
        start = found + len(run)
    return True


def _match_run(run: Sequence[str], given: Sequence[str], start: int, filling: Filling) -> bool:
    for at, pattern in enumerate(run, start):
        if "*" in pattern or "?" in pattern or "${" in pattern:
            if pattern != "*" and not _match_segment(pattern, given[at], filling):
                return False
        elif pattern != given[at]:
            return False
    return True


def _match_segment(pattern: str, segment: str, filling: Filling) -> bool:
    chunks, parts = [], pattern.replace("?", _ANY_CHARACTER).split("*")
    spend(1 + len(parts) // 2 + len(segment) // 512)
    for part in parts:
        if (chunk := placeholders.fill(part, filling)) is None:
            return False
        chunks.append(chunk)
    if len(chunks) == 1:
        return len(chunks[0]) == len(segment) and _find(chunks[0], segment, 0, len(segment)) == 0
    first, *middle, last = chunks
    start, end = len(first), len(segment) - len(last)
    if start > end or _find(first, segment, 0, start) < 0 or _find(last, segment, end, len(segment)) < 0:
        return False
    for chunk in middle:
        if (found := _find(chunk, segment, start, end)) < 0:
            return False
        start = found + len(chunk)
    return True


def _find(chunk: str, segment: str, start: int, end: int) -> int:
    if _ANY_CHARACTER not in chunk:
        return segment.find(chunk, start, end)
    pieces = [(it.start(), it[0]) for it in _LITERAL.finditer(chunk)]
    offset, longest = max(pieces, key=lambda it: len(it[1]), default=(0, ""))
    while (start := segment.find(longest, start + offset, end) - offset) >= 0 and start + len(chunk) <= end:
        spend(1 + len(pieces) // 4)
        if all(segment.startswith(text, start + at) for at, text in pieces):
            return start
        start += 1
    return -1
