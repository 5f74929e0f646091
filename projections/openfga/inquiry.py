"""One request's view of an app, with its model, contextual tuples and context, and checks against that."""

from collections.abc import Container, Sequence

from grantlog.aggregates.entry import EntryRule
from grantlog.conditions import valid_context
from grantlog.domain.refusals import Invalid
from grantlog.names import paths, topics
from grantlog.openfga import limits
from grantlog.openfga.keys import Key, Tuple, admitted_terms, known_key, within
from grantlog.openfga.refusals import InvalidTuple, TooDeep
from grantlog.scheduling.effort import CutShort, bounded
from grantlog.schema.forms import as_member, is_membership
from grantlog.schema.outline import Outline
from projections.decision import TOO_COSTLY, decide, restriction_of
from projections.decision_log.causes import Verdict
from projections.graph.nodes import Unknown, Why
from projections.graph.seeker import Outcome, Seeker
from projections.graph.walk import Walk
from projections.questions import Context, Question
from projections.views.app_view import AppView


class Inquiry:
    """It is good while the view does not change."""

    def __init__(
        self, app: AppView, schema: Outline, now: float, supposed: Sequence[Tuple] = (), context: Context | None = None
    ) -> None:
        """Raises `Invalid`."""
        self.context = None if context is None else valid_context(context)
        self.now = now
        entries = _entries_of(schema, supposed)
        memberships = ((it.resource, as_member(it.subject)) for it in entries if is_membership(it.resource, it.action))
        if hidden := {it for it in memberships if app.members.get(it)}:
            schema = _Without(schema, hidden)
        self.schema = schema
        self.app = app if schema is app.schema and not entries else app.supposing(schema, entries)

    def question(self, user: str | None, relation: str, resource: str) -> Question:
        kind, _, name = resource.partition(":")
        return Question(user, None, relation, kind, name, resource, _objection(kind, name), self.context, literal=True)

    def check(self, key: Key) -> tuple[Question, Verdict]:
        with within("tuple_key"):
            known_key(self.schema, key)
        question = self.question(key.user, key.relation, key.object)
        return question, self._verdict(question)

    def allows(self, user: str, relation: str, resource: str) -> bool:
        """For names that the model has. Raises `Invalid` if the answer rests on something that cannot be judged."""
        return self._verdict(self.question(user, relation, resource)) is not None

    def _verdict(self, question: Question) -> Verdict:
        if (verdict := decide(self.app, question, self.now)) is not None:
            return verdict
        if question.objection == TOO_COSTLY:
            raise TooDeep("user", TOO_COSTLY)
        try:
            unknowns = bounded(lambda: list(Walk(Seeker(self.app, question, self.now), question).unknowns()))
        except CutShort:
            return None
        for unknown in unknowns:
            if unknown.why in (Why.FAILED, Why.TOO_DEEP):
                if restriction_of(self.app, question, self.now) is not None:
                    break
                raise Invalid("context", unknown.text) if unknown.why is Why.FAILED else TooDeep("user", unknown.text)
        return None

    def require_judged(self, user: str, relation: str, resource: str) -> None:
        """Raises `Invalid` if the condition of any link or userset on the way fails, needed or not."""
        if self.schema.model.conditions:
            question = self.question(user, relation, resource)
            seeker = _Exacting(self.app, question, self.now)
            seeker.by_schema = True  # So that it enters every group, and not only those that hold this user.
            Walk(seeker, question, whole=True)


class _Exacting(Seeker):
    __slots__ = ()

    def of_tuple(self, entry: EntryRule) -> Outcome:
        if isinstance(outcome := super().of_tuple(entry), Unknown):
            raise Invalid("context", outcome.text)
        return outcome


class _Without(Outline):
    """The same schema, for a request whose contextual tuples take the place of some memberships."""

    def __init__(self, schema: Outline, hidden: Container[tuple[str, str | None]]) -> None:
        vars(self).update(vars(schema))
        self._hidden = hidden

    def counts_membership(self, group: str, member: str) -> bool:
        return (group, member) not in self._hidden and super().counts_membership(group, member)


def _entries_of(schema: Outline, supposed: Sequence[Tuple]) -> list[EntryRule]:
    if len(supposed) > limits.CONTEXTUAL_TUPLES:
        raise Invalid("contextual_tuples", f"must list at most {limits.CONTEXTUAL_TUPLES}")
    entries = []
    for index, each in enumerate(supposed):
        try:
            with within(f"contextual_tuples[{index}]"):
                entries.append(EntryRule(*each.entry_key, False, -1 - index, "", None, admitted_terms(schema, each)))
        except Invalid as refusal:
            is_of_condition = "].condition" in (refusal.field or "")
            raise refusal if is_of_condition else InvalidTuple(refusal.field or "", refusal.detail) from None
    return entries


def _objection(kind: str, name: str) -> str | None:
    """No tuple is on such a name, and a grant's pattern could match it while it means something else."""
    if kind == "topic" and topics.has_wildcard(name):
        return "it is a filter"
    if kind == "path":
        try:
            return None if paths.read(name, False) == name else "it is another spelling of a path"
        except (paths.Ambiguous, Invalid):
            return "it is no plain path"
    return None
