"""Things and their owners."""

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.ownership import OWNERS, Owner, OwnerNotFound
from grantlog.aggregates.subject import Registration
from grantlog.commands.owners import AddOwner, RemoveOwner
from grantlog.commands.subjects import DeleteSubject, RegisterSubject
from grantlog.commands.tokens import issue_token
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from projections.queries.subjects import acts_as, carries_anything, controls
from service.auth.passwords import LoginFailed, Logins, LoginSuspended
from service.dialects.kii import directory, restraints
from service.dialects.kii.call import Call, KiiRoutes
from service.dialects.kii.replies import done, reply
from service.http.routing import NOBODY

routes = KiiRoutes()

_OWNERSHIP = "/things/{thing}/ownership/{owner}"
_WRONG_PASSWORD = "thingPassword is wrong"
_SUSPENDED = "this thing is suspended"


class NewThing(msgspec.Struct, rename={"vendor_id": "_vendorThingID", "password": "_password"}):
    vendor_id: str
    password: str


class Claim(msgspec.Struct, rename={"password": "thingPassword", "user": "userID", "group": "groupID"}):
    password: str
    user: str | None = None
    group: str | None = None


def _describe(call: Call, thing: Registration) -> dict[str, object]:
    name, disabled = directory.id_of(thing.subject), thing.subject in call.app.suspended
    return {"_thingID": name, "_vendorThingID": name, "_created": int(thing.created * 1000), "_disabled": disabled}


def _addressed(call: Call) -> Registration:
    return directory.registration(call, directory.in_path(call, "thing"))


def _controlled(call: Call) -> Registration:
    thing = _addressed(call)
    call.require(
        "the admin, the thing or its owners", lambda identity: controls(call.app, identity, thing.subject, call.now)
    )
    return thing


def _owner_in_path(call: Call) -> str:
    return names.subject(call.part("owner"), "owner", OWNERS)


def _require_party(call: Call, thing: str, owner: str) -> None:
    call.require(
        "the admin, the thing, that user or a member of that group",
        lambda identity: identity == thing or acts_as(call.app, identity, owner, call.now),
    )


def _needs_no_password(call: Call, identity: str, thing: Registration) -> bool:
    """The thing may name its owners, and a direct owner may share it.

    Anyone may take a thing that anyone could have registered, for as long as nothing comes with it.
    """
    if identity == thing.subject or call.app.facts(Owner).get((thing.subject, identity)) is not None:
        return True
    openly_registered = call.app.settings.open_registration and thing.actor in (NOBODY.actor, identity)
    return openly_registered and not carries_anything(call.app, thing.subject, tokens=False)


@routes.route("POST", "/things", anonymous=True)
async def register(call: Call) -> web.Response:
    directory.require_registrar(call, "thing")
    new = call.read(NewThing)
    subject = directory.new_subject("thing", new.vendor_id, "_vendorThingID")
    password = names.text(new.password, "_password", limits.SECRET_BYTES)
    command = await RegisterSubject(subject, password).prepared(call.node.vault)

    def work(tx: Transaction) -> dict[str, object]:
        directory.enrol(call, tx, command)
        token = issue_token(tx, subject, None)["token"]
        return {**_describe(call, directory.registration(call, subject)), "_accessToken": token}

    response = reply(await call.change(work), "ThingRegistrationAndAuthorizationResponse", 201)
    response.headers["Location"] = f"{call.request.rel_url.raw_path}/{new.vendor_id}"
    return response


@routes.route("GET", "/things/{thing}")
async def read(call: Call) -> web.Response:
    return reply(_describe(call, _controlled(call)), "ThingRetrievalResponse")


@routes.route("DELETE", "/things/{thing}")
async def delete(call: Call) -> web.Response:
    def work(tx: Transaction) -> None:
        thing = _controlled(call).subject
        restraints.require_deletable(call, thing)
        DeleteSubject(thing).execute(tx)

    await call.change(work)
    return done()


@routes.route("PUT", _OWNERSHIP)
async def add_owner(call: Call) -> web.Response:
    def work(tx: Transaction) -> None:
        thing, owner = _addressed(call), _owner_in_path(call)
        _require_party(call, thing.subject, owner)
        if tx.facts(Owner).get((thing.subject, owner)) is None:
            call.require(
                "the admin, the thing, an owner or a user who sends the thing's password",
                lambda identity: _needs_no_password(call, identity, thing),
            )
        restraints.require_undenied_topics(call, thing.subject)
        AddOwner(thing.subject, directory.known(call, owner)).execute(tx)

    await call.change(work)
    return done()


@routes.route("POST", "/things/{thing}/ownership")
async def add_owner_by_password(call: Call) -> web.Response:
    claim = call.read(Claim)
    if (claim.user is None) == (claim.group is None):
        raise Invalid("userID", "give either userID or groupID")
    thing = _addressed(call).subject
    owner = f"group:{claim.group}" if claim.user is None else f"user:{claim.user}"
    _require_party(call, thing, owner)
    try:
        verified = await call.node.part(Logins).verify(call.app, thing, claim.password)
    except LoginSuspended:
        raise call.refusal(_SUSPENDED) from None
    except LoginFailed:
        raise call.refusal(_WRONG_PASSWORD) from None

    def work(tx: Transaction) -> None:
        _require_party(call, thing, owner)
        if _addressed(call).password_id != verified.password_id:
            raise call.refusal(_WRONG_PASSWORD)
        if thing in call.app.suspended:
            raise call.refusal(_SUSPENDED)
        restraints.require_undenied_topics(call, thing)
        AddOwner(thing, directory.known(call, owner)).execute(tx)

    await call.change(work)
    return done()


@routes.route("HEAD", _OWNERSHIP)
async def has_owner(call: Call) -> web.Response:
    thing, owner = _addressed(call).subject, _owner_in_path(call)
    call.require(
        "the admin, the thing, its owners or the one asked about",
        lambda identity: controls(call.app, identity, thing, call.now) or acts_as(call.app, identity, owner, call.now),
    )
    if call.app.facts(Owner).get((thing, owner)) is None:
        raise OwnerNotFound
    return done()


@routes.route("DELETE", _OWNERSHIP)
async def remove_owner(call: Call) -> web.Response:
    def work(tx: Transaction) -> None:
        thing, owner = _addressed(call).subject, _owner_in_path(call)
        _require_party(call, thing, owner)
        if owner != call.identity:
            restraints.require_undenied_topics(call, thing)
        RemoveOwner(thing, owner).execute(tx)

    await call.change(work)
    return done()
