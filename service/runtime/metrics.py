"""Prometheus metrics. No label here holds a name that a caller chose."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from grantlog.storage.writer import Writer
from grantlog.timekeeping.timekeeper import Timekeeper
from projections.views.all_apps import Views
from projections.views.follower import Follower
from service.decision_log.recorder import Recorder
from service.runtime.worker_metrics import Crew

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics(Collector):
    """Plain numbers, read when scraped. The library's own counters take a lock, which a check would feel."""

    def __init__(
        self, views: Views, follower: Follower, writer: Writer, timekeeper: Timekeeper, decisions: Recorder
    ) -> None:
        self._decisions = decisions
        self.refusals: Counter[str] = Counter()
        self._views, self._follower, self._writer, self._timekeeper = views, follower, writer, timekeeper
        self._answers: dict[tuple[str, int], list[float]] = defaultdict(lambda: [0] * (len(_SECONDS) + 2))
        """For each route and status, the count in each bucket and then the sum of seconds."""
        self.crew: Crew | None = None
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def answered(self, route: str, status: int, seconds: float) -> None:
        tally = self._answers[route, status]
        tally[bisect_left(_SECONDS, seconds)] += 1
        tally[-1] += seconds

    def collect(self) -> Iterator[Metric]:
        checks = CounterMetricFamily("grantlog_checks", "Decisions made.", labels=["result"])
        checks.add_metric(["allow"], self._decisions.allowed)
        checks.add_metric(["deny"], self._decisions.denied)
        refusals = CounterMetricFamily("grantlog_refusals", "Requests refused, by code.", labels=["code"])
        for code, count in self.refusals.items():
            refusals.add_metric([code], count)
        answers = HistogramMetricFamily("grantlog_request_seconds", "Time to answer.", labels=["route", "status"])
        for (route, status), (*counts, seconds) in self._answers.items():
            buckets = zip([*map(str, _SECONDS), "+Inf"], accumulate(counts), strict=True)
            answers.add_metric([route, str(status)], list(buckets), seconds)
        yield from (checks, refusals, answers)
        keeper = self._timekeeper
        for name, meaning, value in (
            ("position", "The last event that this node has applied.", self._views.position),
            ("view_age_seconds", "Time since this node last confirmed the log's head.", self._follower.age),
            ("commands_waiting", "Requests queued for the append lock.", self._writer.waiting),
            ("apps", "Apps in the log.", len(self._views.apps)),
            ("clock_offset_seconds", "This node's clock less the database's.", keeper.database_clock.local_offset),
            ("log_ahead_seconds", "How much later the last event is than the database's clock.", keeper.log_ahead),
        ):
            yield GaugeMetricFamily(f"grantlog_{name}", meaning, value)
