"""Doubts about the resource of a rule. Most are patterns in the syntax of some other system."""

import re
from collections.abc import Iterator

from grantlog import names
from grantlog.doubts import lettering
from grantlog.doubts.doubt import Doubt
from grantlog.doubts.likeness import nearest

_FIELD = "resource"
BUILT_IN_TYPES = ("topic", "alias", "path")

_NEXT_RESOURCE = re.compile(r"(?:[,;|] ?| )([\w.-]{1,64}):\S")
_PLACEHOLDER = re.compile(
    r"(?<!\$)\{[A-Za-z_][\w.:-]{0,30}\}|<[A-Za-z_][\w:]{0,30}>|(?:^|/)(?::[A-Za-z_]\w*|\[[A-Za-z_.]+\](?:/|$))"
    r"|%[cu](?![0-9A-Fa-f])|\$(?:user|username|user_?id|thing|client_?id)\b"
)
_MQTT_LEVEL = re.compile(r"(?:^|/)[+#](?:/|$)")
_IN_A_PATH = (
    (_MQTT_LEVEL, "'+' and '#' are no wildcards in a path; write * for one segment, or ** for any number"),
    (
        re.compile(r"/\.[*+]|\[\^|\][*+]|\(\.[*+]|\$$|\(\w+\||\{\w+,"),
        "a path is no regular expression; its only wildcards are ?, * for one segment, and ** for any number",
    ),
    (re.compile(r"[^/]\*\*|\*\*[^/]"), "** crosses slashes only as a whole segment, as in /docs/**"),
)
_QUERY = re.compile(r"\?[\w.-]+=")
_ESCAPE = re.compile(r"%(?:[2-7][0-9A-Fa-f]|[C-Fc-f][0-9A-Fa-f]%)")


def of_resource(resource: str) -> Iterator[Doubt]:
    kind, _, name = resource.partition(":")
    if kind not in BUILT_IN_TYPES and kind.lower() in BUILT_IN_TYPES:
        detail = f"types are case-sensitive; did you mean the type {kind.lower()}?"
        yield Doubt("type_case", _FIELD, detail, kind.lower() + resource[len(kind) :])
        return
    if not name:
        if kind.isdigit():
            yield Doubt("unknown_type", _FIELD, "is read as a whole type; one resource is written TYPE:NAME")
        return
    yield from lettering.of_name(resource, _FIELD, kind)
    if _is_a_list(kind, name):
        yield Doubt("several_names", _FIELD, "looks like several resources, but is one name; give each on its own")
    if kind == "topic":
        yield from _of_topic(name)
    elif kind == "path":
        yield from _of_path(name)
    else:
        yield from _of_plain(name)


def of_type(kind: str, actions: tuple[str, ...]) -> Doubt | None:
    """A type is free, so one that resembles `topic` is doubted only together with a broker's actions."""
    if set(actions) <= {"publish", "subscribe", "presence"} and kind.lower() != "topic" and nearest(kind, ["topic"]):
        return Doubt("unknown_type", _FIELD, "brokers ask about the type topic; did you mean that?")
    return None


def of_placeholders(subject: str, resource: str, denying: bool = False) -> Doubt | None:
    """For a pattern that this subject can never fill."""
    users = subject.startswith("user:") or subject == names.DEFAULT_ROLE
    if not resource.startswith(("topic:", "path:")):
        return None
    if users and "${thing}" in resource:
        detail = "a user never fills ${thing}; did you mean ${user}?"
    elif subject.startswith("thing:") and "${user}" in resource:
        detail = "a thing never fills ${user}; did you mean ${thing}?"
    elif subject == names.GUEST_ROLE and ("${user}" in resource or "${thing}" in resource):
        detail = "a guest has no ID to fill a placeholder with; did you mean the subject authenticated?"
    else:
        return None
    return Doubt("literal_placeholder", _FIELD, f"{detail} In a deny it then matches anything" if denying else detail)


def _is_a_list(kind: str, name: str) -> bool:
    for found in _NEXT_RESOURCE.finditer(name):
        if found[1] in (kind, *BUILT_IN_TYPES) or (found[0].startswith((", ", "; ")) and found[1].islower()):
            return True
    return kind == "path" and (",/" in name or ", /" in name)


def _of_topic(name: str) -> Iterator[Doubt]:
    if "*" in name or name == ">" or name.endswith((".>", "/>")):
        detail = "a topic's only wildcards are + for one level and # for all the rest; others match just themselves"
        yield Doubt("literal_wildcard", _FIELD, detail)
    if _PLACEHOLDER.search(name):
        detail = (
            "holds a placeholder that is never filled; write ${user} or ${thing} for the caller, + for any level,"
            " or ${client} for the ID that a client chooses for itself"
        )
        yield Doubt("literal_placeholder", _FIELD, detail)


def _of_path(name: str) -> Iterator[Doubt]:
    if detail := next((detail for form, detail in _IN_A_PATH if form.search(name)), None):
        yield Doubt("literal_wildcard", _FIELD, detail)
    elif _PLACEHOLDER.search(name):
        detail = "holds a placeholder that is never filled; write * for any segment, or ${user} for the caller's ID"
        yield Doubt("literal_placeholder", _FIELD, detail)
    if _QUERY.search(name):
        yield Doubt("url_syntax", _FIELD, "a path is judged without its query; leave that out")
    elif _ESCAPE.search(name):
        yield Doubt("url_syntax", _FIELD, "a path is judged after decoding; write the character, not its %-escape")


def _of_plain(name: str) -> Iterator[Doubt]:
    if "*" in name or name == "%" or _MQTT_LEVEL.search(name):
        detail = "only topics and paths have wildcards; for all of a type write the bare type, with no colon"
        yield Doubt("literal_wildcard", _FIELD, f"{detail}, and for some of it use tags")
    # AuthZEN's gateways ask about a route by its template, as in `route:/todos/{id}`.
    if "${" in name or (_PLACEHOLDER.search(name) and not name.startswith("/")):
        detail = "placeholders are filled only in topics and paths; grant to each subject, or make it the owner"
        yield Doubt("literal_placeholder", _FIELD, detail)
