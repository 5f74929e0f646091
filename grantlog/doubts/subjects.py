"""Doubts about the name of a subject."""

import re
from collections.abc import Iterator

from grantlog import names
from grantlog.doubts import lettering
from grantlog.doubts.doubt import Doubt
from grantlog.schema.forms import is_wildcard

_NEXT_SUBJECT = re.compile(r"[ ,;|&+/，、](?:user|thing|group|role|token):|[,;] ?(?:anyone|authenticated)$", re.I)
# Not `Doe, Jane`, `cn=ann,ou=staff` or `auth0|123`, each of which is one ID.
_LIST_OF_IDS = re.compile(r"[a-z0-9][\w.@+-]*(?:[,;] ?[a-z0-9][\w.@+-]*)+")
_PLACEHOLDER = re.compile(r"\$\{|^(?:\{+[A-Za-z_][\w.]{0,30}\}+|<\w+>|%[cu])$")
_BUILT_IN = {
    **dict.fromkeys(("user:anyone", "user:anonymous_user"), names.ANYONE),
    **dict.fromkeys(("user:authenticated", "user:any_authenticated_user"), names.AUTHENTICATED),
    names.DEFAULT_ROLE: names.DEFAULT_ROLE,
    names.GUEST_ROLE: names.GUEST_ROLE,
}


def of_subject(subject: str, field: str) -> Iterator[Doubt]:
    kind, _, name = subject.partition(":")
    if not name:
        return
    yield from lettering.of_name(subject, field, kind)
    if _NEXT_SUBJECT.search(name) or _LIST_OF_IDS.fullmatch(name):
        yield Doubt("several_names", field, "looks like several subjects, but is one name; give each on its own")
    if "*" in name or name in ("#", "+", "%"):
        detail = (
            "a subject has no wildcards; write role:default for every user, authenticated or anyone, or use a group"
        )
        yield Doubt("literal_wildcard", field, detail)
    elif _PLACEHOLDER.search(name):
        detail = "placeholders are never filled in a subject; write authenticated, and ${user} in a topic or path"
        yield Doubt("literal_placeholder", field, detail)
    elif "?" in name and "/" not in name:
        yield Doubt("garbled_text", field, "holds '?', which is often left for a letter that a code page lacks")
    elif (meant := _BUILT_IN.get(subject.lower(), subject)) != subject:
        yield Doubt("near_spelling", field, f"is an ordinary name; did you mean the built-in subject {meant}?")


def of_tuple_subject(subject: str, field: str) -> Iterator[Doubt]:
    """A schema has admitted its type and its relation, so only its ID is in doubt."""
    named = subject.partition("#")[0]
    if is_wildcard(named):
        return
    is_native = named.startswith(names.NAMED_SUBJECTS)
    for doubt in of_subject(named, field) if is_native else lettering.of_name(named, field, named.partition(":")[0]):
        if doubt.code == "literal_wildcard":
            doubt = doubt._replace(detail="the only wildcard in a tuple is a whole ID, as in user:*")
        yield doubt._replace(meant=doubt.meant and doubt.meant + subject[len(named) :])
