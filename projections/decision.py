"""The one decision function. Everything that can say "allow" ends here."""

from collections.abc import Collection, Sequence

from grantlog import limits, names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.suspension import Suspended
from grantlog.scheduling.effort import CutShort, bounded
from projections.graph.seeker import Seeker
from projections.graph.walk import Walk, asked_of_schema, bound_by
from projections.questions import Question
from projections.rules.denying import applying_deny, denied_as, is_spared, suspension_of
from projections.rules.matching import SWITCHED_BY_TRIGGER, Exemption, Rule, matching_rules, parts_of
from projections.rules.presence import presence_within
from projections.rules.principals import is_discredited, principals_of, subjects_of
from projections.rules.synonyms import action_meant
from projections.views.app_view import AppView
from projections.views.grants import FEW
from projections.views.members import Many

TOO_COSTLY = f"it takes more than {limits.CHECK_STEPS:,} steps to decide"

_LEAVING = frozenset({"unsubscribe", "unsubscribe_presence"})


def decide(app: AppView, question: Question, now: float, filtered: bool = False) -> Rule | Exemption | Walk | None:
    """What allows the question at the time `now`, or None to deny.

    The caller must not be suspended, no deny may apply, and the action's expression must hold. Without a schema, that
    is some rule that allows. Nothing touches `unsubscribe`, and only a suspension what the trigger opens.
    A `literal` question has neither exemption: its `topic` is a type like any other.

    A subscription is `filtered` if each delivery is decided too. It then needs no right to the presence that it
    matches, and may overlap a deny.

    One that takes too many steps is denied, and has `TOO_COSTLY` as its `objection` until it is decided again.
    """
    if question.objection is not None and question.objection == TOO_COSTLY:
        question.objection = None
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
                    if part.objection == TOO_COSTLY:
                        question.objection = TOO_COSTLY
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
    try:
        if app.schema is not None and (asked := asked_of_schema(app, question)) is not None:
            return bounded(_by_schema, Seeker(app, question, now), question, asked, filtered)
        members = app.members
        principals: Collection[str] | None
        if now >= members.first_end or (principals := members.ruled.get(identity)) is None:
            principals = members.find_ruled(identity, now, app.has_rules)
        if others:
            principals = _with_others(app, principals, others, now)
        rules = matching_rules(app, question, identity, principals, now, True)
        if rules and app.denies.size:
            bound = denied_as(app, identity, principals, now)
            if not is_spared(app, question, bound) and bounded(
                applying_deny, app, question, identity, bound, now, filtered
            ):
                return None
    except CutShort:
        question.objection = question.objection or TOO_COSTLY
        return None
    return rules[0] if rules else None


def _with_others(app: AppView, own: Collection[str], others: Sequence[str | None], now: float) -> Collection[str]:
    """Adds a caller's tokens, and whichever of its claimed groups and their principals hold a rule."""
    members, principals = app.members, [*own]
    for other in filter(None, others):
        more = members.ruled.get(other) if now < members.first_end else None
        principals += members.find_ruled(other, now, app.has_rules) if more is None else more
        if other.startswith("token:"):
            principals.append(other)
    if len(principals) <= FEW:
        return principals
    distinct = dict.fromkeys(principals)
    return [*distinct] if len(distinct) <= FEW else Many.of(distinct)


def _by_schema(seeker: Seeker, question: Question, asked: Question, filtered: bool) -> Walk | None:
    walk = Walk(seeker, asked, False, filtered)
    return None if not walk.holds or (seeker.app.denies.size and _deny_of(seeker, question, filtered)) else walk


def restriction_of(app: AppView, question: Question, now: float, filtered: bool = False) -> Suspended | DenyRule | None:
    """What would refuse the question even if a rule allowed it, unless it is exempt. It never allows.

    If the search is cut short, that is a deny which no event made, with `TOO_COSTLY` as its note.
    """
    subjects = subjects_of(app, question, now)
    if suspension := suspension_of(app, subjects):
        return suspension
    try:
        return bounded(_first_deny, app, question, subjects, now, filtered) if app.denies.size else None
    except CutShort:
        return DenyRule(names.ANYONE, question.resource, (question.action,), "resource", 0, "system", note=TOO_COSTLY)


def _first_deny(
    app: AppView, question: Question, subjects: list[str | None], now: float, filtered: bool
) -> DenyRule | None:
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
