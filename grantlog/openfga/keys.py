"""A tuple as OpenFGA writes it, and what its names and a model let it say."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from grantlog import names
from grantlog.aggregates.entry import EntryKey, terms_of
from grantlog.domain.refusals import Invalid
from grantlog.names import levels
from grantlog.openfga import limits
from grantlog.openfga.refusals import RelationNotFound, TypeNotFound
from grantlog.schema.admission import admit_tuple
from grantlog.schema.forms import is_wildcard
from grantlog.schema.outline import Outline

_OBJECT = re.compile("[^ :#]+:[^ :#]+")
_USER = re.compile(r"[^ :#]+:(?!\*#)[^ :#]+(?:#[^ :#]+)?")
_FIELDS = {"resource": "object", "action": "relation", "subject": "user"}


class Key(msgspec.Struct, frozen=True):
    user: str
    relation: str
    object: str

    @property
    def entry_key(self) -> EntryKey:
        return self.object, self.relation, self.user


class Condition(msgspec.Struct, frozen=True, omit_defaults=True):
    name: str
    context: dict[str, Any] | None = None


class Tuple(Key, frozen=True, omit_defaults=True):
    condition: Condition | None = None


@contextmanager
def within(path: str, kind: type[Invalid] | None = None) -> Iterator[None]:
    """Say which part of the request an `Invalid` is about, in OpenFGA's words. With `kind`, it becomes one of those."""
    try:
        yield
    except Invalid as refusal:
        field = f"{path}.{_FIELDS.get(refusal.field or '', refusal.field)}"
        raise (kind or type(refusal))(field, refusal.detail) from None


def valid_object(value: str) -> str:
    names.text(value, "object", 4 * limits.OBJECT_CHARS)
    if len(value) > limits.OBJECT_CHARS or not _OBJECT.fullmatch(value) or is_wildcard(value):
        raise Invalid("object", f"must be TYPE:ID, in at most {limits.OBJECT_CHARS} characters; an ID is not '*'")
    return value


def known_type(schema: Outline, kind: str, field: str, relation: str | None = None) -> None:
    """Raises `TypeNotFound`, or `RelationNotFound` if a relation is given that the type lacks."""
    if kind not in schema:
        raise TypeNotFound(field, "names a type that the model does not define")
    if relation is not None and (kind, relation) not in schema.relations:
        raise RelationNotFound(field, f"names a relation that the model does not define for {kind}")


def known_user(schema: Outline, value: str) -> str:
    if not _USER.fullmatch(names.text(value, "user", limits.USER_BYTES)):
        raise Invalid("user", "must be TYPE:ID, TYPE:ID#RELATION or TYPE:*, with no space and no other ':' or '#'")
    _require_known(schema, value.partition(":")[0], "user", value.partition("#")[2] or None)
    return value


def known_target(schema: Outline, resource: str, relation: str) -> None:
    kind = valid_object(resource).partition(":")[0]
    _require_known(schema, kind, "object" if kind not in schema else "relation", relation)


def known_key(schema: Outline, key: Key) -> None:
    """What a check needs: its user need not be one that the relation admits."""
    known_user(schema, key.user)
    known_target(schema, key.object, key.relation)


def admitted_terms(schema: Outline, given: Tuple) -> str:
    """The `terms` of its entry. Raises `Invalid` unless it may be written under this model."""
    known_key(schema, given)
    levels.single_resource(given.object)
    name = None if given.condition is None else names.text(given.condition.name, "condition.name", 256)
    admit_tuple(schema, *given.entry_key, name)
    if given.condition is None:
        return terms_of(None, None)
    condition = schema.model.conditions[given.condition.name]
    return terms_of(name, condition.to_stored(given.condition.context or {}, "condition.context"))


def _require_known(schema: Outline, kind: str, field: str, relation: str | None) -> None:
    try:
        known_type(schema, kind, field, relation)
    except Invalid as refusal:
        raise Invalid(field, refusal.detail) from None
