"""Says why the decision function allowed or denied."""

import math
from typing import Literal

import msgspec

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.names.levels import Level
from grantlog.timekeeping.clock import format_deadline
from projections.decision import decide
from projections.questions import Question
from projections.rules.matching import Exemption, Rule, levels_for, matching_rules, parts_of
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView


class RuleReply(msgspec.Struct, omit_defaults=True):
    """A grant or an ACL entry, with the position and actor of the event that made it."""

    level: Level
    subject: str
    actions: list[str]
    resource: str
    position: int
    actor: str
    expires_at: str | None = None
    tags: list[str] | None = None
    ignore_case: bool = False
    note: str | None = None
    protected: bool = False

    @classmethod
    def of(cls, rule: Rule) -> "RuleReply":
        if isinstance(rule, EntryRule):
            made = rule.position, rule.actor
            return cls("acl", rule.subject, [rule.action], rule.resource, *made, protected=rule.protected)
        return cls(
            rule.level,
            rule.subject,
            list(rule.actions),
            rule.resource,
            rule.position,
            rule.actor,
            format_deadline(rule.expires_at),
            None if rule.tags is None else list(rule.tags),
            rule.ignore_case,
            rule.note,
        )


class Link(msgspec.Struct, omit_defaults=True):
    """One step from the caller to a rule's subject. A step that needs no event has no position or actor."""

    member: str | None
    group: str
    position: int | None = None
    actor: str | None = None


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


def explain(app: AppView, question: Question, now: float) -> tuple[bool, Explanation]:
    """The decision and its grounds. A denial lists the expired grants that `app` still holds."""
    verdict = decide(app, question, now)
    judged = question.action, question.resource
    if isinstance(verdict, Exemption):
        return True, Explanation(reason_for(verdict), *judged, verdict.value)
    subjects = subjects_of(app, question, now)
    parts = parts_of(app, question)
    if verdict is not None:
        reason, chain = reason_for(verdict), chain_to(app, subjects, verdict.subject)
        for part in parts[1:]:
            if grounds := decide(app, part, now):
                reason += f"; it includes presence on {part.resource}, and {reason_for(grounds)}"
        return True, Explanation(reason, *judged, verdict.level, RuleReply.of(verdict), chain)
    if question.objection:
        return False, Explanation(question.objection, *judged, tried=[], expired=[])

    principals = principals_of(app, subjects)
    unmet = next(part for part in parts if not matching_rules(app, part, subjects[0], principals, now, first=True))
    ever = matching_rules(app, unmet, subjects[0], principals, -math.inf)
    expired = [RuleReply.of(rule) for rule in ever if isinstance(rule, GrantRule)]
    reason = "the grant that allowed it has expired" if expired else "no rule allows it"
    if unmet is not question:
        reason = f"it also matches topics that end in /p, so it needs presence on {unmet.resource}, and {reason}"
    shown = {f"token:{question.token_id}" if question.token_id else "", question.subject or ""}
    if any(name.startswith("token:") and name not in subjects for name in shown):
        reason += "; the token is unknown, expired, revoked or someone else's"
    return False, Explanation(reason, *judged, tried=levels_for(unmet, subjects), expired=expired)


def reason_for(verdict: Rule | Exemption) -> str:
    if isinstance(verdict, Exemption):
        return "the app's trigger is off" if verdict is Exemption.TRIGGER_OFF else "unsubscribing is always allowed"
    what = "an ACL entry" if isinstance(verdict, EntryRule) else "a grant"
    return f"{what} for {verdict.subject} on {verdict.resource} allows it"


def chain_to(app: AppView, subjects: list[str | None], principal: str) -> list[Link]:
    """A shortest way from one of the subjects in `subjects` to a principal that it has."""
    for start in subjects:
        routes = app.members.routes(start)
        if principal not in routes:
            continue
        chain = []
        while (membership := routes[principal]) is not None:
            chain.append(Link(membership.member, principal, membership.position, membership.actor))
            principal = membership.member
        if principal != start:
            chain.append(Link(start, principal))
        return chain[::-1]
    raise LookupError(principal)
