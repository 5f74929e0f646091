"""Registering users and changing their passwords."""

from typing import Any

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.subject import SubjectExists
from grantlog.commands.subjects import RegisterSubject, SetPassword
from grantlog.domain.refusals import Forbidden, Invalid
from grantlog.domain.transaction import Transaction
from service.auth.passwords import Logins
from service.dialects.boundaries import Boundaries
from service.dialects.easemob import entities
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.collections import register
from service.http.decoding import convert

routes = EasemobRoutes()

USER = "/user{s:s?}/{id:[^/]+}"

_USERS_AT_ONCE = 100


class _NewUser(msgspec.Struct):
    username: str
    password: str | None = None


class _NewPassword(msgspec.Struct):
    newpassword: str
    oldpassword: str | None = None


@routes.route("POST", "/user{s:s?}")
async def create_users(call: EasemobCall) -> web.Response:
    body = await call.json()
    sent = convert(body if isinstance(body, list) else [body], list[dict[str, Any]])
    _require_registering(call, len(sent))
    if not 0 < len(sent) <= _USERS_AT_ONCE:
        raise Invalid("body", f"must list 1 to {_USERS_AT_ONCE} users")
    unhashed = [_registration(user) for user in sent]
    commands = [await command.prepared(call.node.vault) for command in unhashed]

    def work(tx: Transaction) -> web.Response:
        _require_registering(call, len(commands))
        for command in commands:
            # Its identity lives elsewhere. Whoever set its password would get all that it holds.
            if not call.manages and call.node.part(Boundaries).is_taken(call.app, command.subject):
                raise SubjectExists("this name is in use", field="username")
            call.require_unguarded(command.subject)
            register(tx, command)
        return call.reply("/users", [command.subject for command in commands])

    return await call.submit(work)


def _require_registering(call: EasemobCall, count: int) -> None:
    if call.token is None and not call.app.settings.open_registration:
        raise Forbidden("registering without a token needs an app with open_registration")
    call.require_path("/users")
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
    command = await SetPassword(subject, sent.newpassword).prepared(call.node.vault)

    def work(tx: Transaction) -> web.Response:
        # A user's own token stands only while the password that was just verified does.
        if as_manager:
            call.require_manager()
        if subject != call.caller.subject:
            call.require_unguarded(subject)
        command.execute(tx)
        return call.reply(None, [], action="set user password")

    return await call.submit(work)
