"""What the dynamic-security plugin allows to a client whose roles it tries in a given order.

A message is delivered if the client may receive its topic, and was allowed a subscription that brings it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from grantlog import names
from service.converters.conversion import Loss
from service.converters.mosquitto.broker import TOPIC, within_reach
from service.converters.mosquitto.security_file import LITERAL, PATTERN, RECEIVE, SEND, UNSUBSCRIBING, Acl, SecurityFile
from service.converters.mqtt import filters
from service.converters.mqtt.clauses import PUBLISH, SUBSCRIBE, Clause, without_order
from service.converters.mqtt.filters import EVERYTHING, Filter, Name
from service.converters.mqtt.formulas import Formula, Test, all_of, any_of, matches, negation
from service.converters.mqtt.sheet import Sheet

_FILTER = Name("context.filter", plus="[^/#]*")
_HAS_FILTER = Test("has(context.filter)")
# The plugin strips the `#` from both sides before it compares levels, so these two admit a subscription to `#`.
_LIKE_EVERYTHING = (("", "#"), ("+", "#"))
_WILDCARDS, _DEFAULT = "allowwildcardsubs", "default"

Given = tuple[str | None, Clause]
"""With the role that it comes from, or None for the default access. Its subject is yet to be set."""


class RoleOrder:
    def __init__(self, file: SecurityFile, sheet: Sheet) -> None:
        self._file = file
        self._sheet = sheet
        self._acls = {name: list(self._settled(role.acls)) for name, role in file.roles.items()}
        self._roots = filters.system_roots(it.filter for acls in self._acls.values() for it in acls)
        self._open_roots = [it for it in self._roots if not it.startswith("$CONTROL")]

    def clauses(self, roles: Sequence[str]) -> Iterator[Given]:
        yield from self._by_topic(roles, SEND, PUBLISH)
        subscriptions = list(self._subscriptions(roles))
        for role, received in self._by_topic(roles, RECEIVE, SUBSCRIBE):
            if not received.allows:
                yield role, received
                continue
            for subscriber, it in subscriptions:
                if place := filters.intersection(it.filter, received.filter):
                    when, carved_by = all_of(it.when, received.when), (*it.carved_by, *received.carved_by)
                    if subscriber is None and role is not None:
                        yield role, replace(received, filter=place, when=when, carved_by=carved_by)
                    else:
                        remark = f"as far as line {received.line} lets it receive" if place != it.filter else ""
                        yield subscriber, replace(it, filter=place, when=when, carved_by=carved_by, remark=remark)

    def note_system_topics(self) -> None:
        defaults = self._file.defaults
        lines = [self._file.defaults_line] if defaults[SEND] or (defaults[RECEIVE] and defaults["subscribe"]) else []
        patterns = (it for acls in self._acls.values() for it in acls if it.type == PATTERN and it.allows)
        lines += [it.line for it in patterns if it.filter[0] in ("+", "#") and defaults[RECEIVE]]
        self._sheet.note_system_topics(lines, self._open_roots)

    def _settled(self, acls: list[Acl]) -> Iterator[Acl]:
        """With no more than both readings allow of `%u` and `%c`."""
        for acl in acls:
            if acl.type in UNSUBSCRIBING:
                continue
            at = next((at for at, level in enumerate(acl.filter) if "%u" in level or "%c" in level), None)
            if at is None or acl.type == LITERAL:
                yield acl
                continue
            fate = "it is left out" if acl.allows else "it denies all from that level down"
            reason = f"%u and %c are plain text in Mosquitto 2.0 and placeholders in 2.1, so {fate}"
            self._sheet.losses.append(Loss(acl.line, reason))
            if not acl.allows:
                yield acl._replace(filter=(*acl.filter[:at], "#"))

    def _by_topic(self, roles: Sequence[str], kind: str, action: str) -> list[Given]:
        """Clauses are numbered on the way, since a file may have every role on one line."""
        found = [(role, it) for role in roles for it in self._acls[role] if it.type == kind]
        numbered = [Clause(at, it.allows, names.ANYONE, action, it.filter) for at, (_, it) in enumerate(found)]
        if self._file.defaults[kind]:
            places = filters.reaching(self._open_roots, EVERYTHING)
            numbered += (Clause(len(found), True, names.ANYONE, action, it) for it in places)
        origins = [*((role, it.line) for role, it in found), (None, self._file.defaults_line)]
        lines = [line for _, line in origins]
        return [
            (origins[it.line][0], replace(it, line=lines[it.line], carved_by=tuple(lines[at] for at in it.carved_by)))
            for it in without_order(list(within_reach(numbered)), TOPIC)
        ]

    def _subscriptions(self, roles: Sequence[str]) -> Iterator[Given]:
        """Where the topics lie that allowed subscriptions bring, and what the subscription must be."""
        denies: list[Acl] = []
        for role, acl in self._subscription_acls(roles):
            if not acl.allows:
                denies.append(acl)
                continue
            taken = [(it.line, hit) for it in denies if (hit := _taken_by(it, acl)) is not False]
            when = all_of(_asked_within(acl), negation(any_of(*(hit for _, hit in taken))))
            roots = self._open_roots if acl.type == _DEFAULT else self._roots
            for place in _places(acl, roots) if when is not False else ():
                carved_by = tuple(line for line, _ in taken)
                yield role, Clause(acl.line, True, names.ANYONE, SUBSCRIBE, place, when, carved_by=carved_by)

    def _subscription_acls(self, roles: Sequence[str]) -> Iterator[tuple[str | None, Acl]]:
        for role in roles:
            if not self._file.roles[role].allows_wildcards:
                yield role, Acl(self._file.roles[role].line, _WILDCARDS, EVERYTHING, False)
            yield from ((role, it) for it in self._acls[role] if it.type == LITERAL)
            for it in (it for it in self._acls[role] if it.type == PATTERN):
                yield role, it
                if it.filter in _LIKE_EVERYTHING:
                    yield role, it._replace(type=LITERAL, filter=EVERYTHING)
        if self._file.defaults["subscribe"]:
            yield None, Acl(self._file.defaults_line, _DEFAULT, EVERYTHING, True)


def _places(acl: Acl, roots: Sequence[str]) -> list[Filter]:
    if acl.filter[0] == "$share":
        if inner := acl.filter[2:] or (EVERYTHING if acl.filter[-1] == "#" else ()):
            return [inner] if acl.type == LITERAL else filters.reaching(roots, inner)
        return []
    return [acl.filter] if acl.type == LITERAL else filters.reaching(roots, acl.filter)


def _admits(acl: Acl) -> Formula:
    return _FILTER.equals(acl.filter) if acl.type == LITERAL else _FILTER.matched_by(acl.filter)


def _asked_within(allow: Acl) -> Formula:
    """Grantlog accepts any wildcard, so a delivery must show that its subscription was one that the file allows.

    A check that names no subscription is about a name that the grant covers.
    """
    if allow.filter[0] == "$share" or (allow.type == LITERAL and filters.is_wide(allow.filter)):
        return _admits(allow)
    return True if _admits(allow) is True else any_of(negation(_HAS_FILTER), _admits(allow))


def _taken_by(deny: Acl, allow: Acl) -> Formula:
    """Of the subscriptions that the allow admits, those that an earlier deny refuses."""
    if deny.type == _WILDCARDS:
        return filters.is_wide(allow.filter) and matches(_FILTER.value, "[+#]")
    # Here a wildcard reaches a first level with a `$`.
    denied, allowed = ("", *deny.filter), ("", *allow.filter)
    if deny.type == LITERAL:
        if allow.type == LITERAL:
            return denied == allowed
        return filters.covers(allowed, denied) and _admits(deny)
    if filters.covers(denied, allowed):
        return True
    return allow.type != LITERAL and filters.may_overlap(denied, allowed) and _admits(deny)
