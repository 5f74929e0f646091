"""The other ways in which a server or a broker may read a name. An allow takes one reading; a deny takes them all."""

import re
import unicodedata
from urllib.parse import unquote

from grantlog.names import paths

_DECODINGS = 3
_IIS_ESCAPE = re.compile("%u([0-9a-f]{4})", re.IGNORECASE | re.ASCII)
_END_OF_PATH = re.compile("[?#\0]")
# Prefixes that a broker takes off before it routes a message.
_ROUTED = re.compile(r"(?:\$share/[^/]*|\$queue|\$exclusive|\$delayed/[^/]*)/")


def loosely(text: str) -> str:
    """Without escapes, case, compatibility forms, or the dots and spaces that Windows drops from a segment's end."""
    for _ in range(_DECODINGS if "%" in text else 0):
        text = unquote(_IIS_ESCAPE.sub(lambda found: chr(int(found[1], 16)), text))
    text = text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u0131", "i").casefold()
    return text.replace("i\u0307", "i").rstrip(". ") or text


def of_path(path: str) -> list[list[str]]:
    """The loose segments of a path or pattern, with an encoded slash inside its segment and as a separator."""
    whole = [loosely(segment) for segment in paths.segments(path)]
    split = [loosely(piece) for segment in whole for piece in paths.segments(segment)]
    return [whole] if split == whole else [whole, split]


def of_request(path: str) -> list[list[str]]:
    """`of_path`, and what is left of a path that is parsed again once it is decoded. A `?` is no wildcard here."""
    found = of_path(path)
    decoded = "/".join(found[-1]).replace("\\", "/")
    for text in (decoded, _END_OF_PATH.split(decoded)[0]):
        resolved: list[str] = []
        for segment in text.split("/"):
            segment = segment.partition(";")[0].strip()
            if segment == "..":
                del resolved[-1:]
            elif segment := segment.rstrip(". "):
                resolved.append(segment)
        if resolved not in found:
            found.append(resolved)
    return found


def plainly(resource: str) -> str:
    """The one name that the spellings of a path share, or those of a topic where a dot is a slash."""
    kind, _, name = resource.partition(":")
    if kind == "path":
        return "path:/" + "/".join(of_path(name)[-1])
    return "topic:" + name.replace(".", "/") if kind == "topic" else resource


def of_topic(name: str) -> list[str]:
    """A topic or filter, and what is left of it behind each prefix such as `$queue/`."""
    found = [name]
    while found[-1].startswith("$") and (prefix := _ROUTED.match(found[-1])):
        found.append(found[-1][prefix.end() :])
    return found
