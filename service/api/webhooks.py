"""Creating, changing and steering webhooks. Each change is an event."""

from collections.abc import Callable
from typing import Annotated, Any

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import asdict, replace

from grantlog import names
from grantlog.aggregates.webhook import Format, Webhook, WebhookDeclared, WebhookNotFound, WebhookSettings, WebhookState
from grantlog.commands import webhooks as commands
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Conflict
from grantlog.domain.transaction import Transaction
from hooks.delivery.feed import WouldSkip
from hooks.webhooks.endpoint import new_secret, origin_of, parse_url, signing_secret
from hooks.webhooks.headers import refuse_two_logins, validate_headers
from hooks.webhooks.registry import key_of, subscription_of
from service.http.paging import Position
from service.http.routing import Call, Routes
from service.runtime.delivery import dispatcher, webhooks

routes = Routes()

_ONE = "/v1/apps/{app}/webhooks/{webhook}"
_DAY = 86_400
_CHANGED_MEANWHILE = "the webhook was changed meanwhile; look at it and try again"


class NotNext(Conflict):
    code = "not_next"


class WebhookReason(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    reason: str | None = None
    on_behalf_of: str | None = None


class NewWebhook(WebhookReason, kw_only=True):
    url: str
    events: tuple[str, ...] = ("*",)
    resource_prefix: str | None = None
    format: Format = "cloudevents"
    batch: int | None = None
    description: str | None = None
    after: Position | None = None
    secret: str | None = None
    headers: dict[str, str] | None = None


class WebhookChanges(WebhookReason, kw_only=True):
    """What is left out stays as it is; null clears a field. `headers` replaces all of the webhook's own."""

    url: str | UnsetType = UNSET
    events: tuple[str, ...] | UnsetType = UNSET
    resource_prefix: str | UnsetType | None = UNSET
    format: Format | UnsetType = UNSET
    batch: int | UnsetType | None = UNSET
    description: str | UnsetType | None = UNSET
    headers: dict[str, str] | UnsetType | None = UNSET


class WebhookRotation(WebhookReason, kw_only=True):
    secret: str | None = None
    overlap: Annotated[int, msgspec.Meta(ge=0, le=30 * _DAY)] = _DAY


class WebhookReplay(WebhookReason, kw_only=True):
    after: Position


class WebhookSkip(WebhookReason, kw_only=True):
    position: Position


class WebhookReceipt(msgspec.Struct):
    id: str
    position: int


class WebhookSecret(WebhookReceipt):
    secret: str


@routes.native("POST", "/v1/apps/{app}/webhooks", Right.MANAGE, status=201)
async def create_webhook(call: Call, body: NewWebhook) -> WebhookSecret:
    """Create a webhook. Its signing secret is in the reply and cannot be read again."""
    app, origin = call.app.id, await _admit(call, body.url)
    rest = body.resource_prefix, body.format, body.batch, body.description
    settings = _validated(call, WebhookSettings(origin, "", body.events, *rest))
    secret = new_secret() if body.secret is None else signing_secret(body.secret)
    validate_headers(headers := body.headers or {})
    refuse_two_logins(parse_url(body.url), headers)

    def work(tx: Transaction) -> WebhookSecret:
        tx.annotate(body.reason, body.on_behalf_of)
        webhook = commands.create_webhook(tx, settings, body.url, headers, secret, body.after)
        return WebhookSecret(webhook, tx.position, secret)

    created = await call.submit(work)
    call.node.part(webhooks).refresh(app)
    return created


@routes.native("PATCH", _ONE, Right.MANAGE)
async def update_webhook(call: Call, body: WebhookChanges) -> WebhookReceipt:
    """Change a webhook. It keeps its place and its secret."""
    changes = {
        name: value
        for name, value in asdict(body).items()
        if value is not UNSET and name not in WebhookReason.__struct_fields__
    }
    if (url := changes.pop("url", None)) is not None:
        changes["origin"] = await _admit(call, url)
    headers = (changes.pop("headers") or {}) if "headers" in changes else None
    validate_headers(headers or {})
    stored_urls = await _stored_url(call) if headers and url is None else {}

    def change(tx: Transaction, webhook: Webhook) -> None:
        settings = _validated(call, replace(_settings_of(webhook), **changes))
        if url is not None:
            refuse_two_logins(parse_url(url), webhook.state.header_names if headers is None else headers)
        elif headers:
            if settings.url_id not in stored_urls:
                raise Conflict(_CHANGED_MEANWHILE)
            refuse_two_logins(parse_url(stored_urls[settings.url_id].decode()), headers)
        commands.update_webhook(tx, webhook, settings, url, headers)

    return await _submit(call, body, change)


@routes.native("DELETE", _ONE, Right.MANAGE)
async def delete_webhook(call: Call, query: WebhookReason) -> WebhookReceipt:
    """Delete a webhook. Events that still wait for it are not sent."""

    def change(tx: Transaction, webhook: Webhook) -> None:
        _settings_of(webhook)
        webhook.delete()

    return await _submit(call, query, change)


@routes.native("POST", f"{_ONE}/rotate-secret", Right.MANAGE)
async def rotate_webhook_secret(call: Call, body: WebhookRotation) -> WebhookSecret:
    """Replace a webhook's signing secret. The one before also signs for `overlap` seconds."""
    secret = new_secret() if body.secret is None else signing_secret(body.secret)

    def work(tx: Transaction) -> WebhookSecret:
        tx.annotate(body.reason, body.on_behalf_of)
        with tx.change(Webhook, _existing(call, tx)) as webhook:
            _settings_of(webhook)
            commands.rotate_webhook_secret(tx, webhook, secret, body.overlap)
        return WebhookSecret(webhook.key, tx.position, secret)

    return await call.submit(work)


@routes.native("POST", f"{_ONE}/pause", Right.MANAGE)
async def pause_webhook(call: Call, body: WebhookReason) -> WebhookReceipt:
    """Stop delivering to a webhook. It keeps its place."""
    return await _submit(call, body, lambda _, webhook: webhook.pause("operator"))


@routes.native("POST", f"{_ONE}/resume", Right.MANAGE)
async def resume_webhook(call: Call, body: WebhookReason) -> WebhookReceipt:
    """Go on delivering to a webhook that is paused, or try one that is failing again now."""
    return await _submit(call, body, lambda _, webhook: webhook.resume())


@routes.native("POST", f"{_ONE}/test", Right.MANAGE)
async def test_webhook(call: Call, body: WebhookReason) -> WebhookReceipt:
    """Send a webhook a test event, in its turn and whatever its filters say."""
    return await _submit(call, body, lambda _, webhook: webhook.test())


@routes.native("POST", f"{_ONE}/replay", Right.MANAGE)
async def replay_webhook(call: Call, body: WebhookReplay) -> WebhookReceipt:
    """Send a webhook the events after a position again."""
    next_event = await _next_event(call)

    def change(tx: Transaction, webhook: Webhook) -> None:
        commands.reached(tx, body.after)
        position, waiting = next_event(webhook)
        if body.after >= position and waiting:
            raise WouldSkip(f"would pass over event {position}, which still waits; only skip does that", field="after")
        webhook.replay(min(body.after, position - 1))

    return await _submit(call, body, change)


@routes.native("POST", f"{_ONE}/skip", Right.MANAGE)
async def skip_webhook_event(call: Call, body: WebhookSkip) -> WebhookReceipt:
    """Pass over the event that is next for a webhook. Naming its position makes sure that no other is lost."""
    next_event = await _next_event(call)

    def change(tx: Transaction, webhook: Webhook) -> None:
        position, waiting = next_event(webhook)
        if not waiting or position != body.position:
            raise NotNext(f"the next event is {position}" if waiting else "no event is waiting", field="position")
        webhook.skip(position)

    return await _submit(call, body, change)


async def _next_event(call: Call) -> Callable[[Webhook], tuple[int, bool]]:
    """Reads the cursor now. Inside the transaction, the result gives the first position that may be undelivered,
    and whether an event is known to wait there."""
    app, webhook_id, head = call.app.id, call.request.match_info["webhook"], call.node.views.position
    seen = call.node.part(webhooks).of(app).get(webhook_id)
    progresses = await call.node.part(dispatcher).progress([key_of(app, webhook_id)] if seen else [])

    def next_event(webhook: Webhook) -> tuple[int, bool]:
        if (webhook.state or WebhookState(webhook_id)) != seen:
            raise Conflict(_CHANGED_MEANWHILE)
        first = progresses[0].backlog.first
        return (head + 1, False) if first is None else (first, True)

    return next_event


async def _stored_url(call: Call) -> dict[str, bytes]:
    """The webhook's present URL under its `url_id`, or nothing. A transaction cannot wait to read it."""
    state = call.node.part(webhooks).of(call.app.id).get(call.request.match_info["webhook"])
    return (
        await call.node.store.secrets.decrypted(call.app.id, [state.settings.url_id])
        if state and state.settings
        else {}
    )


async def _submit(call: Call, body: WebhookReason, change: Callable[[Transaction, Webhook], Any]) -> WebhookReceipt:
    def work(tx: Transaction) -> WebhookReceipt:
        tx.annotate(body.reason, body.on_behalf_of)
        with tx.change(Webhook, _existing(call, tx)) as webhook:
            change(tx, webhook)
        return WebhookReceipt(webhook.key, tx.position)

    return await call.submit(work)


def _existing(call: Call, tx: Transaction) -> str:
    webhook = call.request.match_info["webhook"]
    state = tx.facts(WebhookState).get(webhook)
    if not (state and state.settings) and not call.node.part(webhooks).declared(tx.app, webhook):
        raise WebhookNotFound
    return webhook


def _settings_of(webhook: Webhook) -> WebhookSettings:
    state: WebhookState | None = webhook.state
    if state is None or state.settings is None:
        raise WebhookDeclared
    return state.settings


def _validated(call: Call, settings: WebhookSettings) -> WebhookSettings:
    subscription_of(settings).validate(call.node.part(webhooks).formats)
    if settings.description is not None:
        names.text(settings.description, "description")
    return settings


async def _admit(call: Call, text: str) -> str:
    """The URL's origin, if it may be called."""
    url = parse_url(text)
    await call.node.part(webhooks).guard.admit(url.raw_host or "")
    return origin_of(url)
