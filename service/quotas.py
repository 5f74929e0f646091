"""What the operator lets one app use of a node: the keys under `apps.<id>.quotas`."""

import math
from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec

from grantlog.domain.callers import SYSTEM
from grantlog.domain.refusals import Overloaded
from grantlog.domain.transaction import Transaction
from projections.impact.narrowing import may_narrow
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from projections.views.tables import Table
from service.config import AppSection, Config

T = TypeVar("T")

Amount = Annotated[int, msgspec.Meta(ge=1, le=2**53)]


class Quota(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    checks_per_second: Amount | None = None
    events_per_second: Amount | None = None
    rules: Amount | None = None
    streams: Annotated[int, msgspec.Meta(ge=0)] | None = None


class QuotasSection(AppSection, frozen=True):
    quotas: Quota = Quota()


class QuotaExceeded(Overloaded):
    code = "quota_exceeded"

    def __init__(self, amount: int, what: str, retry_after: float = 60) -> None:
        super().__init__(f"this app's quota is {amount:,} {what}")
        self.retry_after = math.ceil(retry_after)


class _Rate:
    """It saves up a second's worth. A batch needs only one to be left, and what it overdraws is waited for."""

    def __init__(self, per_second: int, what: str, clock: Callable[[], float]) -> None:
        self._per_second, self._what, self._clock = per_second, what, clock
        self._left, self._at = float(per_second), -math.inf

    def refusal(self) -> QuotaExceeded | None:
        now = self._clock()
        self._left = min(self._left + max(now - self._at, 0) * self._per_second, self._per_second)
        self._at = now
        if self._left >= 1:
            return None
        return QuotaExceeded(self._per_second, f"{self._what} a second", (1 - self._left) / self._per_second)

    def use(self, amount: int) -> None:
        self._left -= amount


class Quotas:
    """A node's is `node.quotas`. Rates and streams are counted by each process for itself."""

    def __init__(self, config: Config, views: Views, clock: Callable[[], float]) -> None:
        self._views = views
        self._quotas = quotas = {app: it.quotas for app, it in config.sections(QuotasSection).items()}
        self.on_checks = {
            app: _Rate(it.checks_per_second, "checks", clock) for app, it in quotas.items() if it.checks_per_second
        }
        self._on_events = {
            app: _Rate(it.events_per_second, "events", clock) for app, it in quotas.items() if it.events_per_second
        }
        self.on_commands = {app: self.within for app, it in quotas.items() if it.events_per_second or it.rules}
        """For `Writer.wrappers`."""

    def admit_checks(self, app: str, count: int = 1) -> None:
        """Raises `QuotaExceeded`. Call it once the caller is known, so that no stranger can use the quota up."""
        if (rate := self.on_checks.get(app)) is not None:
            if refusal := rate.refusal():
                raise refusal
            rate.use(count)

    def add_checks(self, app: str, count: int) -> None:
        """More, of a request that has been admitted."""
        if (rate := self.on_checks.get(app)) is not None:
            rate.use(count)

    def admit_stream(self, app: str, open_already: int) -> None:
        if (most := self._quotas.get(app, Quota()).streams) is not None and open_already >= most:
            raise QuotaExceeded(most, "streams", 5)

    def within(self, work: Callable[[Transaction], T], tx: Transaction) -> T:
        """Run it, and raise `QuotaExceeded` if it passes a quota. Whatever may take access away always passes."""
        if tx.caller is SYSTEM:
            return work(tx)
        (mark, events, _), before = tx.savepoint(), _rules_in(self._views.apps.get(tx.app))
        result = work(tx)
        if (appended := len(tx.events) - events) <= 0:
            return result
        app, rate, most = self._views.apps[tx.app], self._on_events.get(tx.app), self._quotas[tx.app].rules
        refusal = None if rate is None else rate.refusal()
        if most is not None and _rules_in(app) > max(most, before):
            refusal = QuotaExceeded(most, "rules and memberships")
        if refusal is not None:
            assert self._views.journal.undo is not None
            for table, key, old in self._views.journal.undo[mark:]:
                if isinstance(table, Table) and may_narrow(app, old, table.get(key)):
                    break
                tx.pause()
            else:
                raise refusal
        if rate is not None and refusal is None:
            rate.use(appended)
        return result


def _rules_in(app: AppView | None) -> int:
    return 0 if app is None else app.grants.size + app.denies.size + app.entries.size + app.members.size
