"""Rights and denies that reach a group which an end user owns. Through Kii, that user chooses its members."""

from collections.abc import Iterator, Sequence

from grantlog import names
from grantlog.aggregates.deny import DenySet
from grantlog.aggregates.entry import EntryPut, TuplePut
from grantlog.aggregates.grant import GrantSet, GrantSetOnTerms
from grantlog.aggregates.membership import MemberAdded, MemberEvent
from grantlog.aggregates.ownership import Owner, OwnerAdded, OwnerEvent
from grantlog.domain.event import Event
from grantlog.doubts.doubt import Doubt
from grantlog.names import scoped_topics
from grantlog.schema.forms import as_member, members_of
from projections.warnings.search import AT_ONCE, Search

_CODE = "user_owned_group"
_RISK = "can add anyone to it through Kii"
_RISK_OF_A_DENY = "so has a say in whom this deny binds"


class OwnedGroups:
    """It goes by a command's events, so every way of giving a right is covered."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._owners = search.app.facts(Owner)
        self._found: dict[tuple[str, bool], str | None] = {}

    @property
    def matter(self) -> bool:
        """Whether `doubts` has anything to do."""
        return bool(self._owners.size or self._found)

    def doubts(self, events: Sequence[Event], giving: bool) -> Iterator[Doubt]:
        """Call for each command of the request in turn, also those that are not `giving` anything."""
        if self._found and any(map(_rearranges_groups, events)):
            self._found.clear()
        if not (giving and self._owners.size):
            return
        for event in events:
            if isinstance(event, OwnerAdded) and event.subject.startswith("group:"):
                if self._has_rights(event.subject):
                    yield Doubt(_CODE, "owner", f"this group has rights already, and its owner {_RISK}")
                elif self._search.app.denies.has_holder(event.subject):
                    yield Doubt(_CODE, "owner", f"this group has a deny, and its owner {_RISK}, {_RISK_OF_A_DENY}")
            elif isinstance(event, DenySet):
                if event.subject.startswith(names.CONTAINERS) and (detail := self._known(event.subject, False)):
                    yield Doubt(_CODE, "subject", f"{detail}, {_RISK_OF_A_DENY}")
            elif (given := _given_to(event)) and given[1].startswith(names.CONTAINERS):
                field, group = given
                # A group's own topics are its owner's already.
                if detail := self._known(group, scoped_topics.scope_of(getattr(event, "resource", "")) == group):
                    yield Doubt(_CODE, field, detail)

    def _known(self, group: str, only_nested: bool) -> str | None:
        if (group, only_nested) not in self._found:
            self._found[group, only_nested] = self._exposure(group, only_nested)
        return self._found[group, only_nested]

    def _exposure(self, start: str, only_nested: bool) -> str | None:
        for count, (group, _) in enumerate(self._search.app.members.nested(start)):
            if count > AT_ONCE or (count and not self._search.step()):
                return f"it holds too many groups to look through; an end user who owns one {_RISK}"
            for owned in () if only_nested and group == start else self._owners.indexed("subject", group):
                which = "an end user" if group == start else f"it holds {group!r}, and an end user"
                return f"{which}, {owned.owner!r}, owns that group and {_RISK}"
        return None

    def _has_rights(self, group: str) -> bool:
        search = self._search
        return (
            search.app.grants.has_holder(group)
            or search.app.tuples.names(members_of(group))
            or any(True for _ in search.app.members.indexed("member", group))
            or any(True for _ in self._owners.indexed("owner", group))
            or any(scoped_topics.scope_of(entry.resource) != group for entry in search.entries_of(group))
        )


def _rearranges_groups(event: Event) -> bool:
    if isinstance(event, MemberEvent):
        return event.member.startswith(names.CONTAINERS)
    return isinstance(event, OwnerEvent)


def _given_to(event: Event) -> tuple[str, str] | None:
    """The field and the subject that gains."""
    if isinstance(event, GrantSet | GrantSetOnTerms | EntryPut):
        return "owners" if isinstance(event, EntryPut) and event.protected else "subject", event.subject
    if isinstance(event, TuplePut):
        return ("subject", member) if (member := as_member(event.subject)) else None
    if isinstance(event, MemberAdded):
        return "member", event.member
    return ("owner", event.owner) if isinstance(event, OwnerAdded) else None
