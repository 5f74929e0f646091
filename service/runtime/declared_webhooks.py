"""`apps.<id>.webhooks` in the YAML file."""

import msgspec

from grantlog import names
from grantlog.aggregates.webhook import Format
from grantlog.commands.webhooks import ID_PREFIX
from grantlog.domain.refusals import Invalid
from hooks.webhooks.endpoint import Subscription, Target, parse_url, signing_secret
from hooks.webhooks.formats import Formats
from hooks.webhooks.headers import refuse_two_logins, validate_headers
from hooks.webhooks.registry import Declared
from service.config import AppSection, Config
from service.http.paging import Position
from service.runtime.startup import CannotStart

_URBS_HOOK = "thrid"


class WebhookEntry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    id: str
    url: str
    secret: str
    old_secret: str | None = None
    events: tuple[str, ...] = ("*",)
    resource_prefix: str | None = None
    format: Format = "cloudevents"
    batch: int | None = None
    description: str | None = None
    after: Position | None = None
    headers: dict[str, str] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        try:
            if names.app_id(self.id).startswith(ID_PREFIX) or self.id == _URBS_HOOK:
                raise Invalid("id", f"must not be {_URBS_HOOK} or start with {ID_PREFIX}")
            validate_headers(self.headers)
            refuse_two_logins(parse_url(self.url), self.headers)
            self.declared()
        except Invalid as error:
            raise ValueError(str(error)) from None

    def __repr__(self) -> str:
        return f"WebhookEntry({self.id!r}, ...)"

    def declared(self) -> Declared:
        secrets = [signing_secret(self.secret)]
        if self.old_secret is not None:
            secrets.append(signing_secret(self.old_secret, "old_secret"))
        subscription = Subscription(self.events, self.resource_prefix, self.format, self.batch)
        return Declared(Target(self.url, secrets, self.headers.copy), subscription, self.after, self.description)


class WebhooksSection(AppSection, frozen=True):
    webhooks: tuple[WebhookEntry, ...] = ()

    def __post_init__(self) -> None:
        if len({entry.id for entry in self.webhooks}) < len(self.webhooks):
            raise ValueError("two webhooks have the same id")


def validate_subscriptions(config: Config, formats: Formats) -> None:
    """What an entry cannot check of itself, since the wiring says which formats there are. Raises `CannotStart`."""
    for app, section in config.sections(WebhooksSection).items():
        for index, entry in enumerate(section.webhooks):
            try:
                entry.declared().subscription.validate(formats)
            except Invalid as error:
                raise CannotStart(f"configuration: apps.{app}: {error} - at `webhooks[{index}]`") from None
