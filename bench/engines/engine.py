"""What the comparison asks of each engine."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from bench.workload import Check
from bench.wrk import Run

Model = Literal["shares", "drive"]


class Tuple(NamedTuple):
    resource: str
    relation: str
    subject: str


NEW_TUPLE = Tuple("doc:new-@N@", "viewer", "user:u1")
"""A load puts a number that is never repeated for `@N@`."""


class Traffic(Protocol):
    async def run(self, seconds: int) -> Run: ...


class Engine(Protocol):
    database_url: str

    def batch(self, tuples: Sequence[Tuple]) -> bytes:
        """The request that writes these, made before the clock starts."""

    async def write(self, batch: bytes) -> None: ...

    async def allows(self, check: Check) -> bool: ...

    def checks(self, checks: Sequence[Check], cached: bool) -> Traffic:
        """With `cached`, the engine may answer from its caches, and so from a past state."""

    def single_writes(self) -> Traffic: ...
