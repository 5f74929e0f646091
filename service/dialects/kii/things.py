"""Registering, reading, changing and deleting things."""

import msgspec
from aiohttp import web
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.subject import Registration
from grantlog.commands.subjects import DeleteSubject, RegisterSubject, UpdateSubject
from grantlog.commands.tokens import issue_login
from grantlog.domain.transaction import Transaction
from service.dialects.kii import directory, profiles, restraints
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.profiles import Profile
from service.dialects.kii.replies import done, reply, tokens_of

routes = KiiRoutes()

_PREDEFINED = {
    *("_thingType", "_vendor", "_firmwareVersion", "_productName", "_lot", "_layoutPosition"),
    *(f"_{kind}Field{number}" for kind in ("string", "number") for number in range(1, 6)),
}


class NewThing(msgspec.Struct, rename={"vendor_id": "_vendorThingID", "password": "_password"}):
    vendor_id: str
    password: str


def describe(call: KiiCall, thing: Registration) -> dict[str, object]:
    name, disabled = directory.id_of(thing.subject), thing.subject in call.app.suspended
    own = {"_thingID": name, "_vendorThingID": name, "_created": int(thing.created * 1000), "_disabled": disabled}
    return {**profiles.profile_of(thing.attributes), **own}


def _fields(call: KiiCall) -> Profile:
    """Every other name that starts with `_` is Kii's own, the password among them, and is ignored."""
    return {key: value for key, value in call.read(Profile).items() if key in _PREDEFINED or not key.startswith("_")}


@routes.route("POST", "/things", anonymous=True)
async def register(call: KiiCall) -> web.Response:
    directory.require_registrar(call, "thing")
    new = call.read(NewThing)
    subject = directory.new_subject("thing", new.vendor_id, "_vendorThingID")
    password = names.text(new.password, "_password", limits.SECRET_BYTES)
    command = await RegisterSubject(subject, password).prepared(call.node.hasher)

    def work(tx: Transaction) -> dict[str, object]:
        attributes = profiles.updated(call, {}, _fields(call), _PREDEFINED) if call.app.settings.profiles else {}
        directory.enrol(call, tx, replace(command, attributes=attributes))
        issued = issue_login(tx, subject, None, renewable=call.app.settings.refresh_tokens)
        return {**describe(call, directory.registration(call, subject)), **tokens_of(issued)}

    response = reply(await call.submit(work), "ThingRegistrationAndAuthorizationResponse", 201)
    response.headers["Location"] = f"{call.request.rel_url.raw_path}/{new.vendor_id}"
    return response


@routes.route("GET", "/things/{thing}")
async def read(call: KiiCall) -> web.Response:
    return reply(describe(call, directory.controlled_thing(call)), "ThingRetrievalResponse")


@routes.route("PATCH", "/things/{thing}")
@routes.route("POST", "/things/{thing}")
async def update(call: KiiCall) -> web.Response:
    """POST is for clients that cannot send PATCH."""
    fields = _fields(call)

    def work(tx: Transaction) -> float:
        thing = directory.controlled_thing(call)
        UpdateSubject(thing.subject, profiles.updated(call, thing.attributes, fields, _PREDEFINED)).execute(tx)
        return directory.registration(call, thing.subject).updated

    return reply({"modifiedAt": int(await call.submit(work) * 1000)}, "ThingUpdateResponse")


@routes.route("DELETE", "/things/{thing}")
async def delete(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        thing = directory.controlled_thing(call).subject
        restraints.require_deletable(call, thing)
        DeleteSubject(thing).execute(tx)

    await call.submit(work)
    return done()
