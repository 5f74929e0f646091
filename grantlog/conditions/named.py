"""A schema's condition: an expression over parameters, whose values an entry stores or a check brings."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from grantlog.caches import MIB, Cache
from grantlog.conditions import cost, limits
from grantlog.conditions.condition import TOO_COSTLY, Failure, failure_of, not_compiled, steps_for
from grantlog.conditions.parameters import CONTAINERS, converter, split
from grantlog.conditions.typed import Program, compile_typed
from grantlog.conditions.values import Meter, Unreadable
from grantlog.domain.refusals import Invalid
from grantlog.names import UNPRINTABLE
from grantlog.scheduling.effort import spend

_MISFIT = Failure("the entry's stored values do not fit the condition's parameters")
_SHORT = 256
# Below this size, with no list or map, whether the cost is within the limit is known in advance.
_USUAL_SIZE = 2_048


class _Values(NamedTuple):
    """As the library takes them, with the two measures that a cost depends on."""

    data: dict[str, Any]
    longest: int
    size: int


_NONE = _Values({}, 0, cost.VALUE)

# By the parameters and the stored text. None stands for values that do not fit.
_decoded: Cache[tuple[str, str], _Values | None] = Cache(64 * MIB, lambda key, _: 300 + 24 * len(key[1]))


class TypedCondition:
    """The `NamedCondition` of `grantlog.schema.model`, which states what each method promises."""

    __slots__ = ("_converters", "_free", "_key", "_program", "_scalars", "_steps", "expression", "name", "parameters")

    def __init__(self, name: str, parameters: Mapping[str, str], expression: str, *, stored: bool = False) -> None:
        """Raises `Rejected` or `ImportError`. A stored one does not: it evaluates to a `Failure` instead."""
        self.name = name
        self.parameters = parameters
        self.expression = expression
        self._key = json.dumps(dict(parameters), sort_keys=True)
        self._converters = {each: converter(kind) for each, kind in parameters.items()}
        self._scalars = {each for each, kind in parameters.items() if split(kind)[0] not in (*CONTAINERS, "any")}
        self._program: Program | Failure
        try:
            self._program = compile_typed(tuple(parameters.items()), expression)
            self._free = _USUAL_SIZE if cost.at(self._program.cost, 0, _USUAL_SIZE) <= limits.COST else 0
            self._steps = steps_for(cost.at(self._program.cost, 0, cost.VALUE), len(expression)) + len(parameters)
        except Exception as error:
            if not stored:
                raise
            self._program = not_compiled(error)

    def __repr__(self) -> str:
        return f"TypedCondition({self.name!r}, {self.parameters!r}, {self.expression!r})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TypedCondition):
            return NotImplemented
        return (self.name, self._key, self.expression) == (other.name, other._key, other.expression)

    def __hash__(self) -> int:
        return hash((self.name, self._key, self.expression))

    def to_stored(self, values: Mapping[str, Any], field: str) -> str | None:
        if not isinstance(values, Mapping):
            raise Invalid(field, "must be an object")
        if not values:
            return None
        if not values.keys() <= self.parameters.keys():
            known = ", ".join(self.parameters) or "none"
            raise Invalid(field, f"holds a key that is not a parameter of {self.name}, which has {known}")
        converted = self._with(_NONE, values, values, "")
        if isinstance(converted, Failure):
            raise Invalid(field, converted.detail)
        if isinstance(self._program, Program) and (refused := _refused(self._program, converted.data, "")) is not None:
            raise Invalid(field, refused.detail)
        if _holds_control_characters(values):
            raise Invalid(field, "must not hold control characters")
        stored = json.dumps(values, sort_keys=True, separators=(",", ":"), default=dict)
        if len(stored) > limits.STORED_VALUES_BYTES:
            raise Invalid(field, f"is longer than {limits.STORED_VALUES_BYTES} bytes as JSON")
        return stored

    def admits(self, stored: str | None) -> bool:
        return self._stored(stored) is not None

    def evaluate(self, stored: str | None, context: Mapping[str, Any] | None) -> bool | Failure:
        program = self._program
        if isinstance(program, Failure):
            return program
        spend(self._steps)
        try:
            held = self._stored(stored)
            values = _MISFIT if held is None else self._with(held, self.parameters, context or {}, "context.")
            if isinstance(values, Failure):
                return values
            data, longest, size = values
            if longest or size > self._free:
                if (most := cost.at(program.cost, longest, size)) > limits.COST:
                    return TOO_COSTLY
                spend(most // cost.PER_STEP + size // cost.VALUE)
            if program.guards and (refused := _refused(program, data, "context.")) is not None:
                return refused
            result = program.expression.eval(None, data).value()
            return result if result is True or result is False else failure_of(str(result))
        except Exception as error:
            return failure_of(str(error))

    def _with(self, held: _Values, names: Iterable[str], given: Mapping[str, Any], prefix: str) -> _Values | Failure:
        """Adds the given value of each name that has none yet."""
        data, longest, size = held
        data = data.copy()
        meter = None
        for name in names:
            if name in data:
                continue
            if name not in given:
                return Failure(f"{prefix}{name} is missing", prefix + name)
            value = given[name]
            size += cost.VALUE
            try:
                if type(value) is str and len(value) <= _SHORT and value.isascii() and value.isprintable():
                    size += len(value)
                elif isinstance(value, str) or name not in self._scalars:
                    meter = meter or Meter(limits.CONTEXT_BYTES, limits.CONTEXT_VALUES)
                    value = meter.copy(value)
                data[name] = self._converters[name](value)
            except Unreadable as error:
                return Failure(f"{prefix}{name} {error}")
        if meter is None:
            return _Values(data, longest, size)
        return _Values(data, max(longest, meter.longest), size + meter.bytes + cost.VALUE * meter.values)

    def _stored(self, stored: str | None) -> _Values | None:
        if stored is None:
            return _NONE
        try:
            return _decoded.entries[self._key, stored]
        except KeyError:
            return _decoded.keep((self._key, stored), self._decode(stored))

    def _decode(self, stored: str) -> _Values | None:
        try:
            given = json.loads(stored)
        except (ValueError, RecursionError):
            return None
        if not isinstance(given, dict) or not given.keys() <= self.parameters.keys():
            return None
        values = self._with(_NONE, given, given, "")
        return None if isinstance(values, Failure) else values


def _refused(program: Program, data: Mapping[str, Any], prefix: str) -> Failure | None:
    for name, check in program.guards:
        try:
            if name in data:
                check(data[name])
        except Unreadable as error:
            return Failure(f"{prefix}{name} {error}")
    return None


def _holds_control_characters(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_control_characters, value.items()))
    if isinstance(value, list | tuple):
        return any(map(_holds_control_characters, value))
    return isinstance(value, str) and UNPRINTABLE.search(value) is not None
