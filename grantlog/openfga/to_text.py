"""From OpenFGA's JSON model to a schema's text. As there, null means absent and unknown fields are ignored."""

import re
from bisect import bisect_right
from typing import Any, TypeVar

from grantlog.conditions.parameters import CONTAINERS, SCALARS
from grantlog.conditions.syntax import Rejected
from grantlog.domain.refusals import Invalid
from grantlog.openfga.modules import EXTENDED, comment_of
from grantlog.schema import limits
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked, operands
from grantlog.schema.parser import checked_schema, checked_source
from grantlog.schema.source import NAME, VERSIONS, ConditionSource, RelationSource, Source, TypeSource, Word
from grantlog.schema.text import source_text

T = TypeVar("T")

_NAME = re.compile(NAME)
_LONGEST_NAME = 254
_KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}
_PARAMETER_TYPES = {f"TYPE_NAME_{kind.upper()}": kind for kind in (*SCALARS, *CONTAINERS)}
_REWRITES = ("this", "computedUserset", "tupleToUserset", "union", "intersection", "difference")
# Protobuf's JSON also takes a field by its name in the definition.
_ALIASES = {"computedUserset": "computed_userset", "tupleToUserset": "tuple_to_userset"}


def text_of_model(model: object) -> str:
    """Text that `parse` takes, and that says exactly what the decoded JSON does.

    Raises `Invalid`, whose field is a path into the JSON, for a malformed model and for whatever `parse` refuses.
    """
    reader = _Reader()
    source = reader.source(_Part(model, ""))
    try:
        checked_schema(source)
    except Rejected as error:
        raise Invalid(reader.path_at(error.offset), str(error)) from None
    text = source_text(source)
    try:
        if checked_source(text) == source:
            return text
    except Rejected as error:
        raise Invalid("model", f"written as a schema, it {error}") from None
    raise Invalid("model", "cannot be written as a schema that says the same")


class _Part:
    """A value in the model, with the path to it. One that is absent reads as empty."""

    def __init__(self, value: object, path: str) -> None:
        self.value = value
        self.path = path

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "_Part":
        return self._field(key, self.read(dict).get(key))

    def either(self, key: str) -> "_Part":
        """A field under either of its names."""
        if key not in _ALIASES or not self[_ALIASES[key]]:
            return self[key]
        if self[key]:
            raise self.invalid(f"must not have both {key} and {_ALIASES[key]}")
        return self[_ALIASES[key]]

    def read(self, kind: type[T]) -> T:
        if self.value is None:
            return kind()
        if not isinstance(self.value, kind):
            raise self.invalid(f"must be {_KINDS[kind]}")
        return self.value

    def items(self) -> list["_Part"]:
        return [_Part(each, f"{self.path}[{index}]") for index, each in enumerate(self.read(list))]

    def fields(self) -> list[tuple["_Part", "_Part"]]:
        """Each key and its value."""
        return [(self._field(key, key), self._field(key, each)) for key, each in self.read(dict).items()]

    def invalid(self, detail: str) -> Invalid:
        return Invalid(self.path or "model", detail)

    def _field(self, key: str, value: Any) -> "_Part":
        shown = key[:64] if key.isprintable() else ascii(key[:64])
        return _Part(value, f"{self.path}.{shown}" if self.path else shown)


