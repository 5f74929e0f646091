"""Says why the decision function allowed or denied."""

from typing import Literal

import msgspec

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.suspension import Suspended
from grantlog.conditions import Failure
from grantlog.names.levels import Level
from grantlog.names.placeholders import fill
from projections.causes.replies import Ending, Miss, Search
from projections.decision import decide, restriction_of
from projections.graph.nodes import Why
from projections.graph.seeker import Seeker
from projections.graph.tree import Branch, Tree, chain_of
from projections.graph.walk import Walk, asked_of_schema, membership_in
from projections.questions import Question
from projections.rules.app_client import ClientGrant
from projections.rules.conditions import outcome_of
from projections.rules.denying import covers, denied_as
from projections.rules.grounds import Link, RuleReply, chain_to
from projections.rules.matching import (
    Exemption,
    Leniency,
    Rule,
    filling_for,
    grant_outcome,
    levels_for,
    matching_rules,
    parts_of,
)
from projections.rules.principals import is_discredited, jwt_fault, principals_of, subjects_of
from projections.rules.synonyms import meant_by
from projections.rules.verdicts import Found
from projections.views.app_view import AppView


class SuspensionReply(msgspec.Struct):
    subject: str
    position: int
    actor: str

    @classmethod
    def of(cls, it: Suspended) -> "SuspensionReply":
        return cls(it.subject, it.position, it.actor)


class ConditionReply(msgspec.Struct, omit_defaults=True):
    """What a rule's condition came to. An `error` has a `detail`, and `missing` if a value was not there."""

    rule: RuleReply
    outcome: Literal["true", "false", "error"]
    detail: str | None = None
    missing: str | None = None

    def __str__(self) -> str:
        if self.outcome != "error":
            return f"is {self.outcome}"
        return f"lacks {self.missing}" if self.missing else f"cannot be judged: {self.detail}"


class Explanation(msgspec.Struct, omit_defaults=True):
    reason: str
    action: str
    resource: str
    """The action and resource as they were judged, after wire names and paths were read."""
    level: Level | Literal["trigger", "unsubscribe"] | None = None
    rule: RuleReply | None = None
    chain: list[Link] | None = None
    tried: list[Level] | None = None
    expired: list[RuleReply] | None = None
    pending: list[RuleReply] | None = None
    """The grants that would match once they have started."""
    conditions: list[ConditionReply] | None = None
    """That of the deny, or those of the grants that would otherwise match."""
    denied_by: RuleReply | None = None
    suspension: SuspensionReply | None = None
    tree: Branch | None = None
    """Where the app's schema has a say: how the action's expression came out."""
    error: Literal["too_deep", "condition"] | None = None
    """Why that is neither true nor false."""
    ended: Ending | None = None
    history: Search | None = None
    nearest: list[Miss] | None = None
    """Only the audit right gets these three, for a denial."""


def explain(app: AppView, question: Question, now: float) -> tuple[bool, Explanation]:
    """The decision and its grounds. A denial lists the expired grants that `app` still holds."""
    verdict = decide(app, question, now)
    judged = question.action, question.resource
    if isinstance(verdict, Exemption):
        return True, Explanation(reason_for(verdict), *judged, verdict.value)
    subjects = subjects_of(app, question, now)
    if verdict is not None:
        if isinstance(verdict, Walk):
            found = _allowed_by(Walk(verdict.seeker, verdict.question, whole=True), judged)
        else:
            chain = chain_to(app, subjects, verdict.subject, now)
            found = Explanation(reason_for(verdict), *judged, verdict.level, RuleReply.of(verdict), chain)
        for part in parts_of(app, question)[1:]:
            if grounds := decide(app, part, now):
                found.reason += f"; it includes presence on {part.resource}, and {reason_for(grounds)}"
        found.reason += _standing_for(app, question, subjects[0]) + _of_jwt(app, question, found, now)
        return True, found
    found = Explanation(question.objection or "", *judged, tried=[], expired=[])
    restriction = restriction_of(app, question, now)
    if isinstance(restriction, Suspended):
        found.reason, found.suspension = reason_against(restriction), SuspensionReply.of(restriction)
    elif restriction is not None and not question.objection:
        _name_the_deny(found, app, question, subjects, restriction, now)
    elif is_discredited(app, question, now):
        found.reason = question.objection or "a subject is named beside a bad JWT"
    elif not question.objection:
        _name_what_lacks(found, app, question, subjects, now)
    found.reason += _standing_for(app, question, subjects[0]) + _of_jwt(app, question, found, now)
    return False, found


