"""The `acl_file`. Mosquitto tries a client's own denies, its own allows, the patterns' denies, and their allows."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from grantlog import names
from service.converters.conversion import Conversion, Loss, lines_named
from service.converters.mosquitto.broker import TOPIC, within_reach
from service.converters.mqtt import filters
from service.converters.mqtt.clauses import (
    PUBLISH,
    SUBSCRIBE,
    Clause,
    clauses_of,
    subject_for,
    without_order,
)
from service.converters.mqtt.filters import CLIENT, USER, Filter
from service.converters.mqtt.formulas import CLIENT_ID, NAMED, SUBJECT, Formula, Test, all_of, being, matches, negation
from service.converters.mqtt.sheet import ODD_USERNAME, Sheet
from service.converters.source import Source

_BOTH = (PUBLISH, SUBSCRIBE)
_ACCESS = {"read": (SUBSCRIBE,), "write": (PUBLISH,), "readwrite": _BOTH, "deny": _BOTH}
_BLANKS = " \t\v\f"
_WORD = re.compile(r" *([^ ]*)(?: [ \t\v\f]*(.*))?", re.DOTALL)


class _Line(NamedTuple):
    number: int
    is_pattern: bool
    username: str | None
    """That of the last `user` line."""
    access: str
    topic: str


def convert(source: Source) -> Conversion:
    sheet, clauses = Sheet(source, "Mosquitto"), list[Clause]()
    lines = list(_read(source))
    for line in sorted(lines, key=lambda it: (it.is_pattern, it.access != "deny")):
        allows, topic = line.access != "deny", line.topic
        if line.is_pattern:
            filter = tuple(topic.replace("%u", USER).replace("%c", CLIENT).split("/"))
            who = _has_plain_ids(filter) if allows else True
        elif subject := names.GUEST_ROLE if line.username is None else subject_for(line.username):
            filter, who = tuple(topic.split("/")), being(subject)
        else:
            sheet.losses.append(Loss(line.number, ODD_USERNAME))
            continue
        clauses += clauses_of(line.number, allows, who, _ACCESS[line.access], filter)
    things = any(it.username and it.username.startswith("thing:") for it in lines)
    sheet.notes += _surprises(lines)
    sheet.note_placeholders(clauses, things)
    return sheet.finished(without_order(list(within_reach(clauses)), TOPIC, things=things), things)


def _surprises(lines: list[_Line]) -> Iterator[str]:
    """Of lines that are kept as Mosquitto reads them, which is seldom what was meant."""
    filled = {it.number for it in lines if "%u" in it.topic or "%c" in it.topic}
    patterns = {it.number for it in lines if it.is_pattern}
    of_users = {it.number for it in lines if it.username}
    found = {
        "with nothing after it, the access is taken for the topic": {it.number for it in lines if it.topic in _ACCESS},
        "%u and %c are plain text after `topic`, and placeholders only after `pattern`": filled - patterns,
        "a pattern is for every client, whichever `user` it follows": (patterns - filled) & of_users,
    }
    return (f"{lines_named(numbers)}: {surprise}" for surprise, numbers in found.items() if numbers)


def _has_plain_ids(filter: Filter) -> Formula:
    """No pattern serves a client with a wildcard in either ID. One that fills a placeholder matches no topic anyway."""
    held = filters.placeholders_in(filter)
    odd_username = USER not in held and all_of(NAMED, matches(SUBJECT, "[+#]", of_username=True))
    odd_id = CLIENT not in held and all_of(Test(f"has({CLIENT_ID})"), matches(CLIENT_ID, "[+#]"))
    return all_of(negation(odd_username), negation(odd_id))


def _read(source: Source) -> Iterator[_Line]:
    username, is_empty = None, True
    for number, text in enumerate(source.lines, 1):
        text = text.rstrip(_BLANKS)
        is_empty = is_empty and not text
        if not text or text.lstrip(_BLANKS).startswith("#"):
            continue
        keyword, rest = _first_word(text)
        if keyword not in ("user", "topic", "pattern"):
            unseen = next((it for it in keyword if not it.isprintable()), None)
            hint = f"; this has U+{ord(unseen):04X}, and only a plain space parts words" if unseen else ""
            column = text.index(keyword) + 1
            raise source.refusal(number, column, f"a line must start with `user`, `topic`, `pattern` or `#`{hint}")
        if not rest:
            what = "username" if keyword == "user" else "topic"
            raise source.refusal(number, len(text) + 1, f"`{keyword}` needs a {what} after it")
        if keyword == "user":
            username = rest
            continue
        access, topic = _first_word(rest)
        if not topic:
            access, topic = "readwrite", rest
        if access not in _ACCESS:
            reason = "the access must be read, write, readwrite or deny, and a topic with a space needs one before it"
            raise source.refusal(number, len(text) - len(rest) + 1, reason)
        if fault := filters.fault_in(topic):
            hint = "; a comment needs a line of its own" if re.search(r"\s#", topic) else ""
            raise source.refusal(number, len(text) - len(topic) + 1, fault + hint)
        yield _Line(number, keyword == "pattern", username, access, topic)
    if is_empty:
        raise source.refusal(1, 1, "the file is empty")


def _first_word(text: str) -> tuple[str, str]:
    found = _WORD.fullmatch(text)
    assert found
    return found[1], found[2] or ""
