"""Pausing, resuming and replaying a feed of the whole log. Orders are stored, so they reach every node and last."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from grantlog.domain.refusals import Conflict, Unavailable
from hooks.delivery.dispatcher import Dispatcher, FeedProgress
from hooks.delivery.feed import Feed, Rewind, WouldSkip

_POLL_SECONDS = 1.0

_CREATE = "INSERT INTO grantlog_relay_orders (name) VALUES ($1) ON CONFLICT DO NOTHING"
_READ = "SELECT revision, paused, replay, replay_after FROM grantlog_relay_orders WHERE name = $1"
_PAUSE = "UPDATE grantlog_relay_orders SET revision = revision + 1, paused = $2 WHERE name = $1"
_REPLAY = """
    UPDATE grantlog_relay_orders SET revision = revision + 1, replay = revision + 1, replay_after = $3, configured = $4
    WHERE name = $1 AND revision = $2 RETURNING 1
"""
_OVERRULE_REPLAY = """
    UPDATE grantlog_relay_orders SET revision = revision + 1, replay = NULL
    WHERE name = $1 AND replay IS NOT NULL AND configured IS DISTINCT FROM $2
"""


class RelayOrders:
    """Gives the dispatcher a configured feed as the stored orders change it. Every method may raise `Unavailable`.

    The feed is never given as it was configured, since its starting position would undo a replay made since.
    """

    def __init__(self, feed: Feed, dispatcher: Dispatcher) -> None:
        self._feed, self._dispatcher = feed, dispatcher
        self._fetch = dispatcher.store.database.fetch
        self._configured = None if feed.rewind is None else feed.rewind.after
        self._revision = -1

    async def run(self) -> None:
        while True:
            with suppress(Unavailable):
                await self._refresh()
            await asyncio.sleep(_POLL_SECONDS)

    async def progress(self) -> FeedProgress:
        await self._refresh()
        return (await self._dispatcher.progress([self._feed.key]))[0]

    async def set_paused(self, paused: bool) -> None:
        await self._refresh()
        await self._fetch(_PAUSE, self._feed.name, paused)

    async def replay(self, after: int) -> None:
        """Only ever moves the cursor back."""
        feed, cursor, _ = await self.progress()
        if after > cursor.position:
            raise WouldSkip(f"would pass over events; the relay has reached {cursor.position}", field="after")
        if not await self._fetch(_REPLAY, feed.name, feed.revision, after, self._configured):
            raise Conflict("the relay was changed meanwhile; look at it and try again")

    async def _refresh(self) -> None:
        name = self._feed.name
        if self._revision < 0:
            await self._fetch(_CREATE, name)
            if self._configured is not None:
                await self._fetch(_OVERRULE_REPLAY, name, self._configured)
        [(revision, paused, replay, after)] = await self._fetch(_READ, name)
        if revision > self._revision:
            self._revision = revision
            # A configured position's mark is above zero.
            rewind = self._feed.rewind if replay is None else Rewind(-replay, after)
            self._dispatcher.put(replace(self._feed, paused=paused, revision=revision, rewind=rewind))
