"""Which module a part of a model came from. A schema keeps it in a comment, as the `fga` CLI prints it."""

import re
from typing import Any

EXTENDED = "extended by: "

_COMMENT = re.compile(r"module: (\S*), file:(?: (.+))?")


def comment_of(module: str, file: str, prefix: str = "") -> str:
    """Empty for a part of no module. Raises `ValueError` if `metadata_of` would not give both back."""
    if not (module or file):
        return ""
    if not (module + file).isprintable() or " " in module or file != file.strip():
        raise ValueError("a module's name must be one word, and its file's name one line with no space at either end")
    return f"{prefix}module: {module}, file: {file}".rstrip()


def metadata_of(comment: str, prefix: str = "") -> dict[str, Any]:
    """Empty for any other comment."""
    match = _COMMENT.fullmatch(comment, len(prefix)) if comment.startswith(prefix) else None
    if not match:
        return {}
    module, file = match.groups()
    return ({"module": module} if module else {}) | ({"source_info": {"file": file}} if file else {})
