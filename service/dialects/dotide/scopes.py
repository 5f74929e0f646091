"""A token's scopes, as grants on `datastream` resources and back again."""

from collections.abc import Iterable, Iterator
from typing import Literal, get_args

import msgspec
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.token import IssuedToken
from grantlog.commands.grants import SetGrant, require_no_terms, revoke_exactly
from grantlog.commands.tokens import UpdateToken
from grantlog.domain.fact import Facts
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels

KIND = "datastream"
Permission = Literal["read", "write", "delete"]
PERMISSIONS: tuple[Permission, ...] = get_args(Permission)

_ATTRIBUTE = "scopes"
_Target = tuple[str, tuple[str, ...] | None]
"""A grant's resource and its sorted tags."""


def resource_of(stream: str, field: str = "id") -> str:
    """No character means anything in a datastream's name, so an ID is always literal."""
    return levels.single_resource(f"{KIND}:{names.text(stream, field, limits.RESOURCE_BYTES)}", field)


class Scope(msgspec.Struct, frozen=True):
    permissions: list[Permission]
    is_global: bool = msgspec.field(name="global", default=False)
    ids: list[str] = msgspec.field(default_factory=list)
    tags: list[str] = msgspec.field(default_factory=list)

    def targets(self) -> Iterator[_Target]:
        """It reaches each listed stream, and also every stream with all its tags. `global` ignores both."""
        if self.is_global:
            yield KIND, None
            return
        yield from ((f"{KIND}:{stream}", None) for stream in self.ids)
        if self.tags:
            yield KIND, tuple(sorted(set(self.tags)))


def assign(tx: Transaction, token: IssuedToken, scopes: list[Scope]) -> None:
    """Make the token's datastream grants the union of the scopes, and keep the list to show it again.

    A grant with a condition or a start to come ends if no scope names its target, and is in the way if one does.
    """
    sent = _validated(scopes)
    wanted = _union(scopes)
    for rule in _rules(tx.facts(GrantRule), token, tx.now):
        target = rule.resource, rule.tags
        if target not in wanted:
            revoke_exactly(tx, rule.key)
            continue
        require_no_terms(tx, rule.key, "scopes")
        if wanted[target] == set(rule.actions) and rule.expires_at is None:
            del wanted[target]
    for (resource, tags), actions in wanted.items():
        SetGrant(token.as_subject, [*_in_order(actions)], resource, tags=None if tags is None else [*tags]).execute(tx)
    UpdateToken(token.id, {**(token.attributes or {}), _ATTRIBUTE: sent}).execute(tx)


def current(grants: Facts[GrantRule], token: IssuedToken, now: float) -> list[Scope]:
    """The scopes as they were sent, less what has since been revoked, and followed by what has been added."""
    held = {(rule.resource, rule.tags): set(rule.actions) for rule in _rules(grants, token, now) if rule.is_plain(now)}

    def holds(scope: Scope) -> bool:
        return all(held.get(target, set()).issuperset(scope.permissions) for target in scope.targets())

    scopes = []
    for scope in _as_sent(token):
        if holds(scope):
            scopes.append(scope)
        elif not scope.is_global:
            ids = [stream for stream in scope.ids if holds(Scope(scope.permissions, ids=[stream]))]
            scopes.append(replace(scope, ids=ids, tags=scope.tags if holds(replace(scope, ids=[])) else []))
    shown = _union(scopes)
    for (resource, tags), actions in held.items():
        if rest := _in_order(actions - shown.get((resource, tags), set())):
            stream = resource.partition(":")[2]
            scopes.append(Scope(rest, not stream and tags is None, [stream] if stream else [], [*(tags or ())]))
    return scopes


def _validated(scopes: list[Scope]) -> str:
    for index, scope in enumerate(scopes):
        names.tags(scope.tags, f"scopes[{index}].tags")
        for stream in scope.ids:
            resource_of(stream, f"scopes[{index}].ids")
    sent = msgspec.json.encode(scopes)
    if len(sent) > limits.ATTRIBUTE_BYTES or len(_union(scopes)) > limits.BATCH:
        raise Invalid("scopes", f"must name at most {limits.BATCH} streams and fit in {limits.ATTRIBUTE_BYTES} bytes")
    return sent.decode()


def _as_sent(token: IssuedToken) -> list[Scope]:
    try:
        return msgspec.json.decode((token.attributes or {}).get(_ATTRIBUTE, "[]"), type=list[Scope])
    except (msgspec.DecodeError, RecursionError):
        return []


def _union(scopes: Iterable[Scope]) -> dict[_Target, set[str]]:
    union: dict[_Target, set[str]] = {}
    for scope in scopes:
        for target in scope.targets() if scope.permissions else ():
            union.setdefault(target, set()).update(scope.permissions)
    return union


def _in_order(actions: set[str]) -> list[Permission]:
    return [permission for permission in PERMISSIONS if permission in actions]


def _rules(grants: Facts[GrantRule], token: IssuedToken, now: float) -> list[GrantRule]:
    rules = (rule for rule in grants.find("subject", token.as_subject) if rule.resource.partition(":")[0] == KIND)
    return sorted((rule for rule in rules if not rule.has_ended(now)), key=lambda rule: rule.position)
