"""Finding the things that users and groups own."""

import heapq
from typing import Annotated, Any, Literal

import msgspec
from aiohttp import web

from grantlog import limits
from grantlog.aggregates.ownership import Owner
from grantlog.domain.refusals import Invalid
from projections.queries.subjects import acts_as
from service.dialects.kii import profiles
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.directory import id_of
from service.dialects.kii.replies import reply
from service.dialects.kii.things import describe

routes = KiiRoutes()

_PAGE = 200
_KINDS = {"userOwners": "user", "groupOwners": "group"}


class _Owned(msgspec.Struct, tag="contains"):
    field: Literal["userOwners", "groupOwners"]
    value: str


class _OwnedByAny(msgspec.Struct, tag="or"):
    clauses: Annotated[list[_Owned], msgspec.Meta(min_length=1, max_length=limits.BATCH)]


class _Equal(msgspec.Struct, tag="eq"):
    field: str
    value: Any


class _All(msgspec.Struct, tag="and"):
    clauses: Annotated[list[_Owned | _OwnedByAny | _Equal], msgspec.Meta(max_length=limits.ATTRIBUTES)]


class _Query(msgspec.Struct):
    clause: _Owned | _OwnedByAny | _All


class _Request(msgspec.Struct, rename="camel"):
    thing_query: _Query
    best_effort_limit: Annotated[int, msgspec.Meta(ge=1)] = _PAGE
    pagination_key: str = ""


@routes.route("POST", "/things/query")
async def query(call: KiiCall) -> web.Response:
    """By ID. A page's key is its last ID."""
    asked = call.read(_Request)
    clause, size = asked.thing_query.clause, min(asked.best_effort_limit, _PAGE)
    clauses = clause.clauses if isinstance(clause, _All) else [clause]
    owned = [each for each in clauses if not isinstance(each, _Equal)]
    if len(owned) != 1:
        raise Invalid("thingQuery.clause", "must have one clause on owners: a `contains`, or an `or` of those")
    wanted = [each for each in clauses if isinstance(each, _Equal)]
    for each in wanted:
        profiles.require_kept(call, each.field)
    later = (it for it in _things_of(call, owned[0]) if id_of(it) > asked.pagination_key)
    things = filter(None, map(call.app.subjects.get, later))
    found = (it for it in things if not wanted or _matches(profiles.profile_of(it.attributes), wanted))
    page = heapq.nsmallest(size + 1, found, key=lambda thing: thing.subject)
    following = {"nextPaginationKey": id_of(page[size - 1].subject)} if len(page) > size else {}
    return reply({"results": [describe(call, thing) for thing in page[:size]], **following}, "ThingQueryResponse")


def _things_of(call: KiiCall, clause: _Owned | _OwnedByAny) -> set[str]:
    named = clause.clauses if isinstance(clause, _OwnedByAny) else [clause]
    owners = {f"{_KINDS[each.field]}:{each.value}" for each in named}
    call.require(
        "the admin, or that user who is in those groups,",
        lambda identity: all(acts_as(call.app, identity, owner, call.now) for owner in owners),
    )
    held = (each.subject for owner in owners for each in call.app.facts(Owner).find("owner", owner))
    return {subject for subject in held if subject.startswith("thing:")}


def _matches(profile: profiles.Profile, wanted: list[_Equal]) -> bool:
    return all(profile.get(each.field) == each.value for each in wanted)
