"""An app: one tenant, its secret and its enforcement trigger."""

from typing import ClassVar

from msgspec.structs import replace

from grantlog.aggregate import Aggregate
from grantlog.events import Event
from grantlog.facts import Fact
from grantlog.refusals import Conflict, NotFound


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

    def create(self, secret_id: str, org: str | None, **flags: bool) -> None:
        if self.state is not None:
            raise AppExists("an app with this ID exists", field="id")
        self.record(AppCreated, secret_id=secret_id, org=org, **flags)

    def rotate_secret(self, secret_id: str) -> None:
        self.record(SecretRotated, secret_id=secret_id)

    def set_trigger(self, enabled: bool) -> None:
        if self.state.trigger != enabled:
            self.record(TriggerChanged, enabled=enabled)
