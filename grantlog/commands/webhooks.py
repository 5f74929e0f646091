"""Creating and changing webhooks. These have routes of their own, since a URL is first judged by its addresses."""

from collections.abc import Mapping

import msgspec
from msgspec.structs import replace

from grantlog.aggregates.webhook import Webhook, WebhookSettings, WebhookState
from grantlog.domain.refusals import Conflict, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import new_id
from grantlog.timekeeping.clock import format_time

ID_PREFIX = "wh_"
MOST_PER_APP = 100


class TooManyWebhooks(Conflict):
    code = "too_many_webhooks"


def create_webhook(
    tx: Transaction, settings: WebhookSettings, url: str, headers: Mapping[str, str], secret: str, after: int | None
) -> str:
    """Returns its ID. With no `after` it starts with the event that follows its own creation."""
    if sum(state.settings is not None for state in tx.facts(WebhookState).values()) >= MOST_PER_APP:
        raise TooManyWebhooks(f"an app has at most {MOST_PER_APP} webhooks")
    start = tx.position + (2 if headers else 1) if after is None else reached(tx, after)
    with tx.change(Webhook, ID_PREFIX + new_id()) as webhook:
        webhook.create(replace(settings, url_id=_keep(tx, url)), _keep(tx, secret), start)
        if headers:
            _set_headers(tx, webhook, headers)
    return str(webhook.key)


def update_webhook(
    tx: Transaction, webhook: Webhook, settings: WebhookSettings, url: str | None, headers: Mapping[str, str] | None
) -> None:
    """None leaves the URL, or the headers, as they are. Headers never follow a URL to another origin."""
    before = webhook.state
    if before.header_names and headers is None and settings.origin != before.settings.origin:
        raise Invalid("headers", "must be given again, or removed, when the URL's scheme, host or port changes")
    webhook.update(settings if url is None else replace(settings, url_id=_keep(tx, url)))
    if headers is not None and (headers or before.header_names):
        _set_headers(tx, webhook, headers)


def rotate_webhook_secret(tx: Transaction, webhook: Webhook, secret: str, overlap: int) -> None:
    webhook.rotate_secret(_keep(tx, secret), format_time(tx.now + overlap) if overlap else None)


def reached(tx: Transaction, after: int) -> int:
    """A cursor beyond the log's end would pass over events that have yet to happen."""
    if after > tx.position:
        raise Invalid("after", "is beyond the end of the log")
    return after


def _set_headers(tx: Transaction, webhook: Webhook, headers: Mapping[str, str]) -> None:
    webhook.set_headers(sorted(headers), _keep(tx, msgspec.json.encode(headers).decode()) if headers else None)


def _keep(tx: Transaction, value: str) -> str:
    tx.keep_encrypted(name := new_id(), value.encode())
    return name
