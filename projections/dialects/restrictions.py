"""Denies and suspensions, for the rights that a dialect gives by its own rules and not by a grant."""

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.suspension import Suspended
from grantlog.domain.callers import Caller, Right
from projections.decision import owns, restriction_of
from projections.questions import ask
from projections.views.app_view import AppView


def is_barred(app: AppView, caller: Caller, action: str, resource: str, now: float) -> bool:
    """Whether a deny or a suspension forbids this to a person, a token or a stranger. False allows nothing.

    The app's own credentials are no subject, so nothing restricts them. Raises `Invalid` for a malformed name.
    """
    return restriction_on(app, caller, action, resource, now) is not None


def restriction_on(app: AppView, caller: Caller, action: str, resource: str, now: float) -> DenyRule | Suspended | None:
    """What makes `is_barred` true."""
    if not (app.denies.size or app.suspended) or (caller.subject is None and caller.right > Right.LOGIN):
        return None
    question = ask(caller.subject, action, resource)
    if caller.credential is not None:
        question.token_id = caller.credential[1]
    return restriction_of(app, question, now)


def acts_as_owner(app: AppView, caller: Caller, resource: str, now: float) -> bool:
    """Whether its subject owns the resource, and no deny of the token that it showed is in the way."""
    if caller.subject is None or not owns(app, caller.subject, resource, now):
        return False
    return not is_barred(app, caller, names.OWNER_ACTION, resource, now)
