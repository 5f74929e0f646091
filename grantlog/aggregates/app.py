"""An app: one tenant, its secret, its settings and its enforcement trigger."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, NotFound

Dialect = Literal["yunba", "kii", "dotide", "easemob", "urbs"]


class AppExists(Conflict):
    code = "app_exists"


class AppNotFound(NotFound):
    code = "app_not_found"

    def __init__(self) -> None:
        super().__init__("there is no such app")


class AppSettings(Fact, frozen=True):
    secret_id: str
    trigger: bool
    org: str | None
    open_registration: bool
    presence_suffix: bool
    created: float
    dialects: tuple[str, ...] | None = None
    """The only dialects that it serves, or None if it has not said."""

    @property
    def key(self) -> None:
        return None

    @property
    def secrets(self) -> tuple[str, ...]:
        return (self.secret_id,)


class AppEvent(Event):
    FACT: ClassVar = AppSettings

    @property
    def key(self) -> None:
        return None


class AppCreated(AppEvent):
    """An app came into being."""

    TOPIC = "app.created"
    secret_id: str
    trigger: bool
    org: str | None
    open_registration: bool
    presence_suffix: bool

    def evolve(self, before: None) -> AppSettings:
        flags = self.open_registration, self.presence_suffix
        return AppSettings(self.secret_id, self.trigger, self.org, *flags, self.timestamp.timestamp())


class AppUpdated(AppEvent):
    """The app now has these settings, changed or not. `dialects` is null where they are not stated."""

    TOPIC = "app.updated"
    dialects: list[str] | None
    open_registration: bool

    def evolve(self, before: AppSettings) -> AppSettings:
        dialects = None if self.dialects is None else tuple(self.dialects)
        return replace(before, dialects=dialects, open_registration=self.open_registration)


class SecretRotated(AppEvent):
    """The app has a new secret, and the old one no longer works."""

    TOPIC = "app.secret_rotated"
    secret_id: str

    def evolve(self, before: AppSettings) -> AppSettings:
        return replace(before, secret_id=self.secret_id)


class TriggerChanged(AppEvent):
    """Enforcement of topic and alias actions was switched on or off."""

    TOPIC = "trigger.changed"
    enabled: bool

    def evolve(self, before: AppSettings) -> AppSettings:
        return replace(before, trigger=self.enabled)


class App(Aggregate):
    FACT = AppSettings
    EVENTS = (AppCreated, AppUpdated, SecretRotated, TriggerChanged)

    def create(self, secret_id: str, org: str | None, **flags: bool) -> None:
        if self.state is not None:
            raise AppExists("an app with this ID exists", field="id")
        self.record(AppCreated, secret_id=secret_id, org=org, **flags)

    def update(
        self, *, dialects: Sequence[str] | UnsetType | None = UNSET, open_registration: bool | UnsetType = UNSET
    ) -> None:
        """Change the settings that are given. The event holds them all, so the last one tells the whole state."""
        wanted = self.state
        if dialects is not UNSET:
            wanted = replace(wanted, dialects=None if dialects is None else tuple(dialects))
        if open_registration is not UNSET:
            wanted = replace(wanted, open_registration=open_registration)
        if wanted != self.state:
            stated = None if wanted.dialects is None else list(wanted.dialects)
            self.record(AppUpdated, dialects=stated, open_registration=wanted.open_registration)

    def rotate_secret(self, secret_id: str) -> None:
        self.record(SecretRotated, secret_id=secret_id)

    def set_trigger(self, enabled: bool) -> None:
        if self.state.trigger != enabled:
            self.record(TriggerChanged, enabled=enabled)
