"""The one decision function. Everything that can say "allow" ends here."""

from grantlog import names
from projections.questions import Question
from projections.rules.matching import SWITCHED_BY_TRIGGER, Exemption, Rule, matching_rules
from projections.rules.presence import presence_within
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView


def decide(app: AppView, question: Question, now: float, filtered: bool = False) -> Rule | Exemption | None:
    """What allows the question at the time `now`, or None to deny.

    A subscription is `filtered` if each delivery is decided too. It then needs no right to the presence it matches.
    """
    if question.kind in SWITCHED_BY_TRIGGER:
        if question.action == "unsubscribe":
            return Exemption.UNSUBSCRIBE
        settings = app.settings
        if not settings.trigger and question.action in SWITCHED_BY_TRIGGER[question.kind]:
            return Exemption.TRIGGER_OFF
        if settings.presence_suffix and not filtered:
            for part in presence_within(question):
                if decide(app, part, now) is None:
                    return None
    identity, principals = question.subject, None
    if question.token_id is not None or (identity is not None and identity.startswith("token:")):
        subjects = subjects_of(app, question, now)
        identity = subjects[0]
        if len(subjects) > 1:
            principals = principals_of(app, subjects)
    if principals is None and (principals := app.members.ruled.get(identity)) is None:
        principals = app.members.find_ruled(identity, app.has_rules)
    rules = matching_rules(app, question, identity, principals, now, first=True)
    return rules[0] if rules else None


def owns(app: AppView, subject: str, resource: str, now: float) -> bool:
    """Whether the subject may manage the ACL of the resource with exactly this name."""
    kind, _, name = resource.partition(":")
    return decide(app, Question(subject, None, names.OWNER_ACTION, kind, name, resource), now) is not None
