"""Reads the rules of `acl.conf` from its terms, and tells which versions of EMQX would take them."""

import ipaddress
from typing import NamedTuple, TypeAlias

from service.converters.emqx.terms import Atom, Term, read_terms
from service.converters.mqtt.clauses import PUBLISH, SUBSCRIBE
from service.converters.source import BadSource, Source

_BOTH = (PUBLISH, SUBSCRIBE)
_ACTIONS = {"publish": (PUBLISH,), "subscribe": (SUBSCRIBE,), "pubsub": _BOTH, "all": _BOTH}
_IDS = {"user": "username", "username": "username", "client": "clientid", "clientid": "clientid"}
_UNSEEN = {"client_attr": 2, "zone": 1, "listener": 1, "security_profile": 1}
_DEEPEST = 16


class Text(NamedTuple):
    value: str
    is_binary: bool = False


class Id(NamedTuple):
    field: str
    text: Text
    is_regex: bool


class Networks(NamedTuple):
    cidrs: list[str]


class Joined(NamedTuple):
    needs_all: bool
    parts: "list[Who]"


class Unseen(NamedTuple):
    """Something of a client that EMQX does not send to Grantlog."""

    what: str


Who: TypeAlias = Id | Networks | Joined | Unseen

EVERYONE = Joined(True, [])


class Topic(NamedTuple):
    text: Text
    is_literal: bool


class Rule(NamedTuple):
    line: int
    allows: bool
    who: Who = EVERYONE
    actions: tuple[str, ...] = _BOTH
    qos: tuple[int, ...] = (0, 1, 2)
    retain: bool | None = None
    topics: list[Topic] | None = None
    """None is all, also those that start with `$`."""


class AclConf:
    """Raises `BadSource`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.signs: dict[int, Term] = {}
        """For the versions 4 and 5, the first term that only that one takes."""
        self.rules = [self._rule(it) for it in read_terms(source)]
        if not source.text.strip():
            raise source.refusal(1, 1, "the file is empty")

    def refusal(self, term: Term, reason: str) -> BadSource:
        return self._source.refusal(term.line, term.column, reason)

    def _rule(self, term: Term) -> Rule:
        parts = _tuple(term)
        if len(parts) not in (2, 4):
            raise self.refusal(term, "a rule is {allow | deny, WHO, ACTION, TOPICS} or {allow | deny, all}")
        if (permission := _atom(parts[0])) not in ("allow", "deny"):
            raise self.refusal(parts[0], "a rule starts with allow or deny")
        rule = Rule(term.line, permission == "allow", self._who(parts[1], 0))
        if len(parts) == 4:
            return self._acting(rule, parts[2])._replace(topics=self._topics(parts[3]))
        if _atom(parts[1]) != "all" and rule.who != Unseen("security_profile"):
            raise self.refusal(parts[1], "a rule for some clients also needs an action and topics")
        return rule

    def _who(self, term: Term, depth: int) -> Who:
        if _atom(term) == "all":
            return EVERYONE
        head, *rest = _tuple(term) or (term,)
        kind = _atom(head)
        if kind in _UNSEEN and len(rest) == _UNSEEN[kind]:
            self.signs.setdefault(5, head)
            return Unseen(kind)
        if len(rest) == 1:
            if kind in _IDS:
                return self._id(head, kind, rest[0])
            if kind in ("ipaddr", "ipaddrs"):
                return Networks([self._cidr(it) for it in (rest if kind == "ipaddr" else self._list(rest[0]))])
            if kind in ("and", "or"):
                if depth == _DEEPEST:
                    raise self.refusal(term, f"'and' and 'or' are nested more than {_DEEPEST} deep")
                return Joined(kind == "and", [self._who(it, depth + 1) for it in self._list(rest[0])])
        kinds = "{username, …}, {clientid, …}, {ipaddr, …}, {ipaddrs, […]}, {'and', […]} or {'or', […]}"
        raise self.refusal(term, f"the clients must be all, {kinds}")

    def _id(self, head: Term, kind: str, value: Term) -> Who:
        if kind == _IDS[kind]:
            self.signs.setdefault(5, head)
        if _atom(value) == "all":
            self.signs.setdefault(4, value)
            return EVERYONE
        if pattern := _tagged(value, "re"):
            self.signs.setdefault(5, value)
        return Id(_IDS[kind], self._text(pattern or value), pattern is not None)

    def _cidr(self, term: Term) -> str:
        text = self._text(term).value
        try:
            if "%" in text or text.partition("/")[2].lstrip("0123456789"):
                raise ValueError
            return str(ipaddress.ip_network(text, strict=False))
        except ValueError:
            raise self.refusal(term, "this must be an IP address, or a network such as 10.0.0.0/8") from None

    def _acting(self, rule: Rule, term: Term) -> Rule:
        name, options = _tuple(term) if len(_tuple(term)) == 2 else (term, None)
        if (action := _atom(name)) not in _ACTIONS:
            raise self.refusal(name, "the action must be publish, subscribe, all or, in EMQX 4, pubsub")
        if action in ("pubsub", "all"):
            self.signs.setdefault(4 if action == "pubsub" else 5, name)
        if options is not None:
            self.signs.setdefault(5, options)
        levels: list[Term] | None = None
        retains: list[bool | None] = []
        for option in self._list(options) if options else ():
            if qos := _tagged(option, "qos"):
                levels = [*(levels or ()), *(qos.value if isinstance(qos.value, list) else [qos])]
            elif _atom(option) == "retain":
                retains.append(True)
            elif (retain := _tagged(option, "retain")) and _atom(retain) in ("true", "false", "all"):
                retains.append(None if _atom(retain) == "all" else _atom(retain) == "true")
            else:
                raise self.refusal(
                    option, "an option is {qos, 0 to 2, or a list of them} or {retain, true | false | all}"
                )
        if wrong := [it for it in levels or () if not isinstance(it.value, int) or it.value > 2]:
            raise self.refusal(wrong[0], "a QoS is 0, 1 or 2")
        allowed = tuple(it for it in rule.qos if levels is None or any(level.value == it for level in levels))
        return rule._replace(actions=_ACTIONS[action], qos=allowed, retain=next(iter(retains), None))

    def _topics(self, term: Term) -> list[Topic] | None:
        if _atom(term) == "all":
            self.signs.setdefault(5, term)
            return None
        if isinstance(term.value, bytes):
            self.signs.setdefault(4, term)
            return [Topic(self._text(term), False)]
        found = ((_tagged(it, "eq"), it) for it in self._list(term))
        return [Topic(self._text(literal or it), literal is not None) for literal, it in found]

    def _list(self, term: Term) -> list[Term]:
        if not isinstance(term.value, list):
            raise self.refusal(term, "this must be a list, in [ and ]")
        return term.value

    def _text(self, term: Term) -> Text:
        if isinstance(term.value, str):
            return Text(term.value)
        if not isinstance(term.value, bytes):
            raise self.refusal(term, "this must be a string, in double quotes")
        try:
            return Text(term.value.decode(), True)
        except UnicodeDecodeError:
            raise self.refusal(term, 'this binary is not UTF-8; write <<"…"/utf8>>') from None


def _atom(term: Term) -> str:
    return term.value.name if isinstance(term.value, Atom) else ""


def _tuple(term: Term) -> tuple[Term, ...]:
    return term.value if isinstance(term.value, tuple) and not isinstance(term.value, Atom) else ()


def _tagged(term: Term, tag: str) -> Term | None:
    """The value in `{tag, value}`."""
    parts = _tuple(term)
    return parts[1] if len(parts) == 2 and _atom(parts[0]) == tag else None
