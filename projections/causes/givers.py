"""Who gave a subject an access: of the facts that a listed item rests on, the event that came last."""

from collections.abc import Iterator, Sequence
from typing import Any

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.event import Event
from grantlog.schema.forms import as_member, is_membership
from grantlog.storage.store import Store
from grantlog.timekeeping.timeline import Timeline
from projections.causes.replies import Deed
from projections.pacing import Steps, collect
from projections.past.log_ranges import histories
from projections.queries.access_reply import Access
from projections.views.places import Place, place_of

_KEPT_PLACES = 10_000


class Givers:
    """Of one app, up to one position. It remembers what many items share, such as a group's grant."""

    def __init__(self, store: Store, timeline: Timeline, app: str, position: int) -> None:
        self._store, self._timeline, self._app, self._position = store, timeline, app, position
        self._histories: dict[Place, list[tuple[Event, Any]]] = {}
        """Each event, with the fact after it."""

    async def name(self, items: Sequence[Access], positions: Sequence[int] | None = None) -> None:
        """Set each item's `given`. `positions` are those at which they were listed, if that is earlier."""
        if len(self._histories) > _KEPT_PLACES:
            self._histories.clear()
        places = [list(_places_of(item)) for item in items]
        missing: dict[Place, Any] = {it: None for each in places for it in each if it not in self._histories}
        self._histories.update((it, []) for it in missing)
        async for events in histories(self._store, self._app, list(missing), 0, self._position):
            for event in events:
                place = place_of(event)
                fact = missing[place] = event.evolve(missing[place])
                self._histories[place].append((event, fact))
        await collect(self._name(items, places, positions or [self._position] * len(items)))

    def _name(self, items: Sequence[Access], places: list[list[Place]], positions: Sequence[int]) -> Steps[None]:
        for item, its, position in zip(items, places, positions, strict=True):
            if events := [event for place in its if (event := self._giver(item, place, position))]:
                item.given = Deed.of(max(events, key=lambda event: event.position), self._timeline)
            yield None

    def _giver(self, item: Access, place: Place, position: int) -> Event | None:
        """The event since which the fact has given what it gives to this item."""
        giver, gives = None, None
        for event, fact in reversed(self._histories[place]):
            if event.position > position:
                continue
            if fact is None or (giver is not None and _part_in(item, fact) != gives):
                break
            # An event that only reduces or reschedules a rule leaves it the position that it had.
            if event.position == fact.position or isinstance(fact, CreatedResource):
                giver, gives = event, _part_in(item, fact)
        return giver


def _part_in(item: Access, fact: Any) -> object:
    """Equal for two states of a fact that give the item the same. A grant's other actions make no difference."""
    if isinstance(fact, CreatedResource):
        return item.rule is not None and set(item.rule.tags or ()).issubset(fact.tags)
    if isinstance(fact, GrantRule):
        is_direct = item.rule is not None and item.action in item.rule.actions
        actions = item.action in fact.actions if is_direct else fact.actions
        return actions, fact.expires_at, fact.starts_at, fact.condition, fact.ignore_case
    return fact.position


def _places_of(item: Access) -> Iterator[Place]:
    for rule in filter(None, (item.rule, item.link)):
        if rule.level != "acl":
            yield GrantRule, rule_key(rule.subject, rule.resource, rule.tags)
            if rule.tags and not item.tags:
                yield CreatedResource, item.resource
            continue
        yield EntryRule, (rule.resource, rule.actions[0], rule.subject)
        if rule.typed and is_membership(rule.resource, rule.actions[0]):
            yield Member, (rule.resource, as_member(rule.subject) or rule.subject)
    yield from ((Member, (link.group, link.member)) for link in item.chain or () if link.position)
    if item.rule is not None and item.subject.startswith("token:"):
        yield IssuedToken, item.subject.removeprefix("token:")
