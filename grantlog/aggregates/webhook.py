"""A webhook: where an app's events are sent, and what operators have asked of that delivery.

One that the configuration declares has no settings here, but is paused, replayed and skipped like any other.
"""

from collections.abc import Sequence
from typing import ClassVar, Literal

import msgspec
from msgspec.structs import asdict, replace

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, NotFound
from grantlog.timekeeping.clock import read_deadline

Format = Literal["cloudevents", "urbs", "urbs-console"]
PauseCause = Literal["operator", "gone", "exhausted"]


class WebhookNotFound(NotFound):
    code = "webhook_not_found"

    def __init__(self) -> None:
        super().__init__("there is no such webhook")


class WebhookDeclared(Conflict):
    code = "webhook_declared"

    def __init__(self) -> None:
        super().__init__("this webhook is declared in the configuration file; change it there")


class WebhookSettings(msgspec.Struct, frozen=True):
    origin: str
    url_id: str
    """Any part of a URL after its origin may be a credential, so the whole is kept as a secret of this name."""
    events: tuple[str, ...]
    resource_prefix: str | None
    format: Format
    batch: int | None
    description: str | None


class WebhookState(Fact, frozen=True):
    id: str
    position: int = 0
    """Of its last change."""
    settings: WebhookSettings | None = None
    secret_id: str | None = None
    old_secret_id: str | None = None
    old_secret_until: float | None = None
    paused: PauseCause | None = None
    rewound: tuple[int, int] | None = None
    """The position of the event that last placed the cursor, and where it placed it."""
    skipped: int = 0
    header_names: tuple[str, ...] = ()
    headers_id: str | None = None
    """The secret that holds its own headers, as a JSON object."""

    @property
    def key(self) -> str:
        return self.id

    @property
    def secrets(self) -> tuple[str, ...]:
        names = self.settings and self.settings.url_id, self.secret_id, self.old_secret_id, self.headers_id
        return tuple(name for name in names if isinstance(name, str))


class WebhookEvent(Event):
    FACT: ClassVar = WebhookState
    id: str

    @property
    def key(self) -> str:
        return self.id

    @property
    def about(self) -> tuple[str, None]:
        return f"webhook:{self.id}", None

    def _changed(self, before: WebhookState | None, **changes: object) -> WebhookState:
        return replace(before or WebhookState(self.id), position=self.position, **changes)


class _WithSettings(WebhookEvent):
    origin: str
    url_id: str
    events: list[str]
    resource_prefix: str | None
    format: Format
    batch: int | None
    description: str | None

    @property
    def settings(self) -> WebhookSettings:
        rest = self.resource_prefix, self.format, self.batch, self.description
        return WebhookSettings(self.origin, self.url_id, tuple(self.events), *rest)


class WebhookCreated(_WithSettings):
    """A webhook is sent the events that follow position `after`. Of its URL, only the `origin` is recorded."""

    TOPIC = "webhook.created"
    secret_id: str
    after: int

    def evolve(self, before: None) -> WebhookState:
        rewound = self.position, self.after
        return self._changed(before, settings=self.settings, secret_id=self.secret_id, rewound=rewound)


class WebhookUpdated(_WithSettings):
    """A webhook now has these settings, and keeps its place. A new `url_id` means that a URL was given."""

    TOPIC = "webhook.updated"

    def evolve(self, before: WebhookState) -> WebhookState:
        if before.settings is not None and before.settings.origin != self.origin:
            # So that no state, even between the events of one request, pairs a host with another's headers.
            before = replace(before, header_names=(), headers_id=None)
        return self._changed(before, settings=self.settings)


class WebhookHeadersSet(WebhookEvent):
    """A webhook's calls carry headers of these `names`, in place of any before. Their values are not recorded."""

    TOPIC = "webhook.headers_set"
    names: list[str]
    headers_id: str | None

    def evolve(self, before: WebhookState) -> WebhookState:
        return self._changed(before, header_names=tuple(self.names), headers_id=self.headers_id)


