"""Who owns an app's things and groups."""

from operator import attrgetter

import msgspec

from grantlog import names
from grantlog.aggregates.ownership import OWNABLE, OWNERS, Owner
from grantlog.domain.callers import Right
from projections.views.app_view import AppView
from service.http.as_of import read_at
from service.http.paging import AsOfQuery, Listing
from service.http.routing import Call, Routes

routes = Routes()


class OwnersQuery(AsOfQuery):
    subject: str | None = None
    owner: str | None = None


class OwnerReply(msgspec.Struct):
    subject: str
    owner: str
    position: int
    actor: str


class OwnerListing(Listing):
    owners: list[OwnerReply]


@routes.native("GET", "/v1/apps/{app}/owners", Right.AUDIT)
async def list_owners(call: Call, query: OwnersQuery) -> OwnerListing:
    """List ownerships: all, those of one thing or group as `subject`, or those that one `owner` holds."""

    def candidates(app: AppView) -> list[Owner]:
        owners = app.facts(Owner)
        if query.subject is not None:
            of_subject = owners.find("subject", names.subject(query.subject, "subject", OWNABLE))
            return [each for each in of_subject if query.owner in (None, each.owner)]
        return list(owners.values()) if query.owner is None else owners.find("owner", query.owner)

    if query.owner is not None:
        names.subject(query.owner, "owner", OWNERS)
    found, moment = await read_at(call.node, call.app, query.at, candidates)
    page, following = await query.paced_page(found, attrgetter("key"), tuple[str, str])
    facts = [OwnerReply(each.subject, each.owner, each.position, each.actor) for each in page]
    return OwnerListing(facts, next=following, position=moment.position)
