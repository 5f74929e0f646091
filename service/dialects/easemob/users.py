"""Registering users and changing their passwords."""

from typing import Any

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.subject import SubjectExists
from grantlog.commands.subjects import RegisterSubject, SetPassword
from grantlog.domain.refusals import Forbidden, Invalid
from grantlog.domain.transaction import Transaction
from projections.queries.subjects import registered_as
from service.auth.passwords import Logins
from service.dialects.boundaries import Boundaries
from service.dialects.easemob import entities
from service.dialects.easemob.activation import activation_in, set_activated
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.urls import USER
from service.http.decoding import convert

routes = EasemobRoutes()

_USERS_AT_ONCE = 100


class _NewUser(msgspec.Struct):
    username: str
    password: str | None = None


class _NewPassword(msgspec.Struct):
    newpassword: str
    oldpassword: str | None = None


@routes.route("POST PUT", "/user{s:s?}")
async def register_users(call: EasemobCall) -> web.Response:
    if call.request.method == "PUT":
        call.require_manager()
    body = await call.json()
    return await create_users(call, convert(body if isinstance(body, list) else [body], list[dict[str, Any]]))


async def create_users(call: EasemobCall, sent: list[dict[str, Any]]) -> web.Response:
    _require_registering(call, len(sent))
    if not 0 < len(sent) <= _USERS_AT_ONCE:
        raise Invalid("body", f"must list 1 to {_USERS_AT_ONCE} users")
    unhashed = [_registration(user) for user in sent]
    commands = [await command.prepared(call.node.hasher) for command in unhashed]

    def work(tx: Transaction) -> web.Response:
        _require_registering(call, len(commands))
        warnings: dict[str, Any] = {}
        for command, user in zip(commands, sent, strict=True):
            if not call.manages:
                call.node.part(Boundaries).require_choosable(call.app, command.subject)
            # Its identity lives elsewhere. Whoever set its password would get all that it holds.
            if not call.manages and _is_taken(call, command.subject):
                raise SubjectExists("this name is in use", field="username")
            call.require_unguarded(command.subject)
            warnings |= email_warnings(call, command.subject, command.attributes.get("email"))
            register(tx, command)
            if activation_in(user, suspended=False) is False:
                if not call.manages:
                    raise Invalid("activated", "only a manager registers a user that is not activated")
                set_activated(call, tx, command.subject, False)
        return call.reply("/users", [command.subject for command in commands], **warnings)

    return await call.submit(work)


def register(tx: Transaction, command: RegisterSubject) -> None:
    """Execute it, with refusals that name this dialect's field."""
    try:
        command.execute(tx)
    except (SubjectExists, Invalid) as refusal:
        if refusal.field == "subject":
            refusal.field = entities.NAMED_BY[command.subject.partition(":")[0]]
        raise


def email_warnings(call: EasemobCall, subject: str, email: str | None) -> dict[str, Any]:
    """Before a user is given an address. Only a manager may give it another's, and gets this field for the reply."""
    holders = call.app.subjects.users_with_email(email or "")
    if not email or "@" not in email or subject in holders:
        return {}
    named = f"user:{email}"
    is_anothers_name = names.fold(named) != names.fold(subject) and (
        registered_as(call.app, named) or call.node.part(Boundaries).is_taken(call.app, named, but=subject)
    )
    if not holders and not is_anothers_name:
        return {}
    if not call.manages:
        raise SubjectExists("this address is another user's", field="email")
    message = "email: another user has this address or name, so it may find either of them or neither"
    return {"warnings": [{"code": "shared_email", "message": message}]}


def _is_taken(call: EasemobCall, subject: str) -> bool:
    """A name comes before an address, so one that is somebody's address would stand in for them."""
    name = subject.partition(":")[2]
    return bool(call.app.subjects.users_with_email(name)) or call.node.part(Boundaries).is_taken(call.app, subject)


def _require_registering(call: EasemobCall, count: int) -> None:
    if call.is_guest and not call.app.settings.open_registration:
        raise Forbidden("registering without a token needs an app with open_registration")
    call.require_path("/users")
    call.require_undenied("post", "/users")
    if count > 1:
        call.require_manager()


def _registration(sent: dict[str, Any]) -> RegisterSubject:
    user = convert(sent, _NewUser)
    subject = entities.new_subject("user", user.username)
    return RegisterSubject(subject, user.password, entities.attributes_of("user", sent))


@routes.route("PUT POST", f"{USER}/password")
async def set_password(call: EasemobCall) -> web.Response:
    subject, as_manager = call.own_or_managed(), call.manages
    sent = await call.body(_NewPassword)
    names.text(sent.newpassword, "newpassword", limits.SECRET_BYTES)
    if not as_manager:
        if sent.oldpassword is None:
            raise Invalid("oldpassword", "is required")
        await call.node.part(Logins).verify(call.app, subject, sent.oldpassword)
    command = await SetPassword(subject, sent.newpassword).prepared(call.node.hasher)

    def work(tx: Transaction) -> web.Response:
        # A user's own token stands only while the password that was just verified does.
        if as_manager:
            call.require_manager()
        if subject != call.caller.subject:
            call.require_unguarded(subject)
        command.execute(tx)
        return call.reply(None, [], action="set user password")

    return await call.submit(work)