class WebhookSecretRotated(WebhookEvent):
    """A webhook has a new signing secret. The one before also signs until `overlap_until`, if that is set."""

    TOPIC = "webhook.secret_rotated"
    secret_id: str
    overlap_until: str | None

    def evolve(self, before: WebhookState) -> WebhookState:
        until = read_deadline(self.overlap_until)
        old = None if until is None else before.secret_id
        return self._changed(before, secret_id=self.secret_id, old_secret_id=old, old_secret_until=until)


class WebhookPaused(WebhookEvent):
    """Delivery stopped and keeps its place: an `operator` asked, the receiver is `gone`, or retries are `exhausted`."""

    TOPIC = "webhook.paused"
    cause: PauseCause

    def evolve(self, before: WebhookState | None) -> WebhookState:
        return self._changed(before, paused=self.cause)


class WebhookResumed(WebhookEvent):
    """Delivery goes on from where it stopped, without waiting for the next retry."""

    TOPIC = "webhook.resumed"

    def evolve(self, before: WebhookState | None) -> WebhookState:
        return self._changed(before, paused=None)


class WebhookReplayed(WebhookEvent):
    """The events that follow position `after` are sent again."""

    TOPIC = "webhook.replayed"
    after: int

    def evolve(self, before: WebhookState | None) -> WebhookState:
        return self._changed(before, rewound=(self.position, self.after), skipped=0)


class WebhookSkipped(WebhookEvent):
    """An operator passed over the event at position `skipped`, which was the next to be sent."""

    TOPIC = "webhook.skipped"
    skipped: int

    def evolve(self, before: WebhookState | None) -> WebhookState:
        return self._changed(before, skipped=self.skipped)


class WebhookTested(WebhookEvent):
    """A test event. The webhook that it names is sent it whatever its filters say."""

    TOPIC = "webhook.tested"

    def evolve(self, before: WebhookState | None) -> WebhookState | None:
        return before


class WebhookDeleted(WebhookEvent):
    """A webhook is gone, and is sent nothing more."""

    TOPIC = "webhook.deleted"

    def evolve(self, before: WebhookState) -> None:
        return None


class Webhook(Aggregate):
    FACT = WebhookState
    EVENTS = (
        WebhookCreated,
        WebhookUpdated,
        WebhookHeadersSet,
        WebhookSecretRotated,
        WebhookPaused,
        WebhookResumed,
        WebhookReplayed,
        WebhookSkipped,
        WebhookTested,
        WebhookDeleted,
    )

    def create(self, settings: WebhookSettings, secret_id: str, after: int) -> None:
        self.record(WebhookCreated, id=self.key, secret_id=secret_id, after=after, **_fields(settings))

    def update(self, settings: WebhookSettings) -> None:
        if settings != self.state.settings:
            self.record(WebhookUpdated, id=self.key, **_fields(settings))

    def set_headers(self, names: Sequence[str], headers_id: str | None) -> None:
        self.record(WebhookHeadersSet, id=self.key, names=list(names), headers_id=headers_id)

    def rotate_secret(self, secret_id: str, overlap_until: str | None) -> None:
        self.record(WebhookSecretRotated, id=self.key, secret_id=secret_id, overlap_until=overlap_until)

    def pause(self, cause: PauseCause) -> None:
        if self.state is None or self.state.paused is None:
            self.record(WebhookPaused, id=self.key, cause=cause)

    def resume(self) -> None:
        self.record(WebhookResumed, id=self.key)

    def replay(self, after: int) -> None:
        self.record(WebhookReplayed, id=self.key, after=after)

    def skip(self, position: int) -> None:
        self.record(WebhookSkipped, id=self.key, skipped=position)

    def test(self) -> None:
        self.record(WebhookTested, id=self.key)

    def delete(self) -> None:
        self.record(WebhookDeleted, id=self.key)


def _fields(settings: WebhookSettings) -> dict[str, object]:
    return {**asdict(settings), "events": list(settings.events)}
