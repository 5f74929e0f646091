"""Everyone who may do an action on a resource. This module only proposes subjects; the decision function judges."""

from grantlog import names
from projections.decision import decide
from projections.pacing import Steps, ordered
from projections.queries.access_reply import Access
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
    Whoever else is allowed comes under one of the `BROAD` subjects. Other groups and roles are listed, beside
    their members, only with `groups`.
    """
    grounds = decide(app, question, now)
    exemption = grounds if isinstance(grounds, Exemption) else None
    parts, holders = parts_of(app, question), []
    for part in parts:
        holders += yield from holders_for(app, part, now)
    candidates = yield from expand(app, [*holders, names.ANYONE], groups)
    target = Target(question.resource, question.action)
    for subject in (yield from ordered(candidates, start=max(after or "", prefix))):
        if not subject.startswith(prefix):
            return
        if subject != after:
            holder = SubjectAccess(app, subject, now, question.context)
            verdict = Verdict(exemption) if exemption and subject == names.ANYONE else _own_verdict(holder, parts)
            yield None if verdict is None else holder.access(target, verdict, parts)


def _own_verdict(holder: SubjectAccess, parts: list[Question]) -> Verdict | None:
    """If every part is allowed, and one of them not just to one of many."""
    rules = [holder.rules_for(part) for part in parts]
    own = [holder.rules_as_itself(*each) for each in zip(parts, rules, strict=True)]
    return holder.verdict_on(parts, [[*own[0], *rules[0]], *rules[1:]]) if all(rules) and any(own) else None
