"""Whom a decision was about, and a short, stable code for why it came out as it did."""

from enum import Enum

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.suspension import Suspended
from projections.decision import TOO_COSTLY, restriction_of
from projections.graph.walk import Walk, asked_of_schema
from projections.questions import Question
from projections.rules.denying import suspension_of
from projections.rules.matching import Exemption, Leniency, Rule, matching_rules
from projections.rules.principals import jwt_fault, principals_of, subjects_of
from projections.views.app_view import AppView


class Unruled(Enum):
    """An allow that an enforcer gives where `decide` does not."""

    EACH_DELIVERY = "each_delivery"
    """A subscription whose messages are decided one by one."""


Verdict = Rule | Exemption | Walk | Unruled | None

Grounds = tuple[str | None, str, int | None]
"""A row's `subject`, `cause` and `rule`."""

NO_RULE = "no_rule"


def grounds_of(app: AppView, question: Question, verdict: Verdict, now: float, filtered: bool = False) -> Grounds:
    """The view must be as it was for the verdict. An app that has only plain rules pays for no search."""
    subject = question.subject
    subjects = [subject]
    if question.token_id is not None or (subject is not None and subject.startswith("token:")):
        subjects = subjects_of(app, question, now)
        subject = subjects[0] if subjects[0] != names.ANYONE else _meant(app, question)
    if verdict is None:
        return subject, *_against(app, question, subjects, now, filtered)
    if isinstance(verdict, GrantRule):
        return subject, "grant", verdict.position
    if isinstance(verdict, EntryRule):
        return subject, "entry", verdict.position
    if isinstance(verdict, Exemption):
        return subject, "unsubscribe" if verdict is Exemption.UNSUBSCRIBE else "trigger_off", None
    if isinstance(verdict, Unruled):
        return subject, verdict.value, None
    ground = verdict.leaf().ground
    return subject, "schema", ground.position if ground is not None and ground.position > 0 else None


def _meant(app: AppView, question: Question) -> str | None:
    """Whom a credential that counts for nothing would stand for."""
    if question.jwt is not None:
        return question.jwt.subject or question.subject
    named = question.subject or f"token:{question.token_id}"
    token = app.tokens.get(named.removeprefix("token:"))
    return token.holder if token is not None and (token.holder or "").startswith(names.IDENTITIES) else named


def _against(
    app: AppView, question: Question, subjects: list[str | None], now: float, filtered: bool
) -> tuple[str, int | None]:
    """In the order in which an explanation names them."""
    if app.suspended and (suspension := suspension_of(app, subjects)):
        return cause_of(suspension)
    if question.objection:
        return "too_costly" if question.objection == TOO_COSTLY else "bad_name", None
    if app.denies.size and (deny := restriction_of(app, question, now, filtered)):
        return cause_of(deny) if deny.position else (NO_RULE, None)
    if question.jwt is not None:
        if jwt_fault(app, question, now):
            return "bad_token" if question.jwt.unexpected else "bad_jwt", None
    elif subjects[0] == names.ANYONE != question.subject or (
        question.token_id is not None and f"token:{question.token_id}" not in subjects
    ):
        return "bad_token", None
    if app.schema is not None and asked_of_schema(app, question) is not None:
        return "schema", None
    if any(app.grants.distinct("condition")):
        principals = principals_of(app, subjects, now)
        for rule in matching_rules(app, question, subjects[0], principals, now, lenient=Leniency.CONDITIONS):
            if rule.condition:
                return "condition", rule.position
    return NO_RULE, None


def cause_of(restriction: DenyRule | Suspended) -> tuple[str, int]:
    return "suspended" if isinstance(restriction, Suspended) else "deny", restriction.position
