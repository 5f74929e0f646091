"""Deactivating a user, which is suspending it, and letting it back."""

from typing import Any

from aiohttp import web

from grantlog.aggregates.suspension import BY_OWNER, Suspension
from grantlog.commands.tokens import RevokeTokens
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.urls import USER, path_of

routes = EasemobRoutes()

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


@routes.route("POST", f"{USER}/deactivate")
async def deactivate(call: EasemobCall) -> web.Response:
    def work(tx: Transaction) -> web.Response:
        subject = call.own_or_managed()
        set_activated(call, tx, subject, False)
        RevokeTokens(subject).execute(tx)
        entity = call.describe(subject) | {"deactivated": int(tx.now * 1000)}
        return call.reply(None, [], action="Deactivate user", entities=[entity])

    return await call.submit(work)


@routes.route("POST", f"{USER}/activate")
async def activate(call: EasemobCall) -> web.Response:
    def work(tx: Transaction) -> web.Response:
        subject = call.managed("user")
        set_activated(call, tx, subject, True)
        return call.reply(None, [subject], action="activate user")

    return await call.submit(work)


def set_activated(call: EasemobCall, tx: Transaction, subject: str, activated: bool) -> None:
    """For a manager or the user itself. A member of `admin` ends only what an end user has set."""
    call.require_undenied("post", f"{path_of(subject)}/{'activate' if activated else 'deactivate'}")
    # Also for the user itself: another dialect may know somebody else by that name, whom this would lock out.
    call.require_unguarded(subject)
    cause = None if call.caller.right >= Right.MANAGE else BY_OWNER
    with tx.change(Suspension, subject) as suspension:
        if activated:
            suspension.end(cause)
        else:
            suspension.suspend(cause)


def activation_in(sent: dict[str, Any], suspended: bool) -> bool | None:
    """What a user's properties ask for, if anything.

    Clients send back a whole entity that they have read. One that was read during the suspension says `disabled`, and
    an older one must not end it.
    """
    disabled = _truth(sent, "disabled")
    said = _truth(sent, "activated"), None if disabled is None else not disabled
    if suspended and True in said and ("uuid" not in sent or "disabled" in sent):
        return True
    return False if False in said else None


def _truth(sent: dict[str, Any], key: str) -> bool | None:
    if sent.get(key) is None:
        return None
    if (truth := _TRUTHS.get(str(sent[key]).lower())) is None:
        raise Invalid(key, "must be true or false")
    return truth
