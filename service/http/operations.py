"""What a route says of itself in the OpenAPI document, where its handler's types cannot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from grantlog.domain.callers import Right
from service.http import problems

JSON, FORM, TEXT = "application/json", "application/x-www-form-urlencoded", "text/plain"

Scheme = Literal["bearer", "basic", "gateway_key", "broker_key"]


@dataclass(frozen=True)
class Parameter:
    name: str
    place: Literal["path", "query", "header"]
    text: str = ""
    required: bool = False


@dataclass(frozen=True)
class Reply:
    """A native handler that makes its own response returns `Annotated[web.StreamResponse, Reply(...)]`."""

    text: str
    body: Any = None
    """A type that msgspec can encode, or a union of structs. None if there is no body."""
    media_type: str = JSON
    headers: Mapping[str, str] = field(default_factory=dict)
    """What each holds, by its name."""


REFUSAL = Reply("A refusal", problems.Problem, problems.CONTENT_TYPE)


@dataclass(frozen=True, kw_only=True)
class Operation:
    tag: str
    replies: Mapping[int | Literal["default"], Reply]
    name: str = ""
    """Generated clients call it by this, so it never changes. By default it is the handler's."""
    text: str = ""
    """Its first sentence is the summary. By default it is the handler's docstring."""
    usual_method: str | None = None
    """For a route that takes any."""
    needs: Right | None = None
    schemes: tuple[Scheme, ...] | None = None
    """How the caller may show its credential, unless that is as on any native route."""
    parameters: tuple[Parameter, ...] = ()
    query: Any = None
    """A struct whose fields are further parameters."""
    body: Any = None
    body_types: tuple[str, ...] = (JSON,)
    family: str = ""
    """Starts the names of its schemas, which keeps another protocol's `User` apart from a third one's."""
