"""Who owns a thing."""

import msgspec
from aiohttp import web

from grantlog import names
from grantlog.aggregates.ownership import OWNERS, Owner, OwnerNotFound
from grantlog.aggregates.subject import Registration
from grantlog.commands.owners import AddOwner, RemoveOwner, owners_of
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from projections.queries.subjects import acts_as, carries_anything, controls
from service.auth.passwords import LoginFailed, Logins, LoginSuspended
from service.dialects.kii import directory, restraints
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.replies import done, reply
from service.http.routing import NOBODY

routes = KiiRoutes()

_OWNERSHIP = "/things/{thing}/ownership/{owner}"
_WRONG_PASSWORD = "thingPassword is wrong"
_SUSPENDED = "this thing is suspended"


class Claim(msgspec.Struct, rename={"password": "thingPassword", "user": "userID", "group": "groupID"}):
    password: str
    user: str | None = None
    group: str | None = None


def _owner_in_path(call: KiiCall) -> str:
    return names.subject(call.part("owner"), "owner", OWNERS)


def _require_party(call: KiiCall, thing: str, owner: str) -> None:
    call.require(
        "the admin, the thing, that user or a member of that group",
        lambda identity: identity == thing or acts_as(call.app, identity, owner, call.now),
    )


def _needs_no_password(call: KiiCall, identity: str, thing: Registration) -> bool:
    """The thing may name its owners, and a direct owner may share it.

    Anyone may take a thing that anyone could have registered, for as long as nothing comes with it.
    """
    if identity == thing.subject or call.app.facts(Owner).get((thing.subject, identity)) is not None:
        return True
    openly_registered = call.app.settings.open_registration and thing.actor in (NOBODY.actor, identity)
    return openly_registered and not carries_anything(call.app, thing.subject, tokens=False)


@routes.route("GET", "/things/{thing}/ownership")
async def list_owners(call: KiiCall) -> web.Response:
    owners = owners_of(call.app.facts(Owner), directory.controlled_thing(call).subject)
    users, groups = ([directory.id_of(it) for it in owners if it.startswith(kind)] for kind in ("user:", "group:"))
    return reply({"users": users, "groups": groups}, "ThingOwnershipRetrievalResponse")


@routes.route("PUT", _OWNERSHIP)
async def add_owner(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        thing, owner = directory.registered_in_path(call, "thing"), _owner_in_path(call)
        _require_party(call, thing.subject, owner)
        if tx.facts(Owner).get((thing.subject, owner)) is None:
            call.require(
                "the admin, the thing, an owner or a user who sends the thing's password",
                lambda identity: _needs_no_password(call, identity, thing),
            )
        restraints.require_undenied_topics(call, thing.subject)
        AddOwner(thing.subject, directory.known(call, owner)).execute(tx)

    await call.submit(work)
    return done()


@routes.route("POST", "/things/{thing}/ownership")
async def add_owner_by_password(call: KiiCall) -> web.Response:
    claim = call.read(Claim)
    if (claim.user is None) == (claim.group is None):
        raise Invalid("userID", "give either userID or groupID")
    thing = directory.registered_in_path(call, "thing").subject
    owner = f"group:{claim.group}" if claim.user is None else f"user:{claim.user}"
    _require_party(call, thing, owner)
    try:
        verified = await call.node.part(Logins).verify(call.app, thing, claim.password)
    except LoginSuspended:
        raise call.refusal(_SUSPENDED, is_recorded=True) from None
    except LoginFailed:
        raise call.refusal(_WRONG_PASSWORD, is_recorded=True) from None

    def work(tx: Transaction) -> None:
        _require_party(call, thing, owner)
        if directory.registered_in_path(call, "thing").password_id != verified.password_id:
            raise call.refusal(_WRONG_PASSWORD)
        if thing in call.app.suspended:
            raise call.refusal(_SUSPENDED)
        restraints.require_undenied_topics(call, thing)
        AddOwner(thing, directory.known(call, owner)).execute(tx)

    await call.submit(work)
    return done()


@routes.route("HEAD", _OWNERSHIP)
async def has_owner(call: KiiCall) -> web.Response:
    thing, owner = directory.registered_in_path(call, "thing").subject, _owner_in_path(call)
    call.require(
        "the admin, the thing, its owners or the one asked about",
        lambda identity: controls(call.app, identity, thing, call.now) or acts_as(call.app, identity, owner, call.now),
    )
    if call.app.facts(Owner).get((thing, owner)) is None:
        raise OwnerNotFound
    return done()


@routes.route("DELETE", _OWNERSHIP)
async def remove_owner(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        thing, owner = directory.registered_in_path(call, "thing").subject, _owner_in_path(call)
        _require_party(call, thing, owner)
        if owner != call.identity:
            restraints.require_undenied_topics(call, thing)
        RemoveOwner(thing, owner).execute(tx)

    await call.submit(work)
    return done()
