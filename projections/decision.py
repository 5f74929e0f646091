"""The one decision function. Everything that can say "allow" ends here."""

from collections.abc import Sequence

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.suspension import Suspended
from projections.graph.seeker import Seeker
from projections.graph.walk import Walk, asked_of_schema, bound_by
from projections.questions import Question
from projections.rules.denying import applying_deny, denied_as, suspension_of
from projections.rules.matching import SWITCHED_BY_TRIGGER, Exemption, Rule, matching_rules, parts_of
from projections.rules.presence import presence_within
from projections.rules.principals import is_discredited, principals_of, subjects_of
from projections.rules.synonyms import action_meant
from projections.views.app_view import AppView

_LEAVING = frozenset({"unsubscribe", "unsubscribe_presence"})


def decide(app: AppView, question: Question, now: float, filtered: bool = False) -> Rule | Exemption | Walk | None:
    """What allows the question at the time `now`, or None to deny.

    The caller must not be suspended, no deny may apply, and the action's expression must hold. Without a schema, that
    is some rule that allows. Nothing touches `unsubscribe`, and only a suspension what the trigger opens.
    A `literal` question has neither exemption: its `topic` is a type like any other.

    A subscription is `filtered` if each delivery is decided too. It then needs no right to the presence that it
    matches, and may overlap a deny.
    """
    if question.kind in SWITCHED_BY_TRIGGER and not question.literal:
        if question.action in _LEAVING:
            return Exemption.UNSUBSCRIBE
        settings = app.settings
        if not settings.trigger and action_meant(question) in SWITCHED_BY_TRIGGER[question.kind]:
            is_suspended = app.suspended and suspension_of(app, subjects_of(app, question, now))
            return None if is_suspended else Exemption.TRIGGER_OFF
        if settings.presence_suffix and not filtered:
            for part in presence_within(question):
                if decide(app, part, now) is None:
                    return None
    identity = question.subject
    others: Sequence[str | None] = ()
    if question.token_id is not None or (identity is not None and identity.startswith("token:")):
        subjects = subjects_of(app, question, now)
        if app.suspended and suspension_of(app, subjects):
            return None
        if identity is not None and is_discredited(app, question, now):
            return None
        identity, *others = subjects
    elif identity in app.suspended:
        return None
    if app.schema is not None and (asked := asked_of_schema(app, question)) is not None:
        walk = Walk(Seeker(app, question, now), asked, False, filtered)
        if not walk.holds or (app.denies.size and _deny_of(walk.seeker, question, filtered)):
            return None
        return walk
    members = app.members
    if now >= members.first_end or (principals := members.ruled.get(identity)) is None:
        principals = members.find_ruled(identity, now, app.has_rules)
    for other in others:
        if other is not None and other not in principals:
            if now >= members.first_end or (more := members.ruled.get(other)) is None:
                more = members.find_ruled(other, now, app.has_rules)
            principals += (other, *more)
    rules = matching_rules(app, question, identity, principals, now, True)
    if not rules:
        return None
    if app.denies.size and applying_deny(
        app, question, identity, denied_as(app, identity, principals, now), now, filtered
    ):
        return None
    return rules[0]


def restriction_of(app: AppView, question: Question, now: float, filtered: bool = False) -> Suspended | DenyRule | None:
    """What would refuse the question even if a rule allowed it, unless it is exempt. It never allows."""
    subjects = subjects_of(app, question, now)
    if suspension := suspension_of(app, subjects):
        return suspension
    parts = [question] if filtered else parts_of(app, question)
    if app.schema is not None:
        seeker = Seeker(app, question, now)
        return next(filter(None, (_deny_of(seeker, it, filtered) for it in parts)), None)
    principals = denied_as(app, subjects[0], principals_of(app, subjects, now), now)
    return next(filter(None, (applying_deny(app, it, subjects[0], principals, now, filtered) for it in parts)), None)


def _deny_of(seeker: Seeker, question: Question, filtered: bool) -> DenyRule | None:
    return applying_deny(seeker.app, question, seeker.identity, bound_by(seeker, question), seeker.now, filtered)


def owns(app: AppView, subject: str, resource: str, now: float) -> bool:
    """Whether the subject may manage the ACL of the resource with exactly this name."""
    kind, _, name = resource.partition(":")
    return decide(app, Question(subject, None, names.OWNER_ACTION, kind, name, resource), now) is not None
