"""A compiled condition, and its evaluation."""

from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec

from grantlog.caches import MIB, remembered
from grantlog.conditions import addresses, cost, limits
from grantlog.conditions.reads import Read, keys_under, selection_of
from grantlog.conditions.values import INT_MAX, INT_MIN, Meter, Selection, Unreadable
from grantlog.scheduling.effort import spend


class Party(msgspec.Struct, frozen=True):
    """A subject or resource. `id` is its whole name, or None for a caller with no identity."""

    id: str | None
    attributes: Mapping[str, str]
    tags: Sequence[str] = ()


class Failure(msgspec.Struct, frozen=True):
    """Neither true nor false: test a result with `is True` and `is False`. It repeats no value that was read."""

    detail: str
    missing: str | None = None

    def __bool__(self) -> bool:
        return False


TOO_COSTLY = Failure("the condition costs too much to evaluate with these values")
# The library's messages may quote values, so each is replaced.
_FAILURES = {
    "Key not found": Failure("a map has no such key"),
    "Iteration budget": TOO_COSTLY,
    "No matching overload": Failure("a value has the wrong type"),
    addresses.NOT_AN_ADDRESS: Failure(addresses.NOT_AN_ADDRESS),
    addresses.NOT_A_NETWORK: Failure(addresses.NOT_A_NETWORK),
    "by zero": Failure("a number is divided by zero"),
    "overflow": Failure("a number is out of range"),
    "out of bounds": Failure("a list has no such index"),
}
_OTHER = Failure("a value has the wrong type or form")
_SHORT = 256


class _Inputs:
    """What a condition reads. Conditions that differ only in their constants share one."""

    def __init__(self, reads: tuple[Read, ...]) -> None:
        self.reads = reads
        self.roots = frozenset(read[0] for read in reads)
        self.context_keys = keys_under(reads, "context")
        self.subject_attributes = keys_under(reads, "subject", "attributes")
        self.resource_attributes = keys_under(reads, "resource", "attributes")
        self.tags = any(read[:2] in (("resource",), ("resource", "tags")) for read in reads)
        self.variables: dict[str, Selection] = selection_of(reads) or {}
        flat = all(read[0] == "context" and len(read) == 2 for read in reads)
        self.flat_keys = self.context_keys if flat else None


_inputs = remembered(8 * MIB, lambda reads: 2_000 + sum(400 + len(key) for it in reads for key in it))(_Inputs)


class Condition:
    """What it says that it may read is never less than what it does read. For keys, None is possibly any."""

    __slots__ = (
        "_cost",
        "_flat_keys",
        "_inputs",
        "_program",
        "_steps",
        "context_keys",
        "reads",
        "reads_tags",
        "resource_attributes",
        "subject_attributes",
        "text",
    )

    def __init__(self, text: str, program: Any, reads: tuple[Read, ...], bound: cost.Bound) -> None:
        """`program` is the library's expression, or the `Failure` of every evaluation."""
        inputs = _inputs(reads)
        self.text = text
        self.reads: frozenset[str] = inputs.roots
        self.context_keys: frozenset[str] | None = inputs.context_keys
        self.subject_attributes: frozenset[str] | None = inputs.subject_attributes
        self.resource_attributes: frozenset[str] | None = inputs.resource_attributes
        self.reads_tags: bool = inputs.tags
        self._program = program
        self._inputs = inputs
        self._cost = bound
        # With only short scalars from the top of the context, the cost is known here and nothing need be measured.
        keys = inputs.flat_keys
        size = cost.VALUE + sum(cost.VALUE + len(key.encode()) + _SHORT for key in keys or ())
        self._flat_keys = keys if keys and cost.at(bound, len(keys), size) <= limits.COST else None
        self._steps = steps_for(cost.at(bound, 0, cost.VALUE), len(text))

    def __repr__(self) -> str:
        return f"Condition({self.text!r})"

    def reads_labels(self, tags: bool, attributes: Collection[str]) -> bool:
        """Whether it reads one of these attributes of a resource, or with `tags` its tags."""
        read = self.resource_attributes
        return (tags and self.reads_tags) or any(read is None or it in read for it in attributes)

    def evaluate(
        self, context: Mapping[str, Any] | None, subject: Party | None, resource: Party | None, now: float
    ) -> bool | Failure:
        """Raises nothing but what `spend` does. A party that `reads` does not name may be None."""
        spend(self._steps)
        try:
            data = self._scalars(context or {}) or self._measured(context or {}, subject, resource, now)
            if isinstance(data, Failure):
                return data
            result = self._program.eval(None, data)
            value = result.value()
            if value is True or value is False:
                return value
            if result.type().name() != "ERROR":
                return Failure("the result is not true or false")
            return self._explained(value, data)
        except Exception as error:
            return failure_of(str(error))

    def _scalars(self, context: Mapping[str, Any]) -> dict[str, Any] | None:
        if self._flat_keys is None:
            return None
        taken = {}
        for key in self._flat_keys:
            value: Any = context.get(key)
            kind = type(value)
            if kind is str:
                if len(value) > _SHORT or not (value.isascii() and value.isprintable()):
                    return None
            elif kind is not bool and not (kind is int and INT_MIN <= value <= INT_MAX):
                return None
            taken[key] = value
        return {"context": taken}

    def _measured(
        self, context: Mapping[str, Any], subject: Party | None, resource: Party | None, now: float
    ) -> dict[str, Any] | Failure:
        if isinstance(self._program, Failure):
            return self._program
        data: dict[str, Any] = {}
        meter = Meter(limits.READ_BYTES, limits.READ_VALUES)
        for name, selection in self._inputs.variables.items():
            if name == "now":
                data[name] = datetime.fromtimestamp(now, UTC)
                continue
            value = context if name == "context" else _of_party(name, subject if name == "subject" else resource)
            if value is not None:
                try:
                    data[name] = meter.copy(value, selection)
                except Unreadable as error:
                    return Failure(f"{name} {error}")
        if (most := cost.at(self._cost, meter.longest, meter.bytes + cost.VALUE * (meter.values + 1))) > limits.COST:
            return TOO_COSTLY
        spend(most // cost.PER_STEP)
        return data

    def _explained(self, message: str, data: Mapping[str, Any]) -> Failure:
        """Names a missing value only by a path that the condition spells out, as a computed key may be a secret."""
        for path in self._inputs.reads:
            value: object = data
            for depth, key in enumerate(path, 1):
                if not isinstance(value, dict):
                    break
                if key not in value:
                    if f'"{key}"' in message:
                        missing = ".".join(path[:depth])
                        return Failure(f"{missing} is missing", missing)
                    break
                value = value[key]
        return failure_of(message)


def steps_for(units: int, text_length: int) -> int:
    """Of one evaluation with small values."""
    return 10 + min(units, limits.COST) // cost.PER_STEP + text_length // 32


def _of_party(root: str, party: Party | None) -> dict[str, object] | None:
    if party is None:
        return None
    fields: dict[str, object] = {"attributes": party.attributes}
    if party.id is not None:
        fields["id"] = party.id
    if root == "resource":
        fields["tags"] = list(party.tags)
    return fields


def failure_of(message: str) -> Failure:
    """For a message of the library's."""
    return next((failure for sign, failure in _FAILURES.items() if sign in message), _OTHER)


def not_compiled(error: Exception) -> Failure:
    """What a stored condition evaluates to on a node that cannot compile it."""
    if isinstance(error, ImportError):
        return Failure("this node does not have the package cel-expr-python")
    return Failure(f"the condition does not compile: {error}")
