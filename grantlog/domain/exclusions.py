"""The rules that take access away because a schema has them on the right side of `but not`."""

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
    if not relations or not isinstance(fact, EntryRule | GrantRule):
        return False
    kind = fact.resource.partition(":")[0]
    return any((kind, it) in relations for it in (fact.actions if isinstance(fact, GrantRule) else [fact.action]))
