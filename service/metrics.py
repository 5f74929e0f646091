"""Prometheus metrics. No label holds a name that a caller chose."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from grantlog.writer import Writer
from projections.follower import Follower
from projections.views import Views

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    def __init__(self, views: Views, follower: Follower, writer: Writer) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        checks = Counter("grantlog_checks", "Decisions made.", ["result"], registry=registry)
        self.allowed, self.denied = checks.labels("allow"), checks.labels("deny")
        self.refusals = Counter("grantlog_refusals", "Requests refused, by code.", ["code"], registry=registry)
        self._latency = Histogram(
            "grantlog_request_seconds",
            "Time to answer.",
            ["route", "status"],
            buckets=_SECONDS,
            registry=registry,
        )
        self._latencies: dict[tuple[str, int], Histogram] = {}
        for name, meaning, read in (
            ("position", "The last event that this node has applied.", lambda: views.position),
            ("view_age_seconds", "Time since this node last confirmed the log's head.", lambda: follower.age),
            ("commands_waiting", "Requests queued for the append lock.", lambda: writer.waiting),
            ("apps", "Apps in the log.", lambda: len(views.apps)),
        ):
            Gauge(f"grantlog_{name}", meaning, registry=registry).set_function(read)

    def answered(self, route: str, status: int, seconds: float) -> None:
        histogram = self._latencies.get((route, status))
        if histogram is None:
            histogram = self._latencies[route, status] = self._latency.labels(route, status)
        histogram.observe(seconds)
