"""Text as it is written in a condition."""

import json
import re

_SPECIAL = re.compile(r"[\\.+*?()|\[\]{}^$]")


def quoted(value: str | int) -> str:
    return json.dumps(value, ensure_ascii=False)


def escaped(text: str) -> str:
    """A regular expression for just this text, which Python and RE2 read alike."""
    return _SPECIAL.sub(r"\\\g<0>", text)
