"""From a schema's text to OpenFGA's JSON model."""

from typing import Any

from grantlog.conditions.parameters import split
from grantlog.openfga.modules import EXTENDED, metadata_of
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked, operands
from grantlog.schema.parser import stored_source
from grantlog.schema.source import ConditionSource, RelationSource, TypeSource


def model_of_text(text: str) -> dict[str, Any]:
    """For text that `parse` took. As `fga model transform` writes it: with no `id`, and no empty fields."""
    source = stored_source(text)
    return _filled(
        schema_version=source.version or "1.1",
        type_definitions=[_type(each) for each in source.types],
        conditions={str(each.name): _condition(each) for each in source.conditions},
    )


def _filled(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}


def _type(source: TypeSource) -> dict[str, Any]:
    relations = {str(each.name): _relation_metadata(each) for each in source.relations}
    return _filled(
        type=str(source.name),
        relations={str(each.name): _rewrite(each.expression) for each in source.relations},
        metadata=_filled(relations=relations, **metadata_of(source.comment)),
    )


def _relation_metadata(source: RelationSource) -> dict[str, Any]:
    admitted = next((each.admitted for each, _ in operands(source.expression) if isinstance(each, Direct)), ())
    references = [_reference(each) for each in admitted]
    return _filled(directly_related_user_types=references, **metadata_of(source.comment, EXTENDED))


def _reference(admitted: Admitted) -> dict[str, Any]:
    named = _filled(type=admitted.type, relation=admitted.relation, condition=admitted.condition)
    reference: dict[str, Any] = {key: str(word) for key, word in named.items()}
    return reference | {"wildcard": {}} if admitted.wildcard else reference


def _rewrite(expression: Expression) -> dict[str, Any]:
    match expression:
        case Direct():
            return {"this": {}}
        case Computed(relation):
            return {"computedUserset": {"relation": str(relation)}}
        case Linked(relation, link):
            return {"tupleToUserset": {"tupleset": {"relation": str(link)}, **_rewrite(Computed(relation))}}
        case AnyOf(parts):
            return {"union": {"child": [_rewrite(each) for each in parts]}}
        case AllOf(parts):
            return {"intersection": {"child": [_rewrite(each) for each in parts]}}
        case ButNot(base, excluded):
            return {"difference": {"base": _rewrite(base), "subtract": _rewrite(excluded)}}


def _condition(source: ConditionSource) -> dict[str, Any]:
    return _filled(
        name=str(source.name),
        expression=str(source.expression),
        parameters={str(name): _parameter(kind) for name, kind in source.parameters},
        metadata=metadata_of(source.comment),
    )


def _parameter(kind: str) -> dict[str, Any]:
    outer, inner = split(kind)
    return _filled(type_name=f"TYPE_NAME_{outer.upper()}", generic_types=inner and [_parameter(inner)])
