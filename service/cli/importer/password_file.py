"""Mosquitto's password files and htpasswd files. No message quotes one, since any part may be a password."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from grantlog.commands.subjects import RegisterSubject
from grantlog.domain.refusals import Invalid
from grantlog.passwords import imported_hashes
from service.cli.importer.listed import Listed

_HASHED = re.compile(r"""[^:,;|\t]*:\s*(\$[\w-]+\$|\{\w+\}|(?i:pbkdf2|argon2|bcrypt|scrypt)\w*[$:])""")
_PLAIN = re.compile(r"""[^:,;|\t{\["]+:""")
_FILE_NAME = re.compile(r"passw|pwfile|\.pw$", re.IGNORECASE)
_OTHER_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".ndjson")


def is_password_file(lines: Sequence[str], name: str) -> bool:
    """Also one in the clear, which must not reach a reader that quotes what it cannot read."""
    entries = [line for _, line in _entries(lines)]
    if not entries:
        return bool(_FILE_NAME.search(name))
    if _HASHED.match(entries[0]):
        return True
    if name.lower().endswith(_OTHER_SUFFIXES) or entries[0].startswith(("{", "[")):
        return False
    return all(map(_PLAIN.match, entries)) or any(map(_HASHED.match, entries))


def read_passwords(lines: Sequence[str]) -> Listed:
    """Each name is a user's, as at a broker. One that has a password already keeps it."""
    listed, first = Listed(), dict[str, int]()
    for number, line in _entries(lines):
        name, colon, rest = (part.strip() for part in line.partition(":"))
        if not (name and colon and rest):
            listed.errors.append((number, "is not NAME:HASH"))
        elif (earlier := first.setdefault(name, number)) != number:
            listed.errors.append((number, f"has the same name as line {earlier}; keep the one that is in use"))
        else:
            try:
                listed.commands[number] = RegisterSubject(f"user:{name}", password_hash=_hash(rest), keep_existing=True)
            except Invalid as error:
                listed.errors.append((number, f"what follows the name {error.detail}"))
    return listed


def _entries(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    stripped = ((number, line.strip()) for number, line in enumerate(lines, 1))
    return ((number, line) for number, line in stripped if line and not line.startswith("#"))


def _hash(rest: str) -> str:
    """An htpasswd line may end with `:comment`, and Werkzeug's hashes hold colons of their own."""
    with suppress(Invalid):
        imported_hashes.parse(rest)
        return rest
    imported_hashes.parse(hashed := rest.partition(":")[0])
    return hashed
