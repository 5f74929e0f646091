"""What undoing a range of the log has to put back. It is worked out from the log alone."""

from collections.abc import Container, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import replace

from grantlog.aggregates.app import UPDATABLE, AppSettings, AppUpdated, DecisionsChanged, SecretRotated, TriggerChanged
from grantlog.aggregates.entry import EntryRemoved, EntryRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import BY_OWNER, Suspended
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.catalog import AGGREGATES, MANAGED_RESOURCES
from grantlog.commands.resource_owners import REPLACED
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import NotFound
from grantlog.names import OWNER_ACTION
from grantlog.names.scoped_topics import scope_of
from grantlog.storage.store import Store, end_of_transaction
from projections.pacing import Steps, chunks, collect, ordered
from projections.past.log_ranges import facts_at, pages
from projections.past.name_changes import CREATIONS, DELETIONS, names_in
from projections.transitions.steps import Step, Turn, meaning
from projections.undo.returning import can_return, returns_alone
from projections.views.places import Place, place_of

SETTINGS = {
    "trigger": TriggerChanged,
    **dict.fromkeys(UPDATABLE, AppUpdated),
    "decisions": DecisionsChanged,
    "secret_id": SecretRotated,
}
"""Each of an app's settings that can change, and the event that changes it."""


class TransactionNotFound(NotFound):
    code = "transaction_not_found"


class Mention(msgspec.Struct, omit_defaults=True, gc=False):
    """An event in brief."""

    position: int
    type: str
    actor: str
    subject: str | None = None
    resource: str | None = None

    @classmethod
    def of(cls, event: Event) -> "Mention":
        return cls(event.position, event.TOPIC, event.actor, *event.about)


class Item(Step):
    """One fact to put back. `undoes` is the last event that changed it."""

    undoes: Mention
    first_changed: int
    ownership: Place | None = None
    """The ownership of a thing or group that was the only ground for an owner's entry on one of its topics."""
    setting: str | None = None
    """Of an app's settings, the one that it is about. Each is put back on its own."""
    manager: Any = None
    """For a managed resource that the range deleted, the fact that it comes back with."""
    returns: bool = False
    """Whether the range ended it, and its own aggregate brings it back."""

    @property
    def about(self) -> tuple[str | None, str | None]:
        return self.undoes.subject, self.undoes.resource

    def turn(self) -> Turn:
        if self.manager is not None:
            return 2, "", self.manager.position
        if self.kind is not AppSettings or self.target is None:
            return super().turn()
        it = self.target
        closes = {
            "trigger": it.trigger,
            "dialects": it.dialects is not None,
            "open_registration": not it.open_registration,
        }
        return 0 if closes.get(self.setting or "") else 5, "", False

    def names(self) -> Iterator[Place]:
        """The subjects and resources that its target is about, and the scopes in which those resources lie."""
        if self.target is not None:
            aggregate = AGGREGATES[self.kind]
            yield from ((Registration, it) for name in aggregate.SUBJECT_FIELDS if (it := getattr(self.target, name)))
            for resource in filter(None, (getattr(self.target, name) for name in aggregate.RESOURCE_FIELDS)):
                yield CreatedResource, resource
                if scope := scope_of(resource):
                    yield Registration, scope
            if self.kind in (Registration, CreatedResource):
                yield self.place


@dataclass
class Plan:
    since: int
    items: list[Item] = field(default_factory=list)
    """What takes access away comes before what gives it."""
    places: Container[Place] = ()
    """All that the range's events touched, whether or not it left them changed."""
    deleted: dict[Place, Mention | None] = field(default_factory=dict)
    """The names that the range deleted, each with the first event in it that then used the name again."""
    created: dict[Place, Mention] = field(default_factory=dict)
    """The names that the range registered or created, and did not then delete."""
    created_from: dict[Place, int] = field(default_factory=dict)
    """The position of each creation, or of the start of the apply that made it. No name changes hands within one."""
    settings: Any = None
    """The app's settings as the range left them, if it changed any."""
    owners: dict[str, list[str]] = field(default_factory=dict)
    """The owners to put back, by resource."""
    handed_over: set[str] = field(default_factory=set)
    """The resources whose owners the range replaced."""
    lifted: set[Place] = field(default_factory=set)
    """The denies and suspensions that the range made."""
    cut: dict[Hashable, Any] = field(default_factory=dict)
    """The last result of `parts_of`, by its restrictions, for the following parts."""


def content(fact: Fact | None, setting: str | None = None) -> object:
    """The part of a fact that undo can put back."""
    match fact:
        case AppSettings() if setting:
            return getattr(fact, setting)
        case ScopedRule() | EntryRule() | SchemaVersion() | Member() | CreatedResource():
            return meaning(fact), fact.origin
        case Owner():
            return True
        case Suspended():
            return True, fact.cause == BY_OWNER
        case LinkedTopic():
            return fact.scope, fact.creator
        case Registration():
            return fact.attributes
    return fact


