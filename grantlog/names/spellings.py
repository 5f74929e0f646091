"""The other ways in which a server or a broker may read a name. An allow takes one reading; a deny takes them all."""

import re
import unicodedata
from urllib.parse import unquote

from grantlog.names import paths

_DECODINGS = 3
# Prefixes that a broker takes off before it routes a message.
_ROUTED = re.compile(r"(?:\$share/[^/]*|\$queue|\$exclusive|\$delayed/[^/]*)/")


def loosely(text: str) -> str:
    """Without escapes, case, compatibility forms, or the dots and spaces that Windows drops from a segment's end."""
    for _ in range(_DECODINGS if "%" in text else 0):
        text = unquote(text)
    text = text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u0131", "i").casefold()
    return text.replace("i\u0307", "i").rstrip(". ") or text


def of_path(path: str) -> list[list[str]]:
    """The loose segments of a path or pattern, with an encoded slash inside its segment and as a separator."""
    whole = [loosely(segment) for segment in paths.segments(path)]
    split = [loosely(piece) for segment in whole for piece in paths.segments(segment)]
    return [whole] if split == whole else [whole, split]


def of_topic(name: str) -> list[str]:
    """A topic or filter, and what is left of it behind each prefix such as `$queue/`."""
    found = [name]
    while found[-1].startswith("$") and (prefix := _ROUTED.match(found[-1])):
        found.append(found[-1][prefix.end() :])
    return found
