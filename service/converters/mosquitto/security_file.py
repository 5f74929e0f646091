"""Reads the dynamic-security plugin's JSON, and puts each list in the order in which the plugin tries it."""

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from grantlog import names
from service.converters.mosquitto.placed_json import Object, read_object
from service.converters.mqtt import filters
from service.converters.mqtt.filters import Filter
from service.converters.source import Source

SEND, RECEIVE = "publishClientSend", "publishClientReceive"
LITERAL, PATTERN = "subscribeLiteral", "subscribePattern"
UNSUBSCRIBING = ("unsubscribeLiteral", "unsubscribePattern")

_TYPES = {it.lower(): it for it in (SEND, RECEIVE, LITERAL, PATTERN, *UNSUBSCRIBING)}
# The plugin subtracts one priority from another in 32 bits.
_MOST_PRIORITY = 2**30 - 1


class Acl(NamedTuple):
    line: int
    type: str
    filter: Filter
    allows: bool


class Role(NamedTuple):
    line: int
    acls: list[Acl]
    allows_wildcards: bool


class Client(NamedTuple):
    line: int
    disabled: bool
    client_id: str | None
    roles: list[str]
    groups: list[str]


class SecurityFile(NamedTuple):
    """Like the plugin, it passes over a reference to a role, group or client that the file does not define."""

    roles: dict[str, Role]
    groups: dict[str, list[str]]
    """The roles of each."""
    clients: dict[str, Client]
    anonymous_group: str | None
    defaults: dict[str, bool]
    defaults_line: int


def read(source: Source) -> SecurityFile:
    """Raises `BadSource`."""
    top = read_object(source)
    if not any(map(top.has, ("clients", "roles", "defaultACLAccess"))):
        raise top.refusal('a dynamic-security file has "clients", "roles" or "defaultACLAccess"')
    roles = {name: _role(it) for name, it in _named(top, "roles", "rolename").items()}
    groups = _named(top, "groups", "groupname")
    memberships: dict[str, dict[str, int]] = {}
    for name, group in groups.items():
        for member in group.objects("clients"):
            memberships.setdefault(member.get("username", str), {}).setdefault(name, _priority(member, -1))
    clients = {
        name: Client(
            it.line,
            it.get("disabled", bool, False),
            _text(it, "clientid") if it.has("clientid") else None,
            _roles_of(it, roles),
            _ranked(memberships.get(name, {})),
        )
        for name, it in _named(top, "clients", "username").items()
    }
    anonymous = top.get("anonymousGroup", str) if top.has("anonymousGroup") else None
    defaults = top.get("defaultACLAccess", Object) if top.has("defaultACLAccess") else None
    return SecurityFile(
        roles,
        {name: _roles_of(it, roles) for name, it in groups.items()},
        clients,
        anonymous if anonymous in groups else None,
        {it: bool(defaults and defaults.get(it, bool, False)) for it in (SEND, RECEIVE, "subscribe", "unsubscribe")},
        (defaults or top).line,
    )


def _text(holder: Object, key: str) -> str:
    if names.UNPRINTABLE.search(text := holder.get(key, str)):
        raise holder.refusal(f'"{key}" must not hold a control character')
    return text


def _named(top: Object, key: str, name_key: str) -> dict[str, Object]:
    found: dict[str, Object] = {}
    for it in top.objects(key):
        if (first := found.setdefault(_text(it, name_key), it)) is not it:
            raise it.refusal(f'the object on line {first.line} has the same "{name_key}"')
    return found


def _priority(holder: Object, default: int) -> int:
    if abs(priority := holder.get("priority", int, default)) > _MOST_PRIORITY:
        raise holder.refusal(f'"priority" must be between -{_MOST_PRIORITY} and {_MOST_PRIORITY}')
    return priority


def _ranked(priorities: Mapping[str, int]) -> list[str]:
    return sorted(priorities, key=lambda name: (-priorities[name], name))


def _roles_of(holder: Object, defined: Container[str]) -> list[str]:
    priorities: dict[str, int] = {}
    for it in holder.objects("roles"):
        if (name := it.get("rolename", str)) in defined:
            priorities.setdefault(name, _priority(it, -1))
    return _ranked(priorities)


def _role(role: Object) -> Role:
    ranked = sorted(role.objects("acls"), key=lambda it: -_priority(it, 0))
    return Role(role.line, list(_acls(ranked)), role.get("allowwildcardsubs", bool, True))


def _acls(ranked: list[Object]) -> Iterable[Acl]:
    literals: dict[Filter, Acl] = {}
    for it in ranked:
        if (kind := _TYPES.get(it.get("acltype", str).lower())) is None:
            raise it.refusal(f'"acltype" must be one of {", ".join(_TYPES.values())}')
        if fault := filters.fault_in(topic := it.get("topic", str)):
            raise it.refusal(fault)
        acl = Acl(it.line, kind, tuple(topic.split("/")), it.get("allow", bool, False))
        # The plugin looks a literal up in a hash table, so no priority decides between two.
        if kind == LITERAL and (first := literals.setdefault(acl.filter, acl)).allows != acl.allows:
            raise it.refusal(f"the {LITERAL} on line {first.line} says the opposite of the same topic")
        yield acl
