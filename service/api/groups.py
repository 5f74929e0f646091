"""The names of an app's groups and roles, however many members each has."""

from collections import Counter
from operator import attrgetter
from typing import Literal

import msgspec

from grantlog.aggregates.membership import Member
from grantlog.domain.callers import Right
from projections.pacing import Steps, chunks, collect, smallest
from service.http.as_of import read_at
from service.http.paging import AsOfQuery, Listing
from service.http.routing import Call, Routes

routes = Routes()


class GroupsQuery(AsOfQuery):
    kind: Literal["group", "role"] | None = None
    name: str = ""


class GroupReply(msgspec.Struct):
    group: str
    members: int


class GroupListing(Listing):
    groups: list[GroupReply]


@routes.native("GET", "/v1/apps/{app}/groups", Right.AUDIT)
async def list_groups(call: Call, query: GroupsQuery) -> GroupListing:
    """List the groups and roles that have members, and how many direct ones. `name` is any part of a name."""
    after = query.after(str)

    def wanted(group: str) -> bool:
        return query.kind in (None, group.partition(":")[0]) and query.name in group

    def find(memberships: list[Member], now: float) -> Steps[GroupReply]:
        sizes: Counter[str] = Counter()
        for chunk in chunks(memberships):
            sizes.update(each.group for each in chunk if each.is_live(now))
            yield None
        for group in smallest(sizes, query.limit + 1, str, after, wanted):
            yield None if group is None else GroupReply(group, sizes[group])

    memberships, moment = await read_at(call.node, call.app, query.at, lambda app: list(app.members.values()))
    page, following = query.cut(await collect(find(memberships, moment.now)), attrgetter("group"))
    return GroupListing(page, next=following, position=moment.position)
