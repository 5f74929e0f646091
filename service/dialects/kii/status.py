"""Disabling and enabling things and users, which is suspending and resuming them."""

import msgspec
from aiohttp import web

from grantlog.aggregates.suspension import BY_OWNER, Suspension
from grantlog.domain.transaction import Transaction
from projections.queries.subjects import controls
from service.dialects.kii import directory, restraints
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.replies import done, reply

routes = KiiRoutes()

_THING, _USER = "/things/{thing}/status", "/users/{user}/status"


class Status(msgspec.Struct):
    disabled: bool


def _set(call: KiiCall, tx: Transaction, subject: str, status: Status) -> None:
    """The transaction keeps an owner from ending a manager's suspension."""
    cause = None if call.is_admin else BY_OWNER
    with tx.change(Suspension, subject) as suspension:
        if status.disabled:
            suspension.suspend(cause)
        else:
            suspension.end(cause)


@routes.route("GET", _THING)
async def read_thing(call: KiiCall) -> web.Response:
    thing = directory.controlled_thing(call).subject
    return reply(Status(thing in call.app.suspended), "ThingStatusRetrievalResponse")


@routes.route("PUT", _THING)
async def set_thing(call: KiiCall) -> web.Response:
    status = call.read(Status)

    def work(tx: Transaction) -> None:
        thing = directory.registered_in_path(call, "thing").subject
        call.require(
            "the admin or the thing's owners",
            lambda identity: identity != thing and controls(call.app, identity, thing, call.now),
        )
        restraints.require_undenied_topics(call, thing)
        _set(call, tx, thing, status)

    await call.submit(work)
    return done()


@routes.route("GET", _USER)
async def read_user(call: KiiCall) -> web.Response:
    call.require("the admin")
    return reply(Status(directory.in_path(call, "user") in call.app.suspended), "UserStatusRetrievalResponse")


@routes.route("PUT", _USER)
async def set_user(call: KiiCall) -> web.Response:
    call.require("the admin")
    status = call.read(Status)
    await call.submit(lambda tx: _set(call, tx, directory.in_path(call, "user"), status))
    return done()
