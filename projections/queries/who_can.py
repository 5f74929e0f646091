"""Everyone who may do an action on a resource. This module only proposes subjects; `SubjectAccess` judges."""

from copy import copy

from grantlog import names
from projections.decision import decide
from projections.graph.downward import Downward
from projections.graph.walk import asked_of_schema
from projections.pacing import Steps, Work, ordered
from projections.queries.access_reply import Access
from projections.queries.rows import Rows
from projections.queries.subject_access import SubjectAccess
from projections.questions import Question
from projections.rules.claims import Target
from projections.rules.holders import holders_for
from projections.rules.matching import Exemption, parts_of
from projections.rules.principals import expand
from projections.rules.synonyms import meant_by
from projections.rules.verdicts import Verdict
from projections.views.app_view import AppView
from projections.views.members import implied_by


def who_can(
    app: AppView, question: Question, now: float, after: str | None = None, prefix: str = "", groups: bool = False
) -> Steps[Access]:
    """In order of subject. The question's own subject and token are ignored, and without its context, conditions
    stay open.

    A user, thing or token is listed if a rule reaches it by name, by membership or through a placeholder.
    Whoever else is allowed comes under one of the `BROAD` subjects, or a schema's wildcard. Other groups, roles and
    usersets are listed, beside their members, only with `groups`.
    """
    who = WhoCan(app, question, now)
    candidates = yield from who.candidates(groups)
    for subject in (yield from ordered(candidates, start=max(after or "", prefix))):
        if not subject.startswith(prefix):
            return
        if subject != after:
            yield (yield from who.access_of(subject))


class WhoCan:
    """The two halves of `who_can`, while the view does not change."""

    def __init__(self, app: AppView, question: Question, now: float) -> None:
        self._app, self._question, self._now = app, question, now
        grounds = decide(app, copy(question), now)
        self._exemption = grounds if isinstance(grounds, Exemption) else None
        self._parts = parts_of(app, question)
        self.by_schema = any(asked_of_schema(app, part) for part in self._parts)
        self.resources = {it.resource for part in self._parts for it in (part, meant_by(app, part, None)) if it}
        """Those whose rules were read for the `candidates`."""

    def candidates(self, groups: bool) -> Work[dict[str, None]]:
        app = self._app
        if not self.by_schema:
            holders = []
            for part in self._parts:
                holders += yield from holders_for(app, part, self._now)
            return (yield from expand(app, [*holders, names.ANYONE], groups))
        below = Downward(app, self._now)
        for part in self._parts:
            below.add_question(asked_of_schema(app, part) or part)
        yield from below.finish()
        self.resources |= below.resources
        return {**below.subjects, **(below.groups if groups else {}), names.ANYONE: None}

    def may_be_unnamed(self, kind: str) -> bool:
        """Whether a subject of this type may be allowed as one of many, though nothing names it."""
        wildcard = f"{kind}:*"
        broad = (*implied_by(wildcard), *([wildcard] if self.by_schema else ()))
        return any(self._verdict_of(self._holder(subject)) is not None for subject in broad)

    def access_of(self, subject: str) -> Work[Access | None]:
        question, holder = self._question, self._holder(subject)
        if (verdict := self._verdict_of(holder)) is None:
            return None
        return (yield from Rows(holder).row(Target(question.resource, question.action), verdict, self._parts))

    def _holder(self, subject: str) -> SubjectAccess:
        return SubjectAccess(self._app, subject, self._now, self._question.context)

    def _verdict_of(self, holder: SubjectAccess) -> Verdict | None:
        if self._exemption and holder.subject == names.ANYONE:
            return Verdict(self._exemption)
        return holder.derived_on(self._parts) if self.by_schema else _own_verdict(holder, self._parts)


def _own_verdict(holder: SubjectAccess, parts: list[Question]) -> Verdict | None:
    """If every part is allowed, and one of them not just to one of many."""
    rules = [holder.rules_for(part) for part in parts]
    own = [holder.rules_as_itself(*each) for each in zip(parts, rules, strict=True)]
    return holder.verdict_on(parts, [[*own[0], *rules[0]], *rules[1:]]) if all(rules) and any(own) else None
