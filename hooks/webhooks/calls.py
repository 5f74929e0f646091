"""Turns one webhook's events into its calls, each to the URL and with the secrets that it has at that moment."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

import msgspec

from grantlog.aggregates.webhook import WebhookState
from grantlog.domain.refusals import Unavailable
from grantlog.records import Record
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import Clock
from hooks.webhooks.endpoint import Subscription, Target
from hooks.webhooks.formats import Formats
from hooks.webhooks.sender import Sender


class StoredTarget:
    """The target of a webhook that the log defines. Its secrets are read once, at its first call."""

    def __init__(self, app: str, state: WebhookState, store: Store, clock: Clock) -> None:
        self._app, self._state, self._store, self._clock = app, state, store, clock
        self._target: Target | None = None

    async def read(self) -> Target:
        """Raises `Unavailable`."""
        if self._target is None:
            state = self._state
            found = await self._store.secrets.decrypted(self._app, state.secrets)
            if len(found) < len(state.secrets):
                raise Unavailable("the webhook has been changed on another node")
            assert state.settings is not None
            secrets = [found[name].decode() for name in (state.secret_id, state.old_secret_id) if name]
            headers = msgspec.json.decode(found[state.headers_id], type=dict[str, str]) if state.headers_id else {}
            self._target = Target(found[state.settings.url_id].decode(), secrets, headers.copy)
        overlapping = self._clock() < (self._state.old_secret_until or 0)
        return self._target if overlapping else replace(self._target, secrets=self._target.secrets[:1])


class Calls:
    def __init__(
        self,
        subscription: Subscription,
        formats: Formats,
        target: Callable[[], Awaitable[Target]],
        sender: Sender,
        store: Store,
    ) -> None:
        self._subscription, self._target, self._sender, self._store = subscription, target, sender, store
        self._formats = formats
        self._accepted: set[str] = set()
        """Where events make several calls, those that a retry need not repeat."""

    async def deliver(self, records: Sequence[Record]) -> int | None:
        """A `Feed.deliver`. The status is the last call's, or None if it made none."""
        status, batched = None, self._subscription.batch is not None
        async for message in self._formats.messages(self._subscription.format, batched, records, self._store):
            if message.id not in self._accepted and message.name not in self._subscription.omits:
                status = await self._sender.send(await self._target(), message)
                self._accepted.add(message.id)
        self._accepted.clear()
        return status
