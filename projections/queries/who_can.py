"""Everyone who may do an action on a resource. This module only proposes subjects; the decision function judges."""

from grantlog import names
from projections.decision import decide
from projections.pacing import Steps, ordered
from projections.queries.subject_access import Access, SubjectAccess
from projections.questions import Question
from projections.rules.claims import Target
from projections.rules.holders import has_placeholder, holders_for
from projections.rules.matching import Exemption, Rule, parts_of
from projections.rules.principals import expand
from projections.views.app_view import AppView


def who_can(
    app: AppView, question: Question, now: float, after: str | None = None, prefix: str = "", groups: bool = False
) -> Steps[Access]:
    """In order of subject. The question's own subject and token are ignored.

    A user, thing or token is listed if a rule reaches it by name, by membership or through a placeholder.
    Whoever else is allowed comes under one of the `BROAD` subjects. Other groups and roles are listed, beside
    their members, only with `groups`.
    """
    verdict = decide(app, question, now)
    exemption = verdict if isinstance(verdict, Exemption) else None
    parts, holders = parts_of(app, question), []
    for part in parts:
        holders += yield from holders_for(app, part, now)
    candidates = yield from expand(app, [*holders, names.ANYONE], groups)
    target = Target(question.resource, question.action)
    for subject in (yield from ordered(candidates, start=max(after or "", prefix))):
        if not subject.startswith(prefix):
            return
        if subject != after:
            holder = SubjectAccess(app, subject, now)
            grounds = exemption if exemption and subject == names.ANYONE else _own_rule(holder, parts)
            yield None if grounds is None else holder.access(target, grounds)


def _own_rule(holder: SubjectAccess, parts: list[Question]) -> Rule | None:
    """A rule for the first part, if every part is allowed, and one of them not just to one of many."""
    rules = [holder.rules_for(part) for part in parts]
    own = [[rule for rule in each if rule.subject in holder.own or has_placeholder(rule)] for each in rules]
    return (own[0] or rules[0])[0] if all(rules) and any(own) else None
