"""What undoing a stretch of the log has to put back. It is worked out from the log alone."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource, ResourceCreated, ResourceDeleted
from grantlog.aggregates.subject import Registration, SubjectDeleted, SubjectRegistered
from grantlog.aggregates.topic_link import LinkedTopic
from grantlog.events import AGGREGATES, Event
from grantlog.facts import Fact
from grantlog.names import OWNER_ACTION
from grantlog.refusals import NotFound
from grantlog.scopes import scope_of
from grantlog.store import Store
from projections.changes import Place, facts_at, pages, place_of
from projections.steps import Steps, chunks, collect, ordered

DELETIONS = (SubjectDeleted, ResourceDeleted)
CREATIONS = (SubjectRegistered, ResourceCreated)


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


class Item(msgspec.Struct, gc=False):
    """One fact to put back as `target`, which is None if it is to go. `undoes` is the last event that changed it."""

    kind: type[Fact]
    key: Hashable
    target: Any
    undoes: Mention

    @property
    def place(self) -> Place:
        return self.kind, self.key

    @property
    def ownership(self) -> Place | None:
        """The ownership of a thing or group on which an owner's entry for one of its topics may rest."""
        if isinstance(self.target, EntryRule) and self.target.protected and (scope := scope_of(self.target.resource)):
            return Owner, (scope, self.target.subject)
        return None

    def names(self) -> Iterator[Place]:
        """The subjects and resources that its target is about. It would have ended with any of them."""
        if self.target is not None:
            aggregate = AGGREGATES[self.kind]
            yield from ((Registration, it) for name in aggregate.SUBJECT_FIELDS if (it := getattr(self.target, name)))
            yield from ((CreatedResource, getattr(self.target, name)) for name in aggregate.RESOURCE_FIELDS)
            if self.kind in (Registration, CreatedResource):
                yield self.place


@dataclass
class Plan:
    items: list[Item] = field(default_factory=list)
    """What takes access away comes before what gives it."""
    deleted: dict[Place, Mention | None] = field(default_factory=dict)
    """The names that the stretch deleted, each with the event in it that then used the name again."""
    owners: dict[str, list[str]] = field(default_factory=dict)
    """Of the resources to create again."""


def content(fact: Fact | None) -> object:
    """The part of a fact that undo can put back."""
    match fact:
        case GrantRule():
            return frozenset(fact.actions), fact.expires_at, fact.ignore_case, fact.note
        case EntryRule():
            return fact.protected
        case Member() | Owner():
            return True
        case LinkedTopic():
            return fact.scope, fact.creator
        case CreatedResource():
            return fact.tags, fact.attributes
        case Registration():
            return fact.attributes
        case AppSettings():
            return fact.trigger
    return fact


def secrets_of(fact: Fact | None) -> tuple[str, ...]:
    return () if fact is None else fact.secrets


async def end_of_transaction(store: Store, app: str, transaction: int, head: int) -> int:
    """The position of its last event. Raises `TransactionNotFound`."""
    first = await store.read(app, transaction - 1, 1, min(transaction, head))
    if not first:
        raise TransactionNotFound("this app has no event at this position", field="transaction")
    if (whole := first[0].event().transaction) != transaction:
        raise TransactionNotFound(f"this position is part of transaction {whole}", field="transaction")
    end = transaction
    async for records in pages(store, app, transaction, head):
        for record in records:
            if record.event().transaction != transaction:
                return end
            end = record.position
    return end


async def plan_undo(store: Store, app: str, since: int, until: int) -> Plan:
    """For the events with `since < position <= until`. The same stretch always gives the same plan."""
    plan = Plan()
    last: dict[Place, Mention] = {}
    async for records in pages(store, app, since, until):
        for event in (record.event() for record in records):
            last[place := place_of(event)] = Mention.of(event)
            if isinstance(event, DELETIONS):
                plan.deleted[place] = None
            elif isinstance(event, CREATIONS) and place in plan.deleted:
                plan.deleted[place] = last[place]
    items = []
    for places in chunks(last, 250):
        before, after = await facts_at(store, app, places, since), await facts_at(store, app, places, until)
        for place in places:
            target, left = before[place], after[place]
            if (content(target), secrets_of(target)) != (content(left), secrets_of(left)):
                items.append(Item(*place, target, last[place]))
                if isinstance(target, EntryRule) and target.action == OWNER_ACTION:
                    plan.owners.setdefault(target.resource, []).append(target.subject)
    plan.items = await collect(_in_turn(items))
    return plan


def _in_turn(items: list[Item]) -> Steps[Item]:
    yield from (yield from ordered(items, _turn))


def _turn(item: Item) -> tuple[int, str, bool]:
    """A resource goes just after its rules, and comes back just before them. Memberships come back last."""
    is_resource, resource = item.kind is CreatedResource, item.undoes.resource or ""
    if item.target is None:
        return 1, resource, is_resource
    if item.kind is AppSettings:
        return 0 if item.target.trigger else 5, "", False
    return {Registration: 2, Member: 4, Owner: 4}.get(item.kind, 3), resource, not is_resource
