"""Records what a broker's client was refused before, or beside, the decision function."""

from typing import NamedTuple

from grantlog.domain.refusals import Invalid, Refusal
from grantlog.storage.vault import digest_id
from hooks.brokers.client_store import Broker
from projections.decision_log.row import LOGIN, MASK
from projections.views.app_view import AppView
from service.decision_log.logins import known_subject, login_cause
from service.enforcement.mqtt.credentials import JwtRefused, subject_of
from service.enforcement.mqtt.denials import Decided, Denied
from service.node import Node


class Attempt(NamedTuple):
    """What a client tried, as its broker tells it. Without a resource it is a part of logging in."""

    username: str = ""
    client_id: str = ""
    action: str = LOGIN
    resource: str | None = None
    password: str | None = None


def record(node: Node, app: AppView, broker: Broker, attempt: Attempt, refusal: Refusal) -> None:
    if isinstance(refusal, Decided):
        return
    try:
        named = subject_of(attempt.username) if attempt.username else None
    except Invalid:
        named = None
    subject, client, password = known_subject(app, named), attempt.client_id, attempt.password
    is_token = password is not None and app.tokens.get(digest_id(password)) is not None
    cause = login_cause(refusal, "bad_token" if is_token or (named or "").startswith("token:") else "bad_password")
    if isinstance(refusal, JwtRefused):
        cause, subject = "bad_jwt", refusal.subject or subject
    elif isinstance(refusal, Denied):
        cause = "broker_rule"
    elif cause == "bad_password" and app.subjects.get(subject) is None:
        cause = "unknown_subject"
    if attempt.resource is not None:
        subject = subject or named  # The broker has let this name in.
    if password:
        client = client.replace(password, MASK)
    suspension = app.suspended.get(subject) if cause == "suspended" else None
    grounds = subject, cause, suspension.position if suspension else None
    node.decisions.refused(app, broker, grounds, attempt.action, attempt.resource, client or None)