def _allowed_by(walk: Walk, judged: tuple[str, str]) -> Explanation:
    found = Explanation(reason_for(walk), *judged, "acl", tree=Tree(walk).root)
    if (ground := walk.leaf().ground) is not None:
        found.rule, found.chain = RuleReply.of(ground), chain_of(walk.seeker, ground)
        found.level = found.rule.level
    return found


def _refused_by(found: Explanation, walk: Walk) -> bool:
    """Returns whether there was more to say than that no rule allows it."""
    found.tree = Tree(walk).root
    if unknown := next(walk.unknowns(), None):
        found.reason = f"it rests on what cannot allow it: {unknown.text}"
        found.denied_by = RuleReply.of(unknown.deny) if unknown.deny else None
        found.error = "too_deep" if unknown.why is Why.TOO_DEEP else "condition" if unknown.why is Why.FAILED else None
    elif walk.may_hold:
        found.reason = "it excludes itself through a cycle"
    elif (excluded := walk.exclusion()) is not None:
        found.reason = f"`but not {excluded[1]}` on {excluded[0]} takes it away"
    elif walk.bounds[0]:
        found.reason = "only a part of what the schema asks for holds"
    else:
        return False
    return True


def _standing_for(app: AppView, question: Question, identity: str | None) -> str:
    if question.objection or (meant := meant_by(app, question, identity)) is None:
        return ""
    return f"; it stands for {meant.action} on {meant.resource}" + (
        f", and {meant.objection}" if meant.objection else ""
    )


def _of_jwt(app: AppView, question: Question, found: Explanation, now: float) -> str:
    if question.jwt is None:
        return ""
    if fault := jwt_fault(app, question, now):
        return f"; the JWT counts for nothing: {fault}"
    return "".join(f"; {link.group} comes from a claim of the JWT" for link in found.chain or () if link.claimed)


def _name_the_deny(
    found: Explanation, app: AppView, question: Question, subjects: list[str | None], rule: DenyRule, now: float
) -> None:
    found.reason, found.denied_by = reason_against(rule), RuleReply.of(rule)
    seeker = None if app.schema is None else Seeker(app, question, now)
    if (
        seeker is not None
        and seeker.by_schema
        and rule.subject not in denied_as(app, seeker.identity, seeker.principals, now)
    ):
        found.tree = Tree(membership_in(seeker, rule.subject, whole=True)).root
    else:
        found.chain = chain_to(app, [*(subjects if seeker is None else seeker.subjects), None], rule.subject, now)
    if question.is_wide and not covers(rule, question, subjects[0]):
        found.reason += ", since it holds a part of what is asked"
    if rule.condition:
        found.conditions = [_judged(app, rule, question, subjects[0], now)]
        found.reason += f"; its condition {found.conditions[0]}"
    if rule.reach != "resource" and fill(rule.resource, filling_for(question, subjects[0])) is None:
        found.reason += "; a placeholder that cannot be filled matches anything"


