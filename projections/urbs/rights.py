"""Who may do what in Urbs. Ownership is asked of the one decision function, and nothing is inherited.

A caller is either a person, whom the delegated login named, or a program with the app's credentials.
"""

from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Forbidden
from grantlog.urbs.aggregates.object import CatalogItem, existing
from grantlog.urbs.names import Address, uid_of
from projections.decision import owns
from projections.dialects.restrictions import is_barred
from projections.views.app_view import AppView

READ = "read"
"""The action that a deny names to keep a person from reading an object. No grant of it lets anyone in."""


def require(caller: Caller, right: Right) -> None:
    """`MANAGE` admits super admins, and `AUDIT` viewers too."""
    if caller.right < right and caller.subject is not None:
        raise _denied(caller.subject)
    caller.require(right)


def require_undenied(app: AppView, caller: Caller, action: str, address: Address, now: float) -> None:
    """A deny binds viewers and super admins too."""
    if caller.subject is not None and is_barred(app, caller, action, address.resource, now):
        raise _denied(caller.subject)


def require_owner(app: AppView, caller: Caller, address: Address, now: float) -> None:
    """A super admin is no exception. A program needs `MANAGE` instead."""
    if caller.subject is None:
        caller.require(Right.MANAGE)
    resource = existing(app.facts(CatalogItem), address).resource
    if caller.subject is not None and not owns(app, caller.subject, resource, now):
        raise _denied(caller.subject)


def require_reader(app: AppView, caller: Caller, address: Address | None, now: float) -> None:
    """Viewers read everything, and an owner reads what it owns."""
    if caller.subject is None or address is None or not owns(app, caller.subject, address.resource, now):
        require(caller, Right.AUDIT)
    if address is not None:
        require_undenied(app, caller, READ, address, now)


def require_program(caller: Caller) -> None:
    if caller.subject is not None:
        raise _denied(caller.subject)


def require_self_or_program(caller: Caller, subject: str) -> None:
    if caller.subject is None:
        caller.require(Right.CHECK)
    elif caller.subject != subject:
        raise _denied(caller.subject)


def _denied(subject: str) -> Forbidden:
    """Urbs's message is the uid and nothing else."""
    return Forbidden(uid_of(subject))
