"""Mosquitto's password files and htpasswd files. No message quotes one, since any part may be a password."""

from collections.abc import Sequence
from contextlib import suppress

from grantlog.commands.subjects import RegisterSubject
from grantlog.domain.refusals import Invalid
from grantlog.passwords import imported_hashes
from service.cli.importer.listed import Listed
from service.text_files.password_files import entries_of


def read_passwords(lines: Sequence[str]) -> Listed:
    """Each name is a user's, as at a broker. One that has a password already keeps it."""
    listed, first = Listed(), dict[str, int]()
    for number, line in entries_of(lines):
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


def _hash(rest: str) -> str:
    """An htpasswd line may end with `:comment`, and Werkzeug's hashes hold colons of their own."""
    with suppress(Invalid):
        imported_hashes.parse(rest)
        return rest
    imported_hashes.parse(hashed := rest.partition(":")[0])
    return hashed
