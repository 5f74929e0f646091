"""Which facts are tuples to OpenFGA: tuples, and the memberships and plain entries that a tuple could restate."""

import json
from typing import TypeAlias

from grantlog import names
from grantlog.aggregates.entry import EntryKey, EntryRule
from grantlog.aggregates.membership import Member
from grantlog.domain.aggregate import FactSource
from grantlog.openfga.keys import Condition, Tuple
from grantlog.schema.forms import MEMBER, as_member, as_tuple_subject, is_membership, is_wildcard

Stored: TypeAlias = EntryRule | Member


def key_of(fact: Stored) -> EntryKey | None:
    """Its object, relation and user, or None if no tuple says the same."""
    if isinstance(fact, Member):
        resource, action, holder = fact.group, MEMBER, fact.member
    elif fact.terms is not None:
        return fact.key
    else:
        resource, action, holder = fact.key
    if action == names.OWNER_ACTION or "#" in resource or is_wildcard(resource):
        return None
    user = as_tuple_subject(holder)
    return (resource, action, user) if as_member(user) == holder else None


def condition_of(terms: str | None) -> Condition | None:
    if not terms:
        return None
    name, _, values = terms.partition(" ")
    return Condition(name, json.loads(values or "{}"))


def tuple_of(fact: Stored) -> Tuple | None:
    if (key := key_of(fact)) is None:
        return None
    resource, action, user = key
    return Tuple(user, action, resource, condition_of(fact.terms) if isinstance(fact, EntryRule) else None)


def stored_as(app: FactSource, key: EntryKey, now: float) -> list[Stored]:
    """The live facts that are this tuple. Native commands can make more than one."""
    resource, action, user = key
    entries, holder = app.facts(EntryRule), as_member(user)
    found: list[Stored | None] = [entries.get(key)]
    if holder is not None and holder != user:
        found.append(entries.get((resource, action, holder)))
    if holder is not None and is_membership(resource, action):
        found.append(app.facts(Member).get((resource, holder)))
    return [it for it in found if it is not None and it.is_live(now) and key_of(it) == key]
