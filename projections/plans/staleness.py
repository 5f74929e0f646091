"""A plan's ID, and whether the log has overtaken the plan."""

import hashlib
import re
from collections.abc import Iterable

from grantlog.domain.event import Event
from grantlog.domain.origin import FromFile, was_decided
from grantlog.domain.refusals import Conflict, Invalid, Overloaded
from grantlog.domain.transaction import Transaction
from grantlog.storage.store import Store
from projections.past.log_ranges import pages
from projections.plans.wanted import SCHEMA, Wanted
from projections.views.places import place_of

_ID = re.compile(r"([0-9]{1,18})-[0-9a-f]{16}")


class StalePlan(Conflict):
    code = "plan_stale"

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; plan again")


def plan_id(wanted: Wanted, position: int) -> str:
    """It names a file's content and the position at which that was planned, so no node has to keep a plan."""
    return f"{position}-{hashlib.sha256(wanted.digest + str(position).encode()).hexdigest()[:16]}"


class Watch:
    """Reads the log from a plan's position on, and raises `StalePlan` at a change to what the file has or manages.

    Up to `began` it passes over the plan's own events: those are from an apply that was interrupted. Any that come
    later, and not from this apply, are from one that races it.
    """

    def __init__(self, wanted: Wanted, plan: str, began: int) -> None:
        if (parsed := _ID.fullmatch(plan)) is None:
            raise Invalid("plan", "must be the `id` of a plan")
        self.read_to = int(parsed[1])
        if self.read_to > began or plan != plan_id(wanted, self.read_to):
            raise StalePlan("this plan was made from another file, or for another app")
        self._wanted, self._plan, self._began = wanted, plan, began

    async def read(self, store: Store, app: str, until: int) -> None:
        async for records in pages(store, app, self.read_to, until):
            self._check(record.event() for record in records)
        self.read_to = max(self.read_to, until)

    def finish(self, tx: Transaction) -> None:
        """Under the append lock, check what has come since the last `read`."""
        if (missed := tx.missed_since(self.read_to)) is None:
            raise Overloaded("the log grew too fast for later changes to be ruled out; send the request again")
        self._check(missed)

    def _check(self, events: Iterable[Event]) -> None:
        wanted = self._wanted
        for event in events:
            if not isinstance(event, FromFile) or not was_decided(event):
                continue
            if event.plan == self._plan and event.position <= self._began:
                continue
            if event.rules_file == wanted.origin.file or (place := place_of(event)) in wanted.facts or place == SCHEMA:
                what = " ".join(filter(None, (event.TOPIC, *event.about)))
                raise StalePlan(
                    f"the app has changed since the plan: {what} at position {event.position}, by {event.actor}"
                )
