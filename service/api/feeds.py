"""Shows how far each webhook and the Kafka relay have come."""

from collections.abc import Sequence
from typing import Any

import msgspec

from grantlog.aggregates.webhook import Format, PauseCause, WebhookNotFound, WebhookState
from grantlog.domain.callers import Right
from grantlog.timekeeping.clock import format_deadline
from hooks.delivery.cursors import Attempt
from hooks.delivery.dispatcher import FeedProgress, FeedState
from hooks.webhooks.endpoint import origin_of, parse_url, without_credentials
from hooks.webhooks.registry import key_of, subscription_of
from service.http.paging import PageQuery
from service.http.routing import Call, Routes
from service.runtime.delivery import dispatcher, running_relay, webhooks

routes = Routes()


class FeedStatus(msgspec.Struct):
    """Events up to `cursor` are done with. `lag` more wait, of which `next_position` is the first.

    While it is retrying, `error` says why the last attempt failed.
    """

    state: FeedState
    error: str | None
    cursor: int
    lag: int
    lag_seconds: int
    next_position: int | None
    failures: int
    retry_at: str | None
    attempts: list[Attempt]


class WebhookStatus(FeedStatus):
    """`header_names` are those of its own headers. Their values cannot be read."""

    id: str
    url: str
    header_names: list[str]
    events: list[str]
    resource_prefix: str | None
    format: Format
    batch: int | None
    description: str | None
    declared: bool
    paused_by: PauseCause | None


class WebhookList(msgspec.Struct):
    webhooks: list[WebhookStatus]
    next: str | None


class KafkaStatus(FeedStatus):
    topic: str


@routes.native("GET", "/v1/apps/{app}/webhooks", Right.AUDIT)
async def list_webhooks(call: Call, query: PageQuery) -> WebhookList:
    """List webhooks, each with its state, lag and recent attempts."""
    states, following = query.page(call.node.part(webhooks).of(call.app.id).values(), lambda state: state.id)
    return WebhookList(await _describe(call, states), following)


@routes.native("GET", "/v1/apps/{app}/webhooks/{webhook}", Right.AUDIT)
async def read_webhook(call: Call) -> WebhookStatus:
    """Read a webhook, with its state, lag and recent attempts."""
    state = call.node.part(webhooks).of(call.app.id).get(call.request.match_info["webhook"])
    if state is None:
        raise WebhookNotFound
    return (await _describe(call, [state]))[0]


@routes.native("GET", "/v1/kafka", Right.ADMIN)
async def read_kafka_relay(call: Call) -> KafkaStatus:
    """Read the Kafka relay's state, lag and recent attempts."""
    progress = await running_relay(call.node).progress()
    return KafkaStatus(**_status_fields(progress, call.node.now()), topic=call.node.config.kafka_topic)


def _status_fields(progress: FeedProgress, now: float) -> dict[str, Any]:
    cursor = progress.cursor
    return {
        "state": progress.state,
        "error": cursor.error,
        "cursor": cursor.position,
        "lag": progress.backlog.events,
        "lag_seconds": int(progress.backlog.age(now)),
        "next_position": progress.backlog.first,
        "failures": cursor.failures,
        "retry_at": format_deadline(cursor.retry_at),
        "attempts": cursor.attempts,
    }


async def _describe(call: Call, states: Sequence[WebhookState]) -> list[WebhookStatus]:
    """A URL's path may be a credential, so it is shown only to those who could have registered it."""
    node, app = call.node, call.app.id
    progresses = await node.part(dispatcher).progress([key_of(app, state.id) for state in states])
    url_ids = [state.settings.url_id for state in states if state.settings and call.caller.right >= Right.MANAGE]
    urls = await node.store.secrets.decrypted(app, url_ids) if url_ids else {}
    found = []
    for state, progress in zip(states, progresses, strict=True):
        if settings := state.settings:
            subscription, description, whole = (
                subscription_of(settings),
                settings.description,
                urls.get(settings.url_id),
            )
            url = without_credentials(parse_url(whole.decode())) if whole else settings.origin
            header_names = list(state.header_names)
        else:
            declared = node.part(webhooks).declared(app, state.id)
            assert declared is not None
            subscription, description = declared.subscription, declared.description
            url = (without_credentials if call.caller.right >= Right.ADMIN else origin_of)(
                parse_url(declared.target.url)
            )
            header_names = sorted(declared.target.headers())
        found.append(
            WebhookStatus(
                **_status_fields(progress, node.now()),
                id=state.id,
                url=url,
                header_names=header_names,
                events=list(subscription.events),
                resource_prefix=subscription.resource_prefix,
                format=subscription.format,
                batch=subscription.batch,
                description=description,
                declared=settings is None,
                paused_by=state.paused,
            )
        )
    return found
