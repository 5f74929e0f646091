"""Turns a check as it was asked into the one form that the decision function reads."""

import re
from collections.abc import Container, Mapping
from typing import Any

import msgspec

from grantlog import limits, names
from grantlog.conditions import valid_context
from grantlog.domain.refusals import Invalid
from grantlog.names import paths, topics
from grantlog.schema.forms import typed_subject
from grantlog.storage.vault import digest_id
from projections.jwts import Jwt, is_jwt

# Most checks have short ASCII names, valid at sight and with no wildcard or wire name to read. One match tells.
_plain = re.compile(r"(?:user|thing):[ -~]{1,200}\n\w{1,64}\n\w{1,64}:[\w/][\w./:-]{0,1000}", re.ASCII).fullmatch

Context = Mapping[str, Any]
"""What the enforcer knows of a request, for conditions. It has passed `valid_context`."""


class Question(msgspec.Struct, gc=False):
    subject: str | None
    token_id: str | None
    """Never None if a JWT is shown, though it is then the ID of no token."""
    action: str
    kind: str
    name: str
    """Empty when the whole type is asked about."""
    resource: str
    objection: str | None = None
    """Why no rule can allow this."""
    context: Context | None = None
    also: tuple[str, str] | None = None
    """Another action and name that the request can be taken for. A deny of either refuses it."""
    dotted: bool = False
    """Whether the broker cannot tell a dot in a topic from a slash."""
    literal: bool = False
    """Whether names are meant as in a tuple: `group:g` as a resource, and `user:ann#friend` as a userset."""
    jwt: Jwt | None = None
    """Conditions then see its claims in place of those in `context`: read that with `principals.context_for`."""

    @property
    def is_wide(self) -> bool:
        """Whether it is about many resources: a whole type, or a filter."""
        return not self.name or (self.kind == "topic" and topics.has_wildcard(self.name))


def ask(
    subject: str | None,
    action: str,
    resource: str,
    token: str | Jwt | None = None,
    presence_suffix: bool = False,
    encoded_slashes: bool = False,
    context: Context | None = None,
    types: Container[str] | None = None,
) -> Question:
    """Raises `Invalid` for a malformed name or context. The result holds no token value, even from a wire name.

    The subject may also be of one of `types`, which is the app's schema.
    """
    if context is not None:
        context = valid_context(context)
    if _plain(f"{'user:none' if subject is None else subject}\n{action}\n{resource}"):
        kind, _, name = resource.partition(":")
        if kind != "path" and not presence_suffix:
            question = Question(subject, None, action, kind, name, resource, None, context)
            return question if token is None else _showing(question, token)
    else:
        if subject is not None:
            caller_named(subject, types)
        names.action(action)
        kind, name = names.split_resource(resource, "resource", limits.CHECKED_RESOURCE_BYTES)
    question = Question(subject, None, action, kind, name, resource, None, context)
    if token is not None:
        _showing(question, token)
    if not name:
        return question
    if kind == "topic":
        _read_topic(question, presence_suffix)
    elif kind == "alias" and name[0] == ",":
        _read_wire_name(question)
    elif kind == "path":
        _read_path(question, encoded_slashes)
    return question


def caller_named(subject: str, types: Container[str] | None) -> str:
    """Validate a subject that is asked about."""
    if types is None or subject.startswith(names.NAMED_SUBJECTS) or subject.partition(":")[0] not in types:
        return names.subject(subject)
    return typed_subject(subject)


def _showing(question: Question, token: str | Jwt) -> Question:
    if isinstance(token, str) and is_jwt(token):
        token = Jwt(digest_id(token), "only a server can verify it")
    if isinstance(token, str):
        question.token_id = digest_id(names.text(token, "token", limits.SECRET_BYTES))
    else:
        question.token_id, question.jwt = token.id, token
    return question


def _rename(question: Question, name: str) -> None:
    question.name, question.resource = name, f"{question.kind}:{name}"


def _read_topic(question: Question, presence_suffix: bool) -> None:
    if question.name.startswith(topics.SHARED) and question.action in ("subscribe", "unsubscribe"):
        group, _, inner = question.name.removeprefix(topics.SHARED).partition("/")
        if not group or not inner or topics.has_wildcard(group):
            raise Invalid("resource", "a shared subscription is written $share/GROUP/FILTER")
        _rename(question, inner)
    if question.name[0] == ",":
        _read_wire_name(question)
        if question.kind == "alias":
            return
    # A `#` before the suffix is malformed, and must not become a filter by losing it.
    subscribing = question.action in ("subscribe", "unsubscribe") and not question.name.endswith("#/p")
    if presence_suffix:
        read_presence_suffix(question)
    if topics.has_wildcard(question.name):
        topics.validate(question.name, "resource")
        if not subscribing:
            question.objection = "only a subscription may name a topic with wildcards"


def read_presence_suffix(question: Question) -> None:
    """For a topic, in an app where `TOPIC/p` is the presence of `TOPIC`."""
    if question.name.endswith("/p") and question.name != "/p":
        # `+/p` matches the ordinary topic `/p` too, so it stays a subscription, with presence within it.
        if question.action in ("subscribe", "presence") and question.name != "+/p":
            question.also, question.action = (question.action, question.name), "presence"
            _rename(question, question.name.removesuffix("/p"))
        elif question.action == "publish":
            question.objection = "in this app, topics that end in /p are reserved for presence"


def _read_wire_name(question: Question) -> None:
    """Yunba's `,yamTOKEN_NAME` and `,yta/ALIAS`."""
    if question.name.startswith(topics.TOKEN_PREFIX):
        token, _, name = question.name.removeprefix(topics.TOKEN_PREFIX).partition("_")
        if not token or not name or name.startswith(topics.TOKEN_PREFIX):
            raise Invalid("resource", "a name that carries a token is written ,yamTOKEN_NAME")
        if question.jwt is None and question.token_id not in (None, digest_id(token)):
            question.objection = "the check carries two different tokens"
        question.token_id = digest_id(token)
        _rename(question, name)
    if question.name.startswith(topics.ALIAS_PREFIX):
        alias = question.name.removeprefix(topics.ALIAS_PREFIX)
        if not alias:
            raise Invalid("resource", "an alias is written ,yta/NAME")
        if topics.has_wildcard(alias):
            question.objection = "an alias cannot hold wildcards"
        # Whoever subscribes to an alias's topic receives its messages, just as if they had claimed it.
        if question.kind == "topic" and question.action == "subscribe":
            question.action = "set_alias"
        question.kind = "alias"
        _rename(question, alias)


def _read_path(question: Question, encoded_slashes: bool) -> None:
    try:
        path = paths.read(question.name, encoded_slashes)
    except paths.Ambiguous as cause:
        question.objection, path = str(cause), question.name.partition("?")[0]
    if path != question.name:
        _rename(question, path)
