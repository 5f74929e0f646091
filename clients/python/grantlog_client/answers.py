"""What is asked, and what comes back."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, Literal, NoReturn, Self, TypeVar

T = TypeVar("T")

Context = Mapping[str, Any]
"""What conditions see of a request."""


def exactly(kind: type[T], value: object) -> T:
    """A part of a reply. Raises `ValueError` for any other type, so that `"false"` cannot pass for true."""
    if type(value) is not kind:
        raise ValueError(f"not a {kind.__name__}")
    return value


@dataclass(frozen=True, slots=True)
class Check:
    """With neither a subject nor a token, the caller has no identity. The token may be a JWT."""

    subject: str | None
    action: str
    resource: str
    _: KW_ONLY
    token: str | None = field(default=None, repr=False)
    context: Context | None = None


@dataclass(frozen=True, slots=True)
class Explanation:
    """It is true only if the check was allowed. `details` is the API's whole `explanation`."""

    allowed: bool
    reason: str
    position: int
    details: dict[str, Any]

    def __bool__(self) -> bool:
        return self.allowed


@dataclass(frozen=True, slots=True)
class Filter:
    """Which resources of a type a check would allow. IDs are names without the `TYPE:`.

    That is `all`, `all_except` the IDs in `excepted`, or `only` those in `only`. If it is `conditional`, no list can
    tell: pass the rows to the client's `keep`. It takes in every event up to `position`, and perhaps some after.
    """

    allows: Literal["all", "all_except", "only", "conditional"]
    only: frozenset[str]
    excepted: frozenset[str]
    position: int
    type: str

    def __contains__(self, id: str) -> bool:
        if not isinstance(id, str):  # The number 2 is not among the exceptions {"2"}.
            raise TypeError("an ID is a string")
        if self.allows == "conditional":
            raise ValueError("this filter is conditional: check each resource")
        if self.allows == "only":
            return id in self.only
        # A whole name, given by mistake, must not get past its exception.
        return id not in self.excepted and id.removeprefix(f"{self.type}:") not in self.excepted

    def __bool__(self) -> NoReturn:
        raise TypeError("a filter is neither true nor false: look at `allows`")


@dataclass(frozen=True, slots=True)
class Failure:
    code: str
    detail: str
    field: str | None


@dataclass(frozen=True, slots=True)
class Outcome:
    """`results` has an item for each command. Where that was not `atomic` and `failed`, the item is empty.

    A result may hold a secret, such as a new key. Only a dry run has a `diff` and a `simulation`.
    """

    position: int
    results: list[dict[str, Any]] = field(repr=False)
    failed: dict[int, Failure]
    diff: dict[str, Any] | None = None
    simulation: dict[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class Event:
    id: str
    position: int
    type: str
    time: datetime
    data: dict[str, Any]

    @classmethod
    def of(cls, cloudevent: Any) -> Self:
        data, time = cloudevent["data"], datetime.fromisoformat(cloudevent["time"])
        return cls(cloudevent["id"], exactly(int, data["position"]), cloudevent["type"], time, data)