class _Reader:
    """Lays the model's words end to end, so that an offset leads back to a path, and their length is bounded."""

    def __init__(self) -> None:
        self._offsets = [0]
        self._paths = ["type_definitions"]
        self._length = 1

    def path_at(self, offset: int) -> str:
        return self._paths[bisect_right(self._offsets, offset) - 1]

    def source(self, model: _Part) -> Source:
        version = model["schema_version"]
        if version.value not in VERSIONS:
            raise version.invalid(f"must be {' or '.join(map(repr, VERSIONS))}")
        types = tuple(self._type(each) for each in model["type_definitions"].items())
        conditions = tuple(self._condition(key, each) for key, each in model["conditions"].fields())
        return Source(version.read(str), types, conditions)

    def _word(self, part: _Part, text: str) -> Word:
        word = Word.at(self._length, text)
        self._offsets.append(self._length)
        self._paths.append(part.path)
        self._length += len(text) + 1
        if self._length > limits.SCHEMA_BYTES:
            raise Invalid("model", f"written as a schema, it is longer than {limits.SCHEMA_BYTES} bytes")
        return word

    def _name(self, part: _Part) -> Word:
        name = part.read(str)
        if not name:
            raise part.invalid("must not be empty")
        if len(name) > _LONGEST_NAME:
            raise part.invalid("is too long for a name")
        if not (name.isprintable() and _NAME.fullmatch(name)):
            raise part.invalid("must be a name, without spaces, brackets, invisible characters or any of : # @ , *")
        return self._word(part, name)

    def _type(self, definition: _Part) -> TypeSource:
        name, metadata = self._name(definition["type"]), definition["metadata"]
        relations = tuple(
            self._relation(key, rewrite, metadata["relations"][key.read(str)])
            for key, rewrite in definition["relations"].fields()
        )
        return TypeSource(name, relations, _comment(metadata))

    def _relation(self, key: _Part, rewrite: _Part, metadata: _Part) -> RelationSource:
        name, references = self._name(key), metadata["directly_related_user_types"]
        expression = self._expression(rewrite, references, 0)
        if references.items() and not any(isinstance(each, Direct) for each, _ in operands(expression)):
            raise references.invalid(f"must be empty, since the definition of {name} has no `this`")
        return RelationSource(name, expression, _comment(metadata, EXTENDED))

    def _expression(self, rewrite: _Part, references: _Part, depth: int) -> Expression:
        kinds = [each for each in _REWRITES if rewrite.either(each)]
        if len(kinds) != 1:
            raise rewrite.invalid(f"must have exactly one of {', '.join(_REWRITES)}")
        kind, body = kinds[0], rewrite.either(kinds[0])
        body.read(dict)
        if kind == "this":
            if not references.items():
                raise references.invalid("must list at least one type, since the relation's definition has `this`")
            return Direct(tuple(self._admitted(each) for each in references.items()))
        if kind == "computedUserset":
            return Computed(self._name(body["relation"]))
        if kind == "tupleToUserset":
            relation = self._name(body.either("computedUserset")["relation"])
            return Linked(relation, self._name(body["tupleset"]["relation"]))
        if depth > limits.NESTING:
            raise rewrite.invalid(f"is nested more than {limits.NESTING} deep")
        children = [body["base"], body["subtract"]] if kind == "difference" else body["child"].items()
        if len(children) < 2:
            raise body["child"].invalid("must list at least two")
        parts = tuple(self._expression(each, references, depth + 1) for each in children)
        return ButNot(*parts) if kind == "difference" else AnyOf(parts) if kind == "union" else AllOf(parts)

    def _admitted(self, reference: _Part) -> Admitted:
        relation, wildcard, condition = reference["relation"], reference["wildcard"], reference["condition"]
        wildcard.read(dict)
        if relation and wildcard:
            raise reference.invalid("must not have both relation and wildcard")
        return Admitted(
            self._name(reference["type"]),
            self._name(relation) if relation else None,
            bool(wildcard),
            self._name(condition) if condition.read(str) else None,
        )

    def _condition(self, key: _Part, condition: _Part) -> ConditionSource:
        name = self._name(key)
        if condition["name"].read(str) != name:
            raise condition["name"].invalid("must be the same as the condition's key")
        parameters = tuple((self._name(each), _parameter(kind, 0)) for each, kind in condition["parameters"].fields())
        body = condition["expression"]
        expression = self._word(body, body.read(str).replace("\r\n", "\n").strip(" \t\n"))
        if not expression:
            raise body.invalid("must not be empty")
        return ConditionSource(name, parameters, expression, _comment(condition["metadata"]))


def _parameter(reference: _Part, depth: int) -> str:
    kind = _PARAMETER_TYPES.get(reference["type_name"].read(str))
    if kind is None:
        raise reference["type_name"].invalid(f"must be one of {', '.join(_PARAMETER_TYPES)}")
    generics = reference["generic_types"].items()
    if len(generics) != (kind in CONTAINERS):
        raise reference["generic_types"].invalid("must hold one type for a list or map, and none for any other")
    if depth >= limits.NESTING:
        raise reference.invalid(f"is nested more than {limits.NESTING} deep")
    return f"{kind}<{_parameter(generics[0], depth + 1)}>" if generics else kind


def _comment(metadata: _Part, prefix: str = "") -> str:
    try:
        return comment_of(metadata["module"].read(str), metadata["source_info"]["file"].read(str), prefix)
    except ValueError as error:
        raise metadata.invalid(str(error)) from None
