"""An app's schema, as text and as the relations that it defines."""

import msgspec

from grantlog.aggregates.schema import SchemaNotFound
from grantlog.conditions import from_stored
from grantlog.domain.callers import Right
from grantlog.schema.model import Direct, operands
from grantlog.schema.outline import Outline, Relation
from grantlog.schema.text import text_of
from grantlog.timekeeping.clock import format_time
from service.http.as_of import resolve, schema_version_at
from service.http.routing import Call, Routes

routes = Routes()


class SchemaQuery(msgspec.Struct, forbid_unknown_fields=True):
    at: str | None = None


class DependencyReply(msgspec.Struct, omit_defaults=True):
    """A relation of the `same` resource, of a `userset`, or of the resources that `link` names (`linked`).

    If it is `excluded`, it stands on the right side of `but not`.
    """

    how: str
    type: str
    relation: str
    link: str = ""
    excluded: bool = False


class RelationReply(msgspec.Struct):
    relation: str
    expression: str
    admits: list[str]
    rests_on: list[DependencyReply]

    @classmethod
    def of(cls, schema: Outline, relation: Relation) -> "RelationReply":
        expression = schema.relations[relation]
        admits = (str(it) for each, _ in operands(expression) if isinstance(each, Direct) for it in each.admitted)
        below = (it for it in schema.below[relation] if it.how != "links")
        rests_on = [DependencyReply(it.how, *it.lower, it.link, it.excluded) for it in below]
        return cls(relation[1], text_of(expression), list(dict.fromkeys(admits)), rests_on)


class TypeReply(msgspec.Struct):
    type: str
    relations: list[RelationReply]


class NamedConditionReply(msgspec.Struct):
    name: str
    parameters: dict[str, str]
    expression: str


class SchemaReply(msgspec.Struct):
    """`version` is the position of the event that set it."""

    schema: str
    strict: bool
    version: int
    actor: str
    time: str
    types: list[TypeReply]
    conditions: list[NamedConditionReply]
    position: int


@routes.native("GET", "/v1/apps/{app}/schema", Right.AUDIT)
async def read_schema(call: Call, query: SchemaQuery) -> SchemaReply:
    """Read the app's schema, now or `at` an earlier point. Earlier versions are its `schema.set` events."""
    moment = await resolve(call.node, query.at)
    if (version := await schema_version_at(call.node, call.app, moment)) is None:
        raise SchemaNotFound
    schema = version.outline
    types = [
        TypeReply(kind, [RelationReply.of(schema, (kind, name)) for name in relations])
        for kind, relations in schema.model.types.items()
    ]
    conditions = [
        NamedConditionReply(it.name, dict(it.parameters), it.expression) for it in schema.model.conditions.values()
    ]
    made = version.position, version.actor, format_time(version.created)
    return SchemaReply(from_stored(version.stored), version.strict, *made, types, conditions, moment.position)
