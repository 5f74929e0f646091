"""Which questions have the same answer after some events as before. In any doubt, none has."""

from collections.abc import Iterable

from grantlog import names
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.jwts import RevokedJwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.refresh_token import IssuedRefreshToken
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.event import Event
from projections.questions import Question
from projections.views.app_view import AppView

_SPELT_MANY_WAYS = ("topic:", "alias:", "path:")


class Unaffected:
    """`question in unaffected`. `app` is the view after the events."""

    def __init__(self, app: AppView, events: Iterable[Event]) -> None:
        self._app = app
        self._callers: set[str] = set()
        self._resources: set[str] = set()
        self._are_known = all(map(self._note, events))

    def __contains__(self, question: Question) -> bool:
        if not self._are_known or question.resource in self._resources or (self._resources and not question.name):
            return False
        subject = question.subject or ""
        tokens = [question.token_id, subject.removeprefix("token:") if subject.startswith("token:") else None]
        callers = [subject, subject.partition("#")[0], question.jwt.subject if question.jwt else None]
        for token_id in filter(None, tokens):
            token = self._app.tokens.get(token_id)
            callers += f"token:{token_id}", token.holder if token else None
        return self._callers.isdisjoint(callers)

    def _note(self, event: Event) -> bool:
        """Whether it bears on only one caller or one resource."""
        kind, key = event.FACT, event.key
        if kind is IssuedRefreshToken:
            return True
        if kind is IssuedToken:
            return self._of(f"token:{key}")
        if kind in (Suspended, Registration, RevokedJwts):
            return self._of(str(key))
        if kind is CreatedResource:
            return self._on(str(key))
        if not isinstance(key, tuple):
            return False
        if kind is EntryRule:
            return self._on(key[0]) or self._of(key[2])
        if kind is Member:
            return self._of(key[1])
        return issubclass(kind, ScopedRule) and (self._on(key[1]) or self._of(key[0]))

    def _of(self, subject: str) -> bool:
        schema, (kind, _, name) = self._app.schema, subject.partition(":")
        if not subject.startswith((*names.IDENTITIES, "token:")):
            return False
        # In a tuple it may be a wildcard, a userset, or a link to what has relations of its own.
        if schema is not None and (name == "*" or "#" in name or schema.model.types.get(kind)):
            return False
        self._callers.add(subject)
        return True

    def _on(self, resource: str) -> bool:
        if self._app.schema is not None or ":" not in resource or resource.startswith(_SPELT_MANY_WAYS):
            return False
        self._resources.add(resource)
        return True