def secrets_of(fact: Fact | None) -> tuple[str, ...]:
    return () if fact is None else fact.secrets


async def last_position_of(store: Store, app: str, transaction: int, head: int) -> int:
    """Of a transaction of this app's, up to `head`. Raises `TransactionNotFound`."""
    first = await store.read(app, transaction - 1, 1, min(transaction, head))
    if not first:
        raise TransactionNotFound("this app has no event at this position", field="transaction")
    if (whole := first[0].event().transaction) != transaction:
        raise TransactionNotFound(f"this position is part of transaction {whole}", field="transaction")
    return (await store.database.use(lambda connection: end_of_transaction(connection, transaction))).position


async def plan_undo(store: Store, app: str, since: int, until: int) -> Plan:
    """For the events with `since < position <= until`. The same range always gives the same plan."""
    plan = Plan(since)
    first: dict[Place, int] = {}
    last: dict[Place, Mention] = {}
    last_of_type: dict[type[Event], Mention] = {}
    ended_alone: set[int] = set()
    applies: dict[str, int] = {}
    async for records in pages(store, app, since, until):
        for event in (record.event() for record in records):
            first.setdefault(place := place_of(event), event.position)
            last[place] = last_of_type[type(event)] = Mention.of(event)
            _follow_names(plan, event, last[place])
            began = applies.setdefault(applied, event.position) if (applied := getattr(event, "plan", None)) else None
            if isinstance(event, CREATIONS):
                plan.created_from[place] = began or event.position
            if returns_alone(event):
                ended_alone.add(event.position)
            if _hands_over(event):
                plan.handed_over.add(event.about[1] or "")
    items, plan.places = [], last
    for places in chunks(last, 250):
        before, after = await facts_at(store, app, places, since), await facts_at(store, app, places, until)
        changed = [
            Item(*place, before[place], after[place] is not None, last[place], first[place])
            for place in places
            if (content(before[place]), secrets_of(before[place])) != (content(after[place]), secrets_of(after[place]))
        ]
        for item in [it for it in changed if isinstance(it.target, AppSettings)]:
            changed.remove(item)
            plan.settings = after[item.place]
            changed += [
                replace(item, setting=setting, undoes=last_of_type[event_type])
                for setting, event_type in SETTINGS.items()
                if content(item.target, setting) != content(after[item.place], setting)
            ]
        await _find_ownerships(store, app, changed, since)
        for item in changed:
            if isinstance(item.target, EntryRule) and item.target.action == OWNER_ACTION and item.ownership is None:
                plan.owners.setdefault(item.target.resource, []).append(item.target.subject)
        plan.lifted.update(it.place for it in changed if it.kind.RESTRICTS and it.target is None)
        items += changed
    plan.items = await collect(_in_turn(items, ended_alone))
    return plan


def _hands_over(event: Event) -> bool:
    replaces_an_owner = isinstance(event, EntryRemoved) and event.protected and event.cause == REPLACED
    return replaces_an_owner and not str(event.about[1]).startswith(MANAGED_RESOURCES)


def _follow_names(plan: Plan, event: Event, mention: Mention) -> None:
    if plan.deleted:
        for name in names_in(event):
            if name in plan.deleted and plan.deleted[name] is None:
                plan.deleted[name] = mention
    if isinstance(event, DELETIONS):
        plan.deleted[place_of(event)] = None
        plan.created.pop(place_of(event), None)
    elif isinstance(event, CREATIONS):
        plan.created[place_of(event)] = mention


async def _find_ownerships(store: Store, app: str, items: list[Item], position: int) -> None:
    owned: list[tuple[Item, Place, Place]] = [
        (item, (LinkedTopic, item.target.resource), (Owner, (scope, item.target.subject)))
        for item in items
        if isinstance(item.target, EntryRule) and item.target.protected and (scope := scope_of(item.target.resource))
    ]
    then = await facts_at(store, app, [place for _, *places in owned for place in places], position)
    for item, link_place, ownership in owned:
        link = then[link_place]
        if isinstance(link, LinkedTopic) and link.creator != item.target.subject and then[ownership] is not None:
            item.ownership = ownership


def _in_turn(items: list[Item], ended_alone: set[int]) -> Steps[Item]:
    """A manager that comes back is no item of its own, so that no part ends between it and its resource."""
    managers: dict[str | None, Fact] = {}
    others: list[Item] = []
    for chunk in chunks(items):
        for item in chunk:
            if AGGREGATES[item.kind].MANAGES and not item.replaces and can_return(item.kind):
                managers[item.undoes.resource] = item.target
            else:
                others.append(item)
        yield None
    for chunk in chunks(others if managers or ended_alone else ()):
        for item in chunk:
            if item.kind is CreatedResource:
                item.manager = managers.get(item.undoes.resource)
            elif not item.replaces and can_return(item.kind):
                item.returns = item.undoes.resource in managers or item.undoes.position in ended_alone
        yield None
    yield from (yield from ordered(others, Item.turn))
