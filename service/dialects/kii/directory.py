"""Kii's IDs as the core's subjects. A user's ID is its first login name, and a thing's is its vendor's ID."""

import re

from grantlog import names
from grantlog.aggregates.subject import Registration
from grantlog.commands.subjects import RegisterSubject
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.kii.address import Address, Field, user_at
from projections.queries.subjects import controls, is_known, registered_as
from projections.views.app_view import AppView
from service.dialects.boundaries import Boundaries
from service.dialects.kii.boundary import KiiBoundary
from service.dialects.kii.call import KiiCall
from service.dialects.kii.replies import Clash, Missing
from service.dialects.kii.restraints import require_permission

VENDOR_THING_ID = "VENDOR_THING_ID:"

_PREFIXES: dict[str, Field] = {"LOGIN_NAME": "loginName", "EMAIL": "emailAddress", "PHONE": "phoneNumber"}
_NEW_IDS = {
    "user": (re.compile(r"[A-Za-z0-9_.-]{3,64}"), "3 to 64 ASCII letters"),
    "thing": (re.compile(r"[A-Za-z0-9_.-]{1,200}"), "1 to 200 ASCII letters"),
    "group": (re.compile(r"[a-z0-9_.-]{1,30}"), "1 to 30 lower-case ASCII letters"),
}


def id_of(subject: str) -> str:
    return subject.partition(":")[2]


def split_address(address: str) -> tuple[Field | None, str]:
    """`EMAIL:ann@example.org` and its like, as a user's field and its value."""
    prefix, colon, value = address.partition(":")
    return (_PREFIXES[prefix], value) if colon and prefix in _PREFIXES else (None, address)


def user_by(app: AppView, field: Field, value: str) -> str | None:
    """These ignore case, where IDs do not. A user's login name is its ID until it takes another."""
    holder, by_id = user_at(app.facts(Address), field, value), f"user:{value}"
    if field != "loginName":
        return holder
    if (registered := registered_as(app, by_id)) is not None:
        taken = other_login_name(app, registered.subject) or value
        return registered.subject if names.fold(taken) == names.fold(value) else None
    return holder or (by_id if is_known(app, by_id) else None)


def other_login_name(app: AppView, user: str) -> str | None:
    """The one that it took, unless a manager or an undo has since registered another user with that ID."""
    taken = app.facts(Address).get((user, "loginName"))
    rival = taken and registered_as(app, f"user:{taken.value}")
    return taken.value if taken and (not rival or rival.subject == user) else None


def find(call: KiiCall, kind: str, address: str) -> str:
    """The known user, group or thing with this ID, or with one of the other addresses that a path may give."""
    if kind == "thing" and address.startswith(VENDOR_THING_ID):
        return known(call, f"thing:{address.removeprefix(VENDOR_THING_ID)}", "vendorThingID")
    if kind == "user" and address == "me":
        if call.identity is None or not call.identity.startswith("user:"):
            raise call.refusal("only a user's token has a `me`")
        return known(call, call.identity)
    field, value = split_address(address)
    if kind != "user" or field is None:
        return known(call, f"{kind}:{address}")
    if (user := user_by(call.app, field, value)) is None:
        raise _missing(call, f"user:{value}", field)
    return user


def in_path(call: KiiCall, kind: str) -> str:
    """The known subject in the path's `{user}`, `{group}` or `{thing}`."""
    return find(call, kind, call.part(kind))


def known(call: KiiCall, subject: str, field: str | None = None) -> str:
    """Nothing is given to a name that nobody holds yet, which is most likely a slip."""
    if not is_known(call.app, subject):
        raise _missing(call, subject, field)
    return subject


def registration(call: KiiCall, subject: str) -> Registration:
    """Only a registered group or thing is managed here, since a native one may stand for anything."""
    if (found := call.app.subjects.get(subject)) is None:
        raise _missing(call, subject)
    return found


def registered_in_path(call: KiiCall, kind: str) -> Registration:
    return registration(call, in_path(call, kind))


def controlled_thing(call: KiiCall) -> Registration:
    """The thing in the path, if the caller is the admin, the thing or one of its owners."""
    thing = registered_in_path(call, "thing")
    call.require(
        "the admin, the thing or its owners", lambda identity: controls(call.app, identity, thing.subject, call.now)
    )
    return thing


def own_user(call: KiiCall) -> str:
    """The user in the path, if the caller is the admin or that user."""
    user = in_path(call, "user")
    call.require("the admin or that user", lambda identity: identity == user)
    return user


def _missing(call: KiiCall, subject: str, field: str | None = None) -> Missing:
    kind, _, value = names.UNPRINTABLE.sub("?", subject).partition(":")
    details = {"groupID": value} if kind == "group" else {"field": field or f"{kind}ID", "value": value}
    return Missing(f"{kind.upper()}_NOT_FOUND", f"there is no such {kind}", appID=call.app.id, **details)


def new_subject(kind: str, value: str, field: str) -> str:
    pattern, letters = _NEW_IDS[kind]
    # A client would resolve `.` and `..` in a URL, and so address something else.
    if not pattern.fullmatch(value) or value in (".", ".."):
        raise Invalid(field, f"must be {letters}, digits, '_', '.' or '-'")
    return f"{kind}:{value}"


def require_free(call: KiiCall, subject: str, *, login_name_of: str | None = None) -> None:
    """Only the admin may register a name that already carries rules, and only a user's or a thing's.

    For a group that would hand its rules and members to the new owner. A mere login name adopts nothing.
    """
    kind = subject.partition(":")[0]
    adopts = login_name_of is None and call.is_admin and kind != "group"
    is_held = registered_as(call.app, subject) or KiiBoundary().reserves(call.app, subject, login_name_of)
    if is_held or (not adopts and call.node.part(Boundaries).is_taken(call.app, subject, login_name_of)):
        raise Clash(f"{kind.upper()}_ALREADY_EXISTS", f"this {kind}'s name is in use")


def enrol(call: KiiCall, tx: Transaction, command: RegisterSubject, *, random_name: bool = False) -> None:
    """Register a user or thing. By doing so here, the admin chooses Kii for the app's end users."""
    require_registrar(call, command.subject.partition(":")[0])
    if not (call.is_admin or random_name):
        call.node.part(Boundaries).require_choosable(call.app, command.subject)
    require_free(call, command.subject)
    command.execute(tx)
    if call.is_admin:
        tx.events[-1].choose_dialect("kii")


def require_registrar(call: KiiCall, kind: str) -> None:
    """A new thing is `authenticated` as a new user is, so whoever may not add users may not add things."""
    if not call.app.settings.open_registration:
        call.require("the admin of an app without open_registration")
    require_permission(call, "post", "users")
    if kind == "thing":
        require_permission(call, "post", "devices")
