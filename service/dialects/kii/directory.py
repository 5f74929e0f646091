"""Kii's IDs as the core's subjects. A user's ID is its login name, and a thing's is its vendor's ID."""

import re

from grantlog import names
from grantlog.aggregates.subject import Registration
from grantlog.commands.subjects import RegisterSubject
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from projections.queries.subjects import is_known, registered_as
from projections.views.app_view import AppView
from service.dialects.boundaries import Boundaries
from service.dialects.kii.call import Call
from service.dialects.kii.replies import Clash, Missing
from service.dialects.kii.restraints import require_permission

LOGIN_NAME = "LOGIN_NAME:"
VENDOR_THING_ID = "VENDOR_THING_ID:"

_NEW_IDS = {
    "user": (re.compile(r"[A-Za-z0-9_.-]{3,64}"), "3 to 64 ASCII letters"),
    "thing": (re.compile(r"[A-Za-z0-9_.-]{1,200}"), "1 to 200 ASCII letters"),
    "group": (re.compile(r"[a-z0-9_.-]{1,30}"), "1 to 30 lower-case ASCII letters"),
}


def id_of(subject: str) -> str:
    return subject.partition(":")[2]


def by_login_name(app: AppView, name: str) -> str:
    """Login names ignore case, where IDs do not."""
    registered = registered_as(app, f"user:{name}")
    return registered.subject if registered else f"user:{name}"


def find(call: Call, kind: str, address: str) -> str:
    """The known user, group or thing with this ID, or with one of the other addresses that a path may give."""
    field, value = f"{kind}ID", address
    if kind == "user" and address == "me":
        if call.identity is None or not call.identity.startswith("user:"):
            raise call.refusal("only a user's token has a `me`")
        value = id_of(call.identity)
    elif kind == "user" and address.startswith(LOGIN_NAME):
        field, value = "loginName", address.removeprefix(LOGIN_NAME)
    elif kind == "thing" and address.startswith(VENDOR_THING_ID):
        field, value = "vendorThingID", address.removeprefix(VENDOR_THING_ID)
    subject = by_login_name(call.app, value) if field == "loginName" else f"{kind}:{value}"
    return known(call, subject, field)


def in_path(call: Call, kind: str) -> str:
    """The known subject in the path's `{user}`, `{group}` or `{thing}`."""
    return find(call, kind, call.part(kind))


def known(call: Call, subject: str, field: str | None = None) -> str:
    """Nothing is given to a name that nobody holds yet, which is most likely a slip."""
    if not is_known(call.app, subject):
        raise _missing(call, subject, field)
    return subject


def registration(call: Call, subject: str) -> Registration:
    """Only a registered group or thing is managed here, since a native one may stand for anything."""
    if (found := call.app.subjects.get(subject)) is None:
        raise _missing(call, subject)
    return found


def _missing(call: Call, subject: str, field: str | None = None) -> Missing:
    kind, _, value = names.UNPRINTABLE.sub("?", subject).partition(":")
    details = {"groupID": value} if kind == "group" else {"field": field or f"{kind}ID", "value": value}
    return Missing(f"{kind.upper()}_NOT_FOUND", f"there is no such {kind}", appID=call.app.id, **details)


def new_subject(kind: str, value: str, field: str) -> str:
    pattern, letters = _NEW_IDS[kind]
    # A client would resolve `.` and `..` in a URL, and so address something else.
    if not pattern.fullmatch(value) or value in (".", ".."):
        raise Invalid(field, f"must be {letters}, digits, '_', '.' or '-'")
    return f"{kind}:{value}"


def require_free(call: Call, subject: str) -> None:
    """Only the admin may register a name that already carries rules, and only a user's or a thing's.

    For a group that would hand its rules and members to the new owner.
    """
    kind = subject.partition(":")[0]
    adopts = call.is_admin and kind != "group"
    if registered_as(call.app, subject) or (not adopts and call.node.part(Boundaries).is_taken(call.app, subject)):
        raise Clash(f"{kind.upper()}_ALREADY_EXISTS", f"this {kind}'s name is in use")


def enrol(call: Call, tx: Transaction, command: RegisterSubject) -> None:
    """Register a user or thing. By doing so here, the admin chooses Kii for the app's end users."""
    require_registrar(call, command.subject.partition(":")[0])
    require_free(call, command.subject)
    command.execute(tx)
    if call.is_admin:
        tx.events[-1].choose_dialect("kii")


def require_registrar(call: Call, kind: str) -> None:
    """A new thing is `authenticated` as a new user is, so whoever may not add users may not add things."""
    if not call.app.settings.open_registration:
        call.require("the admin of an app without open_registration")
    require_permission(call, "post", "users")
    if kind == "thing":
        require_permission(call, "post", "devices")
