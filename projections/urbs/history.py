"""What Urbs reads from the log and not from the live view: a group's past members."""

from typing import cast

from grantlog.aggregates.membership import Member, MemberEvent, Membership
from grantlog.storage.store import SELECT_RECORDS, Store

_PAGE = 2_000
_TOPICS = ", ".join(f"'{event.TOPIC}'" for event in Membership.EVENTS)
_MEMBER_EVENTS = f"""
    {SELECT_RECORDS} WHERE app = $1 AND resource = $2 AND notification_id > $3 AND notification_id <= $4
    AND topic IN ({_TOPICS})
    ORDER BY notification_id LIMIT {_PAGE}
"""


async def users_at(store: Store, app: str, group: str, position: int, now: float) -> list[str]:
    """The users in a group and in the groups inside it, at a position and its time, always in the same order."""
    groups, users = [group], []
    for each in groups:
        members = await _members_at(store, app, each, position, now)
        users += [member for member in members if member.startswith("user:")]
        groups += [member for member in members if member.startswith("group:") and member not in groups]
    return list(dict.fromkeys(users))


async def _members_at(store: Store, app: str, group: str, position: int, now: float) -> list[str]:
    members: dict[str, Member] = {}
    after = 0
    while True:
        records = await store.select(_MEMBER_EVENTS, app, group, after, position)
        for record in records:
            event = record.event()
            assert isinstance(event, MemberEvent)
            if (held := event.evolve(members.get(event.member))) is not None:
                members[event.member] = cast(Member, held)
            else:
                del members[event.member]
        if len(records) < _PAGE:
            return [member for member, held in members.items() if held.is_live(now)]
        after = records[-1].position
