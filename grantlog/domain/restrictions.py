"""What takes access away: denies, and the rules that *exclude*, which a schema has on the right side of `but not`."""

from collections.abc import Iterable
from functools import cache

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.schema import schema_in
from grantlog.domain.aggregate import FactSource
from grantlog.domain.fact import Fact
from grantlog.names.nesting import walk
from grantlog.schema.forms import MEMBER
from grantlog.schema.outline import Outline, Relation


def has_restrictions(app: FactSource) -> bool:
    """Whether being in a group, or being named by a rule, can take anything away."""
    return bool(app.facts(DenyRule).size or excluding_relations(app))


def is_restricted(app: FactSource, group: str) -> bool:
    """Whether a deny names it, or a rule that can exclude, or it is in use and itself excludes its members."""
    if app.facts(DenyRule).find("subject", group):
        return True
    entries, relations = app.facts(EntryRule), excluding_relations(app)
    schema = schema_in(app)
    excludes_members = schema is not None and (group.partition(":")[0], MEMBER) in schema.subtracted_in_place
    places = ((entries, "named"), (entries, "subject"), (app.facts(GrantRule), "subject")) if relations else ()
    uses = *places, (entries, "resource"), (app.facts(Member), "member")
    if excludes_members and any(facts.find(field, group) for facts, field in uses):
        return True
    return any(excludes(it, relations) for facts, field in places for it in facts.find(field, group))


def brings_denies(app: FactSource, group: str) -> bool:
    """Whether it `is_restricted`, or any group that it is in."""
    members = app.facts(Member)
    above = walk([group], lambda member: ((it.group, it) for it in members.find("member", member)))
    return has_restrictions(app) and any(is_restricted(app, each) for each, _ in above)


def excluding_relations(app: FactSource) -> frozenset[Relation]:
    schema = schema_in(app)
    return frozenset() if schema is None else excluding_in(schema, app.facts(DenyRule).size > 0)


def excluding_in(schema: Outline, has_denies: bool) -> frozenset[Relation]:
    """Those that make a member count too, since a group can be denied something, or hold a rule that excludes."""
    return schema.subtracted | schema.under_membership if has_denies or schema.subtracted else frozenset()


def excludes(fact: Fact | None, relations: frozenset[Relation]) -> bool:
    return bool(relations) and isinstance(fact, EntryRule | GrantRule) and not relations.isdisjoint(_relations_of(fact))


def from_the_top(app: FactSource, rules: Iterable[EntryRule | GrantRule]) -> list[EntryRule | GrantRule]:
    """A relation's rules before those of the relations that it rests on, so that it ends before its exclusions do."""
    schema = schema_in(app)
    assert schema is not None
    resting_on = cache(lambda relation: len(schema.over([relation])))
    return sorted(rules, key=lambda rule: (max(map(resting_on, _relations_of(rule))), rule.position))


def _relations_of(rule: EntryRule | GrantRule) -> list[Relation]:
    kind = rule.resource.partition(":")[0]
    return [(kind, it) for it in (rule.actions if isinstance(rule, GrantRule) else [rule.action])]
