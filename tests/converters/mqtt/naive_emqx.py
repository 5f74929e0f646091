"""EMQX's file authoriser at its plainest, after the sources of 4.4.19 and 5.8.9. It shares nothing with the converter.

Rules are Erlang terms: a tuple is a tuple, a list a list, an atom an `Atom`, and a string a `str`.
"""

import ipaddress
import re
from typing import NamedTuple


class Atom(str):
    pass


class Request(NamedTuple):
    username: str | None
    action: str
    topic: str
    client_id: str
    ip: str
    qos: int
    retain: bool


def erlang(term):
    if isinstance(term, tuple | list):
        return ("{%s}" if isinstance(term, tuple) else "[%s]") % ", ".join(map(erlang, term))
    if isinstance(term, Atom):
        return f"'{term}'" if term in ("and", "or") else term
    return '"' + term.replace("\\", "\\\\") + '"' if isinstance(term, str) else str(term).lower()


def allows(rules, version, no_match, request):
    if request.action == "subscribe" and request.topic.startswith("$share/"):
        request = request._replace(topic=request.topic.split("/", 2)[2])
    for permission, who, *rest in rules:
        if not rest or (_acts(rest[0], request) and _is(who, request) and _on(rest[1], version, request)):
            return permission == "allow"
    return no_match == "allow"


def _acts(action, request):
    kind, options = action if isinstance(action, tuple) else (action, [])
    options = dict(options)
    qos, retain = options.get("qos", [0, 1, 2]), options.get("retain", "all")
    return (
        kind in ("all", "pubsub", request.action)
        and request.qos in (qos if isinstance(qos, list) else [qos])
        and (request.action == "subscribe" or retain in ("all", request.retain))
    )


def _is(who, request):
    if who == "all":
        return True
    kind, value = who
    if kind in ("and", "or"):
        return (all if kind == "and" else any)(_is(it, request) for it in value)
    if kind in ("ipaddr", "ipaddrs"):
        networks = [ipaddress.ip_network(it, strict=False) for it in (value if kind == "ipaddrs" else [value])]
        return any(ipaddress.ip_address(request.ip) in it for it in networks)
    if kind == "zone":
        return value == "default"
    if isinstance(value, Atom):
        return True
    name = request.username if kind in ("user", "username") else request.client_id
    if name is None:
        return False
    # Erlang matches bytes, and takes them for Latin-1.
    as_bytes = name.encode().decode("latin-1")
    return bool(re.search(value[1], as_bytes)) if isinstance(value, tuple) else name == value


def _on(topics, version, request):
    if topics == "all":
        return True
    name = request.topic.split("/")
    for topic in topics:
        if isinstance(topic, tuple):
            if topic[1] == request.topic:
                return True
        elif version == 4:
            words = [{"%u": request.username, "%c": request.client_id}.get(it, _word(it)) for it in topic.split("/")]
            if None in words:
                return False
            if _matches(list(map(_word, name)), words):
                return True
        elif request.username is not None or "${username}" not in topic:
            values = {"username": request.username, "clientid": request.client_id, "zone": "default"}
            words = re.sub(r"\$\{(\w+)\}", lambda it: values[it[1]], topic).split("/")  # noqa: B023
            hidden = name[0].startswith("$") and words[0] in ("+", "#")
            if not hidden and _matches(list(map(_word, name)), list(map(_word, words))):
                return True
    return False


def _word(text):
    """A wildcard is not equal to the same text in an ID."""
    return (text,) if text in ("+", "#") else text


def _matches(name, words):
    if words == [("#",)]:
        return True
    if not name or not words:
        return name == words
    return words[0] in (name[0], ("+",)) and _matches(name[1:], words[1:])
