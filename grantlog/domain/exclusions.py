"""The rules that take access away because a schema has them on the right side of `but not`."""

from collections.abc import Iterable
from functools import cache

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.schema import schema_in
from grantlog.domain.aggregate import FactSource
from grantlog.domain.fact import Fact
from grantlog.schema.outline import Outline, Relation


def has_restrictions(app: FactSource) -> bool:
    """Whether being in a group, or being named by a rule, can take anything away."""
    return bool(app.facts(DenyRule).size or excluding_relations(app))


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
