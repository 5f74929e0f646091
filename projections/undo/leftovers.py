"""Undo leaves new tokens, passwords and owners in place. What holds those back has to stay with them."""

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.fact import Fact
from projections.pacing import Steps
from projections.past.log_ranges import Place
from projections.questions import Question
from projections.rules.denying import touching
from projections.undo.plan import Plan
from projections.views.app_view import AppView


def holding_back(app: AppView, plan: Plan, now: float) -> Steps[tuple[Place, Fact]]:
    """The place of each deny or suspension that binds something which the range made and may stay, with that fact."""
    for item in plan.items:
        yield None
        if item.target is not None or (fact := app.facts(item.kind).get(item.key)) is None:
            continue
        if isinstance(fact, IssuedToken) or (isinstance(fact, Registration) and fact.secrets):
            subject = fact.as_subject if isinstance(fact, IssuedToken) else fact.subject
            yield (Suspended, subject), fact
            yield from [((DenyRule, rule.key), fact) for rule in app.denies.find("subject", subject)]
        elif isinstance(fact, EntryRule) and fact.protected:
            kind, _, name = fact.resource.partition(":")
            question = Question(fact.subject, None, fact.action, kind, name, fact.resource)
            denies = touching(app, question, fact.subject, app.members.principals(fact.subject, now), now)
            yield from [((DenyRule, rule.key), fact) for rule in denies]
