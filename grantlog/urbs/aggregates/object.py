"""An Urbs product, module, setting or label. Its owners are the entries of the resource of the same name."""

from typing import Any, ClassVar

from msgspec.structs import replace

from grantlog import names
from grantlog.aggregates.entry import EntryRule, owners_of
from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact, Facts
from grantlog.domain.refusals import Conflict, Invalid, NotFound
from grantlog.timekeeping.clock import format_deadline, format_time, read_deadline, read_time
from grantlog.urbs.aggregates.viewer import ViewerRemoved
from grantlog.urbs.names import RESOURCE_TYPES, Address

MOST_OWNERS = 9
CLEANUP = "cleanup"
"""The `cause` with which a cleanup ends assignments, releases and rules."""


class ObjectExists(Conflict):
    code = "urbs_object_exists"


class ObjectManaged(Conflict):
    code = "urbs_object_managed"


class ObjectNotFound(NotFound):
    code = "urbs_object_not_found"


class ObjectOnline(Conflict):
    code = "urbs_object_online"


class LastOwner(Conflict):
    code = "last_owner"

    def __init__(self, resource: str) -> None:
        super().__init__(
            f"this user is the only owner of {resource}; give that another owner or take it offline,"
            " or suspend the user meanwhile"
        )


class CatalogItem(Fact, frozen=True):
    INDEXED = ("resource", "siblings")

    resource: str
    desc: str
    channels: tuple[str, ...]
    clients: tuple[str, ...]
    values: tuple[str, ...]
    created: float
    updated: float
    position: int
    release: int = 0
    """The number of its latest release."""
    retired: float | None = None

    @property
    def key(self) -> str:
        return self.resource

    @property
    def address(self) -> Address:
        return Address.of(self.resource)

    @property
    def siblings(self) -> tuple[str, tuple[str, ...]]:
        """Its kind and its parent's path."""
        kind, path = self.address
        return kind, path[:-1]

    @property
    def details(self) -> dict[str, Any]:
        """As its events hold them."""
        lists = {"channels": list(self.channels), "clients": list(self.clients), "values": list(self.values)}
        return {"desc": self.desc, **lists}

    def check_value(self, value: str) -> None:
        if value and value not in self.values:
            raise Invalid("value", "is not one of this setting's values")


def existing(items: Facts[CatalogItem], address: Address) -> CatalogItem:
    item = items.get(address.resource)
    if item is None:
        raise ObjectNotFound(f"there is no such {address.kind}")
    return item


def online(items: Facts[CatalogItem], address: Address) -> CatalogItem:
    """Raises `ObjectNotFound` also if it has been retired."""
    item = existing(items, address)
    if item.retired is not None:
        raise ObjectNotFound(f"this {address.kind} is offline")
    return item


def children(items: Facts[CatalogItem], parent: Address) -> list[CatalogItem]:
    """Oldest first."""
    kinds = {"product": ("module", "label"), "module": ("setting",)}.get(parent.kind, ())
    found = [item for kind in kinds for item in items.find("siblings", (kind, parent.path))]
    return sorted(found, key=lambda item: item.position)


def descendants(items: Facts[CatalogItem], parent: Address) -> list[CatalogItem]:
    """Each comes after everything below it."""
    return [each for child in children(items, parent) for each in (*descendants(items, child.address), child)]


def owned_by(app: FactSource, subject: str) -> list[CatalogItem]:
    items, held = app.facts(CatalogItem), app.facts(EntryRule).find("subject", subject)
    owned = [item for entry in held if entry.action == names.OWNER_ACTION and (item := items.get(entry.resource))]
    return sorted(owned, key=lambda item: item.position)


class ObjectEvent(Event):
    FACT: ClassVar = CatalogItem
    resource: str

    @property
    def key(self) -> str:
        return self.resource

    @property
    def about(self) -> tuple[None, str]:
        return None, self.resource


class _Described(ObjectEvent):
    desc: str
    channels: list[str]
    clients: list[str]
    values: list[str]

    def _details(self) -> dict[str, Any]:
        lists = {"channels": tuple(self.channels), "clients": tuple(self.clients), "values": tuple(self.values)}
        return {"desc": self.desc, "updated": self.timestamp.timestamp(), **lists}


class ObjectCreated(_Described):
    """An Urbs product, module, setting or label was created. Its resource and its owners' entries follow."""

    TOPIC = "urbs.object_created"

    def evolve(self, before: None) -> CatalogItem:
        return CatalogItem(self.resource, created=self.timestamp.timestamp(), position=self.position, **self._details())


class ObjectUpdated(_Described):
    """An Urbs object now has this description, and these channels, clients and values."""

    TOPIC = "urbs.object_updated"

    def evolve(self, before: CatalogItem) -> CatalogItem:
        return replace(before, **self._details())


