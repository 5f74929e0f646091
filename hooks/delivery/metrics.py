"""Each feed's lag, state and attempts, for Prometheus. Labels hold IDs, never a URL."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

from prometheus_client import CollectorRegistry, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from grantlog.domain.refusals import Unavailable
from grantlog.timekeeping.clock import Clock
from hooks.delivery.cursors import Attempt
from hooks.delivery.dispatcher import Dispatcher, FeedProgress, FeedState
from hooks.delivery.feed import Feed, Key

_REFRESH_SECONDS = 2
_LABELS = ("app", "feed")


class FeedMetrics(Collector):
    """Gauges come from the stored cursors, so every node reports every feed. Attempts are this node's own."""

    def __init__(self, dispatcher: Dispatcher, registry: CollectorRegistry, clock: Clock) -> None:
        self._dispatcher, self._clock = dispatcher, clock
        self._progresses: list[FeedProgress] = []
        self._attempts: dict[Key, Counter[str]] = {}
        dispatcher.after_attempt.append(self._count)
        registry.register(self)

    async def run(self) -> None:
        feeds = self._dispatcher.feeds
        while True:
            with suppress(Unavailable):
                self._progresses = await self._dispatcher.progress(list(feeds))
            self._attempts = {key: counts for key, counts in self._attempts.items() if key in feeds}
            await asyncio.sleep(_REFRESH_SECONDS)

    def collect(self) -> Iterator[Metric]:
        now = self._clock()
        waiting = GaugeMetricFamily("grantlog_feed_lag_events", "Events waiting to be delivered.", labels=_LABELS)
        age = GaugeMetricFamily("grantlog_feed_lag_seconds", "Age of the oldest waiting event.", labels=_LABELS)
        failures = GaugeMetricFamily("grantlog_feed_failures", "Failed attempts in a row.", labels=_LABELS)
        states = GaugeMetricFamily("grantlog_feed_state", "1 for the feed's state.", labels=(*_LABELS, "state"))
        attempts = CounterMetricFamily("grantlog_feed_attempts", "Attempts by this node.", labels=(*_LABELS, "result"))
        for progress in self._progresses:
            key = progress.feed.key
            waiting.add_metric(key, progress.backlog.events)
            age.add_metric(key, progress.backlog.age(now))
            failures.add_metric(key, progress.cursor.failures)
            for state in get_args(FeedState):
                states.add_metric((*key, state), state == progress.state)
            for result in ("delivered", "failed"):
                attempts.add_metric((*key, result), self._attempts.get(key, Counter())[result])
        yield from (waiting, age, failures, states, attempts)

    def _count(self, feed: Feed, attempt: Attempt) -> None:
        self._attempts.setdefault(feed.key, Counter())["delivered" if attempt.error is None else "failed"] += 1
