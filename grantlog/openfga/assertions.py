"""The assertions that a client keeps with a model. As in OpenFGA, they are stored and never run."""

import json
from typing import Any, ClassVar

import msgspec

from grantlog.conditions import valid_context
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Invalid
from grantlog.openfga import limits
from grantlog.openfga.keys import Key, Tuple, admitted_terms, known_key, within
from grantlog.openfga.refusals import TooMany
from grantlog.schema.outline import Outline


class Assertion(msgspec.Struct, omit_defaults=True):
    tuple_key: Key
    expectation: bool | None = None
    contextual_tuples: list[Tuple] | None = None
    context: dict[str, Any] | None = None


class Assertions(Fact, frozen=True):
    model: str
    stored: str

    @property
    def key(self) -> str:
        return self.model


class AssertionsSet(Event):
    """The model with this ID now has these assertions, as a JSON array. They allow nothing."""

    TOPIC = "openfga.assertions_set"
    FACT: ClassVar = Assertions
    model: str
    assertions: str

    @property
    def key(self) -> str:
        return self.model

    def evolve(self, before: Assertions | None) -> Assertions | None:
        return None if self.assertions == "[]" else Assertions(self.model, self.assertions)


class OpenFgaAssertions(Aggregate):
    FACT = Assertions
    EVENTS = (AssertionsSet,)

    def set(self, stored: str) -> None:
        if stored != ("[]" if self.state is None else self.state.stored):
            self.record(AssertionsSet, model=self.key, assertions=stored)


def to_stored(schema: Outline, assertions: list[Assertion]) -> str:
    """JSON in ASCII on one line. Raises `Invalid` for what could not be checked under this model."""
    if len(assertions) > limits.ASSERTIONS:
        raise Invalid("assertions", f"must list at most {limits.ASSERTIONS}")
    for index, each in enumerate(assertions):
        with within(f"assertions[{index}]"):
            _validate(schema, each)
    written = [{**msgspec.to_builtins(it), "expectation": bool(it.expectation)} for it in assertions]
    stored = json.dumps(written, separators=(",", ":"))
    if len(stored) > limits.ASSERTIONS_BYTES:
        raise TooMany("assertions", f"are longer than {limits.ASSERTIONS_BYTES} bytes as JSON")
    return stored


def _validate(schema: Outline, assertion: Assertion) -> None:
    with within("tuple_key"):
        known_key(schema, assertion.tuple_key)
    valid_context(assertion.context or {})
    if len(supposed := assertion.contextual_tuples or ()) > limits.TUPLES_OF_AN_ASSERTION:
        raise Invalid("contextual_tuples", f"must list at most {limits.TUPLES_OF_AN_ASSERTION}")
    for index, each in enumerate(supposed):
        with within(f"contextual_tuples[{index}]"):
            admitted_terms(schema, each)
