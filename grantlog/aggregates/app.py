"""An app: one tenant, its secret, its settings and its enforcement trigger."""

from typing import Any, ClassVar, Literal

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, NotFound

Dialect = Literal["yunba", "kii", "dotide", "easemob", "urbs", "openfga"]
Recorded = Literal["off", "denied", "all"]

UPDATABLE = ("dialects", "open_registration", "origins", "refresh_tokens", "profiles")
"""The settings that `app.updated` holds."""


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
    origins: tuple[str, ...] = ()
    """The web origins whose pages may call its dialects."""
    refresh_tokens: bool = False
    profiles: bool = False
    """Whether what users and things say about themselves is kept, and so enters the log for good."""
    decisions: str = "denied"
    """Which of its decisions are `Recorded`."""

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
    class_version: ClassVar = 2
    dialects: list[str] | None
    open_registration: bool
    origins: list[str]
    refresh_tokens: bool
    profiles: bool

    @staticmethod
    def upcast_v1_v2(state: dict[str, Any]) -> None:
        state.update(origins=[], refresh_tokens=False, profiles=False)

    def evolve(self, before: AppSettings) -> AppSettings:
        return replace(before, **{name: _as(tuple, getattr(self, name)) for name in UPDATABLE})


def _as(sequence: type, value: object) -> object:
    """A fact has tuples where its event has lists."""
    return sequence(value) if isinstance(value, list | tuple) else value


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


class DecisionsChanged(AppEvent):
    """From here on the decision log keeps none of the app's decisions (`off`), the `denied` ones, or `all`."""

    TOPIC = "decisions.changed"
    decisions: str

    def evolve(self, before: AppSettings) -> AppSettings:
        return replace(before, decisions=self.decisions)


class App(Aggregate):
    FACT = AppSettings
    EVENTS = (AppCreated, AppUpdated, SecretRotated, TriggerChanged, DecisionsChanged)

    def create(self, secret_id: str, org: str | None, **flags: bool) -> None:
        if self.state is not None:
            raise AppExists("an app with this ID exists", field="id")
        self.record(AppCreated, secret_id=secret_id, org=org, **flags)

    def update(self, **settings: object) -> None:
        """Change these of the `UPDATABLE` settings. The event holds them all, so the last one tells the whole state."""
        wanted = replace(self.state, **{name: _as(tuple, value) for name, value in settings.items()})
        if wanted != self.state:
            self.record(AppUpdated, **{name: _as(list, getattr(wanted, name)) for name in UPDATABLE})

    def rotate_secret(self, secret_id: str) -> None:
        self.record(SecretRotated, secret_id=secret_id)

    def set_trigger(self, enabled: bool) -> None:
        if self.state.trigger != enabled:
            self.record(TriggerChanged, enabled=enabled)

    def set_decisions(self, decisions: str) -> None:
        if self.state.decisions != decisions:
            self.record(DecisionsChanged, decisions=decisions)