def _name_what_lacks(
    found: Explanation, app: AppView, question: Question, subjects: list[str | None], now: float
) -> None:
    identity, principals = subjects[0], principals_of(app, subjects, now)
    for unmet in parts_of(app, question):
        if (asked := asked_of_schema(app, unmet)) is None:
            if not matching_rules(app, unmet, identity, principals, now):
                break
        elif not (walk := Walk(Seeker(app, unmet, now), asked, whole=True)).holds:
            if _refused_by(found, walk):
                return
            break
    ever = matching_rules(app, unmet, identity, principals, now, lenient=Leniency.TIME)
    if found.tree is not None and (unmet.kind, unmet.action) not in (app.schema.admitted if app.schema else ()):
        ever = []
    live = [rule for rule in ever if isinstance(rule, GrantRule) and rule.is_live(now) and rule.terms]
    found.tried = levels_for(unmet, subjects)
    found.expired = [RuleReply.of(rule) for rule in ever if rule.has_ended(now)]
    found.pending = [RuleReply.of(rule) for rule in ever if not rule.is_live(now) and not rule.has_ended(now)] or None
    found.conditions = [_judged(app, rule, unmet, identity, now) for rule in live] or None
    if found.conditions:
        first = found.conditions[0]
        reason = f"the condition of the grant for {first.rule.subject} on {first.rule.resource} {first}"
    elif found.pending:
        reason = f"the grant that allows it starts at {found.pending[0].starts_at}"
    else:
        reason = "the grant that allowed it has expired" if found.expired else "no rule allows it"
    if unmet is not question:
        reason = f"it also matches topics that end in /p, so it needs presence on {unmet.resource}, and {reason}"
    is_token = question.token_id not in (None, question.jwt and question.jwt.id)
    shown = {f"token:{question.token_id}" if is_token else "", question.subject or ""}
    if any(name.startswith("token:") and name not in subjects for name in shown):
        reason += "; the token is unknown, expired, revoked or someone else's"
    found.reason = reason


def _judged(app: AppView, rule: ScopedRule, question: Question, identity: str | None, now: float) -> ConditionReply:
    if isinstance(rule, GrantRule):
        outcome = grant_outcome(app, rule, question, identity, now)
    else:
        outcome = outcome_of(app, rule, question, identity, now)
    if outcome is True and not rule.RESTRICTS:  # It is here because nothing fills its `${client}`.
        outcome = Failure("nothing fills ${client}", "context.client_id")
    if isinstance(outcome, Failure):
        return ConditionReply(RuleReply.of(rule), "error", outcome.detail, outcome.missing)
    return ConditionReply(RuleReply.of(rule), "true" if outcome else "false")


def reason_against(restriction: DenyRule | Suspended) -> str:
    if isinstance(restriction, Suspended):
        return f"{restriction.subject} is suspended"
    if not restriction.position:
        return f"a deny may refuse it, but {restriction.note}"
    return f"a deny for {restriction.subject} on {restriction.resource} refuses it"


def reason_for(verdict: Rule | Exemption | Walk | Found) -> str:
    if isinstance(verdict, Walk):
        leaf = verdict.leaf()
        verdict = Found(leaf.ground, None, (), leaf.node is not verdict.root, False)
    if isinstance(verdict, Found):
        return _reason_in_schema(verdict)
    if isinstance(verdict, Exemption):
        return "the app's trigger is off" if verdict is Exemption.TRIGGER_OFF else "unsubscribing is always allowed"
    if isinstance(verdict, ClientGrant):
        return f"{verdict.subject} is the app's client, which may use every path"
    what = "an ACL entry" if isinstance(verdict, EntryRule) else "a grant"
    return f"{what} for {verdict.subject} on {verdict.resource} allows it"


def _reason_in_schema(found: Found) -> str:
    ground, by_schema = found.ground, ", by the schema" if found.is_inherited else ""
    if ground is None:
        return f"a userset has its own relation{by_schema}"
    if isinstance(ground, Member):
        return f"{ground.member} is a member of {ground.group}, which allows it{by_schema}"
    if isinstance(ground, EntryRule):
        return f"an ACL entry for {ground.subject} as {ground.action} of {ground.resource} allows it{by_schema}"
    return reason_for(ground) + by_schema
