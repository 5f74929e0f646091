"""Keeps one feed for each webhook, whether the log or the configuration defines it."""

import asyncio
from dataclasses import dataclass
from functools import partial

from grantlog.aggregates.webhook import PauseCause, Webhook, WebhookSettings, WebhookState, WebhookTested
from grantlog.domain.callers import SYSTEM
from grantlog.domain.transaction import Transaction
from grantlog.storage.writer import Writer
from grantlog.timekeeping.timekeeper import Timekeeper
from hooks.delivery.dispatcher import Dispatcher
from hooks.delivery.feed import Feed, Key, RetryLimit, Rewind
from hooks.delivery.selection import Selection
from hooks.webhooks.address_guard import Guard
from hooks.webhooks.calls import Calls, StoredTarget
from hooks.webhooks.endpoint import Subscription, Target
from hooks.webhooks.formats import Formats
from hooks.webhooks.sender import Sender
from projections.views.all_apps import Views

RETRY_SECONDS = 3 * 86_400

_SWEEP_SECONDS = 1.0


@dataclass(frozen=True)
class Declared:
    """A webhook from the operator's own configuration. Its URL may be local."""

    target: Target
    subscription: Subscription
    after: int | None = None
    """Where it starts, the first time that it is declared. None is the log's end."""
    description: str | None = None

    async def read_target(self) -> Target:
        return self.target


def key_of(app: str, webhook: str) -> Key:
    return app, f"webhook:{webhook}"


def subscription_of(settings: WebhookSettings) -> Subscription:
    return Subscription(settings.events, settings.resource_prefix, settings.format, settings.batch)


class Webhooks:
    def __init__(
        self,
        dispatcher: Dispatcher,
        views: Views,
        writer: Writer,
        timekeeper: Timekeeper,
        guard: Guard,
        formats: Formats,
        timeout: float,
    ) -> None:
        self.guard, self.formats = guard, formats
        self._dispatcher, self._views, self._writer, self._clock = dispatcher, views, writer, timekeeper.clock
        sender = partial(Sender, guard, timeout, timekeeper.database_clock.now)
        self._guarded, self._trusted = sender(trusted=False), sender(trusted=True)
        self._declared: dict[str, dict[str, Declared]] = {}
        self._current: dict[str, dict[str, WebhookState]] = {}
        dispatcher.before_delivering.append(self.refresh)

    def declare(self, app: str, webhook: str, declared: Declared) -> None:
        """Call at start, on every node. It applies as soon as the app exists, and its cursor outlives restarts."""
        self._declared.setdefault(app, {})[webhook] = declared
        self.refresh(app)

    def declared(self, app: str, webhook: str) -> Declared | None:
        return self._declared.get(app, {}).get(webhook)

    def of(self, app: str) -> dict[str, WebhookState]:
        """The app's webhooks by ID. Each has a feed under `key_of` when this returns."""
        self.refresh(app)
        return self._current.get(app, {})

    def refresh(self, app: str) -> None:
        """Bring the app's feeds in line with the views. Never call it from inside a transaction."""
        view, declared = self._views.apps.get(app), self._declared.get(app, {})
        states = {webhook: WebhookState(webhook) for webhook in declared}
        if view is not None and WebhookState in view.tables:
            stored = view.facts(WebhookState).values()
            states.update((state.id, state) for state in stored if state.settings or state.id in declared)
        before = self._current.pop(app, {})
        if states:
            self._current[app] = states
        for webhook in before.keys() - states.keys():
            self._dispatcher.remove(key_of(app, webhook))
        for webhook, state in states.items():
            if before.get(webhook) != state:
                self._dispatcher.put(self._feed(app, state))

    async def run(self) -> None:
        """Finds the webhooks that other nodes create, so that this one can take over."""
        seen = 0
        try:
            while True:
                for app in [view.id for view in self._views.apps.values() if view.position > seen]:
                    self.refresh(app)
                seen = self._views.position
                await asyncio.sleep(_SWEEP_SECONDS)
        finally:
            await self._guarded.close()
            await self._trusted.close()

    def _feed(self, app: str, state: WebhookState) -> Feed:
        store = self._dispatcher.store
        if state.settings is not None:
            subscription, start = subscription_of(state.settings), None
            calls = Calls(
                subscription, self.formats, StoredTarget(app, state, store, self._clock).read, self._guarded, store
            )
        else:
            declared = self._declared[app][state.id]
            subscription, start = declared.subscription, declared.after
            calls = Calls(subscription, self.formats, declared.read_target, self._trusted, store)
        name = key_of(app, state.id)[1]
        return Feed(
            name,
            Selection(
                app, subscription.types(self.formats), subscription.resource_prefix, also=(WebhookTested.TOPIC, name)
            ),
            calls.deliver,
            batch=subscription.batch or 1,
            start=start,
            retry_limit=RetryLimit(RETRY_SECONDS, partial(self._pause, app, state)),
            paused=state.paused is not None,
            rewind=Rewind(*state.rewound) if state.rewound else None,
            skipped=state.skipped,
            revision=state.position,
        )

    async def _pause(self, app: str, state: WebhookState, cause: PauseCause) -> None:
        def work(tx: Transaction) -> None:
            # An operator may have mended or deleted the webhook while the failing call was under way.
            if (tx.facts(WebhookState).get(state.id) or WebhookState(state.id)) == state:
                with tx.change(Webhook, state.id) as webhook:
                    webhook.pause(cause)

        await self._writer.submit(app, SYSTEM, work)
