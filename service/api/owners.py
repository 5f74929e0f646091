"""Who owns an app's things and groups."""

from collections.abc import Iterable

import msgspec

from grantlog import names
from grantlog.aggregates.ownership import OWNABLE, OWNERS, Owner
from grantlog.callers import Right
from service.api.reads import Listing
from service.paging import PageQuery
from service.routing import Call, Routes

routes = Routes()


class OwnersQuery(PageQuery):
    subject: str | None = None
    owner: str | None = None


class OwnerFacts(msgspec.Struct):
    subject: str
    owner: str
    position: int
    actor: str


class OwnerListing(Listing):
    owners: list[OwnerFacts]


@routes.native("GET", "/v1/apps/{app}/owners", Right.AUDIT)
async def list_owners(call: Call, query: OwnersQuery) -> OwnerListing:
    """List ownerships: all, those of one thing or group as `subject`, or those that one `owner` holds."""
    owners = call.app.facts(Owner)
    found: Iterable[Owner] = owners.values()
    if query.owner is not None:
        found = owners.find("owner", names.subject(query.owner, "owner", OWNERS))
    if query.subject is not None:
        of_subject = owners.find("subject", names.subject(query.subject, "subject", OWNABLE))
        found = (each for each in of_subject if query.owner in (None, each.owner))
    page, following = query.page(found, lambda each: each.key, tuple[str, str])
    facts = [OwnerFacts(each.subject, each.owner, each.position, each.actor) for each in page]
    return OwnerListing(facts, next=following, position=call.node.views.position)
