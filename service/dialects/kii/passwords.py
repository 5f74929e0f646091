"""Changing the password of a user or a thing. That ends its logins."""

from contextlib import suppress

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.commands.subjects import SetPassword
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from service.auth.passwords import LoginFailed, Logins, LoginSuspended
from service.dialects.kii import directory, restraints
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.replies import Denied, NotAllowed, done

routes = KiiRoutes()

_SHORTEST = 4


class Change(msgspec.Struct, rename="camel"):
    new_password: str
    old_password: str | None = None


def for_user(password: str, field: str) -> str:
    if len(password) < _SHORTEST:
        raise Invalid(field, f"must have at least {_SHORTEST} characters")
    return names.text(password, field, limits.SECRET_BYTES)


@routes.route("PUT", "/users/{user}/password")
async def change_for_user(call: KiiCall) -> web.Response:
    """The admin need not give the old password, but one that it gives must be right."""
    user, change = _changeable(call), call.read(Change)
    before = directory.registration(call, user).password_id
    command = SetPassword(user, for_user(change.new_password, "newPassword"))
    if change.old_password is not None:
        await _verify(call, user, change.old_password)
    elif not call.is_admin:
        raise Invalid("oldPassword", "is required")
    command = await command.prepared(call.node.hasher)

    def work(tx: Transaction) -> None:
        if _changeable(call) != user or directory.registration(call, user).password_id != before:
            raise NotAllowed("WRONG_PASSWORD", "the password has just been changed")
        command.execute(tx)

    await call.submit(work)
    return done()


def _changeable(call: KiiCall) -> str:
    user = directory.own_user(call)
    restraints.require_undenied_path(call, "put", "users", directory.id_of(user), "password")
    return user


async def _verify(call: KiiCall, user: str, password: str) -> None:
    """A wrong one counts as a failed login. Only the admin gets this far for a user who is suspended."""
    try:
        with suppress(LoginSuspended):
            await call.node.part(Logins).verify(call.app, user, password)
    except LoginFailed:
        raise Denied("WRONG_PASSWORD", "oldPassword is wrong") from None


@routes.route("PUT", "/things/{thing}/password")
async def change_for_thing(call: KiiCall) -> web.Response:
    call.require("the admin")
    thing = directory.registered_in_path(call, "thing").subject
    password = names.text(call.read(Change).new_password, "newPassword", limits.SECRET_BYTES)
    command = await SetPassword(thing, password).prepared(call.node.hasher)

    def work(tx: Transaction) -> None:
        directory.registration(call, thing)
        command.execute(tx)

    await call.submit(work)
    return done()
