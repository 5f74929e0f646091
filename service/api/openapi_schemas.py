"""The JSON Schemas of the OpenAPI document, in the form that generators of clients read rightly."""

import json
from collections.abc import Iterable, Mapping
from types import UnionType
from typing import Any, get_args

import msgspec

Schema = dict[str, Any]


class Schemas:
    """`kinds` has the types that will be asked for, by the family that starts their names."""

    def __init__(self, kinds: Mapping[str, Iterable[Any]]) -> None:
        self._of: dict[tuple[str, Any], Schema] = {}
        self._named: dict[str, Schema] = {}
        for family, given in kinds.items():
            members = list(dict.fromkeys(member for kind in given for member in _members(kind)))
            reference = f"#/components/schemas/{family}{{name}}"
            schemas, named = msgspec.json.schema_components(members, ref_template=reference)
            self._of.update(((family, kind), schema) for kind, schema in zip(members, schemas, strict=True))
            self._named.update((family + name, {**it, "title": family + name}) for name, it in named.items())

    def components(self) -> dict[str, Schema]:
        return {name: _for_generators(schema) for name, schema in self._named.items()}

    def of(self, family: str, kind: Any) -> Schema:
        schemas = [self._of[family, member] for member in _members(kind)]
        return _for_generators(schemas[0] if len(schemas) == 1 else {"anyOf": schemas})

    def of_fields(self, family: str, struct: Any) -> Iterable[tuple[str, bool, Schema]]:
        """Each field's name, whether it is required, and its schema."""
        whole = self._named[self._of[family, struct]["$ref"].rpartition("/")[2]]
        return ((name, name in whole["required"], schema) for name, schema in whole["properties"].items())


def _members(kind: Any) -> tuple[Any, ...]:
    """msgspec has no schema for a union of structs without tags."""
    return get_args(kind) if isinstance(kind, UnionType) else (kind,)


def _for_generators(schema: Schema) -> Schema:
    """It admits the same values.

    openapi-typescript takes an object without `additionalProperties` for an empty one, and demands any field that has
    a `default`.
    """
    plain = dict(schema)
    if (default := plain.pop("default", None)) not in (None, "", [], {}):
        plain["description"] = f"{plain.get('description', '')} By default `{json.dumps(default)}`.".lstrip()
    if "properties" in plain:
        plain["properties"] = {name: _for_generators(it) for name, it in plain["properties"].items()}
    elif plain.get("type") == "object":
        plain.setdefault("additionalProperties", True)
    for key in "items", "additionalProperties", "anyOf", "prefixItems":
        if isinstance(inner := plain.get(key), dict):
            plain[key] = _for_generators(inner)
        elif isinstance(inner, list):
            plain[key] = [_for_generators(it) for it in inner]
    return plain
