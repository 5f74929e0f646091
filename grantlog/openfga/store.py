"""An app that was made as a store of OpenFGA's: its name, its making and its deletion."""

import re
from typing import ClassVar

from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Invalid
from grantlog.openfga.refusals import StoreInUse

_NAME = re.compile(r"[a-zA-Z0-9 ./^_&@-]{3,64}")


class StoreName(Fact, frozen=True):
    name: str

    @property
    def key(self) -> None:
        return None


class StoreCreated(Event):
    """The app was made through OpenFGA's API, as a store of this name."""

    TOPIC = "openfga.store_created"
    FACT: ClassVar = StoreName
    name: str

    @property
    def key(self) -> None:
        return None

    def evolve(self, before: None) -> StoreName:
        return StoreName(self.name)


class OpenFgaStore(Aggregate):
    FACT = StoreName
    EVENTS = (StoreCreated,)

    def create(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise Invalid("name", "must be 3 to 64 letters, digits, spaces or any of . - / ^ _ & @")
        self.record(StoreCreated, name=name)


def is_deleted(app: FactSource) -> bool:
    """A store is deleted by closing this dialect, which undo can put back."""
    settings = app.facts(AppSettings).get(None)
    is_closed = settings is not None and settings.dialects is not None and "openfga" not in settings.dialects
    return is_closed and app.facts(StoreName).get(None) is not None


def require_only_a_store(app: FactSource) -> None:
    """Deleting a store takes its schema away. Other rules would go on allowing, with no `but not` to hold them."""
    if app.facts(StoreName).get(None) is None:
        raise StoreInUse("this app was not made as a store; to close it to this API, change its `dialects`")
    if app.facts(GrantRule).size or any(True for _ in app.facts(EntryRule).distinct("subject")):
        raise StoreInUse("this app also has grants or plain ACL entries, which would outlast the store; remove them")
