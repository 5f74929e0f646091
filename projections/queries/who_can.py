"""Everyone who may do an action on a resource. This module only proposes subjects; the decision function judges."""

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
from projections.rules.verdicts import Verdict
from projections.views.app_view import AppView


def who_can(
    app: AppView, question: Question, now: float, after: str | None = None, prefix: str = "", groups: bool = False
) -> Steps[Access]:
    """In order of subject. The question's own subject and token are ignored, and without its context, conditions
    stay open.

    A user, thing or token is listed if a rule reaches it by name, by membership or through a placeholder.
    Whoever else is allowed comes under one of the `BROAD` subjects, or a schema's wildcard. Other groups, roles and
    usersets are listed, beside their members, only with `groups`.
    """
    grounds = decide(app, question, now)
    exemption = grounds if isinstance(grounds, Exemption) else None
    parts = parts_of(app, question)
    by_schema = any(asked_of_schema(app, part) for part in parts)
    candidates = yield from (_named_below if by_schema else _holders)(app, parts, now, groups)
    target = Target(question.resource, question.action)
    for subject in (yield from ordered(candidates, start=max(after or "", prefix))):
        if not subject.startswith(prefix):
            return
        if subject != after:
            holder = SubjectAccess(app, subject, now, question.context)
            if exemption and subject == names.ANYONE:
                verdict: Verdict | None = Verdict(exemption)
            else:
                verdict = holder.derived_on(parts) if by_schema else _own_verdict(holder, parts)
            yield None if verdict is None else (yield from Rows(holder).row(target, verdict, parts))


def _holders(app: AppView, parts: list[Question], now: float, groups: bool) -> Work[dict[str, None]]:
    holders = []
    for part in parts:
        holders += yield from holders_for(app, part, now)
    return (yield from expand(app, [*holders, names.ANYONE], groups))


def _named_below(app: AppView, parts: list[Question], now: float, groups: bool) -> Work[dict[str, None]]:
    below = Downward(app, now)
    for part in parts:
        below.add_question(asked_of_schema(app, part) or part)
    yield from below.finish()
    return {**below.subjects, **(below.groups if groups else {}), names.ANYONE: None}


def _own_verdict(holder: SubjectAccess, parts: list[Question]) -> Verdict | None:
    """If every part is allowed, and one of them not just to one of many."""
    rules = [holder.rules_for(part) for part in parts]
    own = [holder.rules_as_itself(*each) for each in zip(parts, rules, strict=True)]
    return holder.verdict_on(parts, [[*own[0], *rules[0]], *rules[1:]]) if all(rules) and any(own) else None
