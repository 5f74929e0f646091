"""Lets whichever worker is asked for `/metrics` answer for all of them.

Each series gets the label `worker`. A sum over workers would fall when one is replaced, and spoil every rate.
"""

import asyncio
import socket
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass

import msgspec
from prometheus_client import CollectorRegistry, Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

_ANSWER_SECONDS = 2


class _Family(msgspec.Struct):
    name: str
    documentation: str
    type: str
    samples: list[tuple[str, dict[str, str], float]]


@dataclass(frozen=True)
class Crew:
    """One worker's place among the others."""

    number: int
    door: socket.socket
    """Listens on loopback. Whoever connects is sent this worker's metrics."""
    ports: list[int]
    """Of every worker's door, by number."""

    async def open(self, registry: CollectorRegistry) -> asyncio.Server:
        def tell(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with closing(writer):
                writer.write(msgspec.msgpack.encode(_families(registry)))

        return await asyncio.start_server(tell, sock=self.door)

    async def gather(self) -> Collector:
        return _Gathered(await asyncio.gather(*map(_ask, self.ports)))


def _families(registry: CollectorRegistry) -> list[_Family]:
    return [
        _Family(it.name, it.documentation, it.type, [(s.name, s.labels, float(s.value)) for s in it.samples])
        for it in registry.collect()
    ]


async def _ask(port: int) -> list[_Family] | None:
    with suppress(OSError, msgspec.DecodeError):
        async with asyncio.timeout(_ANSWER_SECONDS):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            with closing(writer):
                return msgspec.msgpack.decode(await reader.read(), type=list[_Family])
    return None


class _Gathered(Collector):
    def __init__(self, answers: list[list[_Family] | None]) -> None:
        self._answers = answers

    def collect(self) -> Iterable[Metric]:
        up = GaugeMetricFamily("grantlog_worker_up", "1 if the worker told its metrics in time.", labels=["worker"])
        merged: dict[str, Metric] = {up.name: up}
        for number, families in enumerate(self._answers):
            up.add_metric([str(number)], families is not None)
            for family in families or ():
                metric = merged.setdefault(family.name, Metric(family.name, family.documentation, family.type))
                for name, labels, value in family.samples:
                    metric.add_sample(name, {**labels, "worker": str(number)}, value)
        return merged.values()
