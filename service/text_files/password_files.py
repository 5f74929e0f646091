"""Recognises Mosquitto's password files and htpasswd files, of which no message may quote a part."""

import re
from collections.abc import Iterator, Sequence

_HASHED = re.compile(r"""[^:,;|\t]*:\s*(\$[\w-]+\$|\{\w+\}|(?i:pbkdf2|argon2|bcrypt|scrypt)\w*[$:])""")
_PLAIN = re.compile(r"""[^:,;|\t{\["]+:""")
_FILE_NAME = re.compile(r"passw|pwfile|\.pw$", re.IGNORECASE)
_OTHER_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson")


def is_password_file(lines: Sequence[str], name: str) -> bool:
    """Also one in the clear, which must not reach a reader that quotes what it cannot read."""
    entries = [line for _, line in entries_of(lines)]
    if not entries:
        return bool(_FILE_NAME.search(name))
    if _HASHED.match(entries[0]):
        return True
    if name.lower().endswith(_OTHER_SUFFIXES) or entries[0].startswith(("{", "[")):
        return False
    return all(map(_PLAIN.match, entries)) or any(map(_HASHED.match, entries))


def entries_of(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    stripped = ((number, line.strip()) for number, line in enumerate(lines, 1))
    return ((number, line) for number, line in stripped if line and not line.startswith("#"))
