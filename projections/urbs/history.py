"""What Urbs reads from the log and not from the live view: a group's past members, and the times of positions."""

from collections.abc import Iterable

from grantlog.aggregates.membership import MemberAdded, MemberAddedUntil, MemberEvent, MemberRemoved
from grantlog.storage.store import SELECT_RECORDS, Store

_PAGE = 2_000
_MEMBER_EVENTS = f"""
    {SELECT_RECORDS} WHERE app = $1 AND resource = $2 AND notification_id > $3 AND notification_id <= $4
    AND topic IN ('{MemberAdded.TOPIC}', '{MemberAddedUntil.TOPIC}', '{MemberRemoved.TOPIC}')
    ORDER BY notification_id LIMIT {_PAGE}
"""


async def users_at(store: Store, app: str, group: str, position: int) -> list[str]:
    """The users in a group and in the groups inside it, as of a position. The order is the same every time."""
    groups, users = [group], []
    for each in groups:
        members = await _members_at(store, app, each, position)
        users += [member for member in members if member.startswith("user:")]
        groups += [member for member in members if member.startswith("group:") and member not in groups]
    return list(dict.fromkeys(users))


async def _members_at(store: Store, app: str, group: str, position: int) -> list[str]:
    members: dict[str, None] = {}
    after = 0
    while True:
        records = await store.select(_MEMBER_EVENTS, app, group, after, position)
        for record in records:
            event = record.event()
            assert isinstance(event, MemberEvent)
            if isinstance(event, MemberAdded):
                members[event.member] = None
            else:
                del members[event.member]
        if len(records) < _PAGE:
            return list(members)
        after = records[-1].position


async def times_of(store: Store, positions: Iterable[int]) -> dict[int, float]:
    query = "SELECT notification_id, time FROM grantlog_events WHERE notification_id = ANY($1)"
    return {row[0]: row[1].timestamp() for row in await store.database.fetch(query, list(positions))}