class ReleaseNumbered(ObjectEvent):
    """A setting or label used up this release number, for the assignment or rule that follows."""

    TOPIC = "urbs.release_numbered"
    release: int

    def evolve(self, before: CatalogItem) -> CatalogItem:
        return replace(before, release=self.release)


class ObjectRetired(ObjectEvent):
    """An Urbs object went offline for good. No user has it any more, and its name stays taken."""

    TOPIC = "urbs.object_retired"

    def evolve(self, before: CatalogItem) -> CatalogItem:
        return replace(before, retired=self.timestamp.timestamp(), updated=self.timestamp.timestamp())


class ObjectCleaned(ObjectEvent):
    """A setting or label was taken from everyone. Its rules, assignments and releases ended just before."""

    TOPIC = "urbs.object_cleaned"

    def evolve(self, before: CatalogItem) -> CatalogItem:
        return before


class ObjectRestored(_Described):
    """An undo brought back the Urbs object that was created at the position `origin`. Its resource follows."""

    TOPIC = "urbs.object_restored"
    origin: int
    release: int
    created_at: str
    updated_at: str
    retired_at: str | None

    def evolve(self, before: None) -> CatalogItem:
        item = CatalogItem(self.resource, created=read_time(self.created_at), position=self.origin, **self._details())
        return replace(
            item, updated=read_time(self.updated_at), release=self.release, retired=read_deadline(self.retired_at)
        )


class ObjectDeleted(ObjectEvent):
    """A label was deleted, or any Urbs object with its product. Its assignments, rules and entries end next."""

    TOPIC = "urbs.object_deleted"

    def evolve(self, before: CatalogItem) -> None:
        return None


class UrbsObject(Aggregate):
    FACT = CatalogItem
    EVENTS = (
        ObjectCreated,
        ObjectUpdated,
        ReleaseNumbered,
        ObjectRetired,
        ObjectCleaned,
        ObjectDeleted,
        ObjectRestored,
    )
    RESOURCE_FIELDS = ("resource",)
    MANAGES = RESOURCE_TYPES
    OWNERS_LEAVE_BY = (ViewerRemoved,)

    @classmethod
    def check_subject_deletion(cls, app: FactSource, subject: str) -> None:
        """An object that is online never loses its last owner."""
        for item in owned_by(app, subject):
            if item.retired is None and owners_of(app.facts(EntryRule), item.resource) == [subject]:
                raise LastOwner(item.resource)

    @classmethod
    def check_owners(cls, app: FactSource, resource: str, owners: list[str]) -> None:
        if (item := app.facts(CatalogItem).get(resource)) is None:
            return
        fewest = 1 if item.retired is None else 0
        if not fewest <= len(owners) <= MOST_OWNERS or not all(owner.startswith("user:") for owner in owners):
            raise Invalid("owners", f"an Urbs object is owned by 1 to {MOST_OWNERS} users")

    def create(self, **details: Any) -> None:
        """Of `desc`, `channels`, `clients` and `values`, those left out are empty."""
        if self.state is not None:
            raise ObjectExists(f"a {self.state.address.kind} with this name exists", field="name")
        self.record(
            ObjectCreated, resource=self.key, **{"desc": "", "channels": [], "clients": [], "values": []} | details
        )

    def update(self, **changes: Any) -> None:
        """Replace any of `desc`, `channels`, `clients` and `values`."""
        now = self.state.details
        if now | changes != now:
            self.record(ObjectUpdated, resource=self.key, **now | changes)

    def next_release(self) -> int:
        release: int = self.state.release + 1
        self.record(ReleaseNumbered, resource=self.key, release=release)
        return release

    def retire(self) -> None:
        if self.state.retired is None:
            self.record(ObjectRetired, resource=self.key)

    def clean(self) -> None:
        self.record(ObjectCleaned, resource=self.key)

    def delete(self) -> None:
        self.record(ObjectDeleted, resource=self.key)

    def bring_back(self, app: FactSource, item: CatalogItem) -> None:
        """Only under the parent that it had. If that has gone offline since, so has this."""
        if self.state is not None:
            raise ObjectExists(f"another {item.address.kind} has this name now")
        retired = item.retired
        if (above := item.address.parent) is not None:
            parent = app.facts(CatalogItem).get(above.resource)
            if parent is None or parent.position > item.position:
                raise ObjectNotFound(f"the {above.kind} that it was in has been deleted")
            retired = retired or parent.retired
        self.record(
            ObjectRestored,
            resource=self.key,
            origin=item.position,
            release=item.release,
            created_at=format_time(item.created),
            updated_at=format_time(item.updated),
            retired_at=format_deadline(retired),
            **item.details,
        )

    def end(self, cause: str) -> None:
        """Deleting the resource alone would leave the object without owners."""
        raise ObjectManaged("is an Urbs object; take it offline, or delete its product, through Urbs", field="resource")
