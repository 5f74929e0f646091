"""Undo leaves new tokens, passwords and owners in place. What holds those back has to stay with them."""

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.refresh_token import IssuedRefreshToken
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.fact import Fact
from projections.pacing import Steps
from projections.questions import Question
from projections.rules.denying import touching
from projections.rules.strictness import is_as_strict
from projections.undo.plan import Plan, secrets_of
from projections.views.app_view import AppView
from projections.views.places import Place


def holding_back(app: AppView, plan: Plan, now: float) -> Steps[tuple[Place, Fact]]:
    """The place of each deny or suspension that binds something which the range made and may stay, with that fact."""
    for item in plan.items:
        yield None
        if (fact := app.facts(item.kind).get(item.key)) is None:
            continue
        is_new = item.target is None
        has_new_secret = fact.secrets not in ((), secrets_of(item.target))
        if is_new and isinstance(fact, IssuedToken | IssuedRefreshToken) and fact.holder:
            yield (Suspended, fact.holder), fact
        if (is_new and isinstance(fact, IssuedToken)) or (has_new_secret and isinstance(fact, Registration)):
            subject = fact.as_subject if isinstance(fact, IssuedToken) else fact.subject
            yield (Suspended, subject), fact
            yield from [((DenyRule, rule.key), fact) for rule in app.denies.find("subject", subject)]
        elif isinstance(fact, EntryRule) and fact.protected and (is_new or not item.target.protected):
            yield (Suspended, fact.subject), fact
            kind, _, name = fact.resource.partition(":")
            question = Question(fact.subject, None, fact.action, kind, name, fact.resource)
            denies = touching(app, question, fact.subject, app.members.principals(fact.subject, now), now)
            yield from [((DenyRule, rule.key), fact) for rule in denies]


def only_lifts(target: Fact | None, current: Fact | None) -> bool:
    """Whether putting a deny or a suspension back as `target` would refuse nothing that `current` lets pass."""
    if not (isinstance(target, DenyRule) and isinstance(current, DenyRule)):
        return target is None and current is not None
    return is_as_strict(current, target)
