"""Load from wrk on loopback: one thread, 32 connections."""

import asyncio
import json
from collections.abc import Iterable, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

CONNECTIONS = 32


class Run(NamedTuple):
    per_second: float
    p99_ms: float
    max_ms: float


class Load:
    """Posts the bodies in turn, each run from where the last stopped.

    Each reply must be a 200, and must hold `marker` as often as `expected` says.
    """

    def __init__(
        self, file: Path, url: str, auth: str, bodies: Iterable[object], marker: str, expected: Sequence[int]
    ) -> None:
        file.write_text("".join(json.dumps(body, separators=(",", ":")) + "\n" for body in bodies))
        self._arguments = [url, "--", str(file), auth, marker]
        self._expected = expected
        self._next = 0

    async def run(self, seconds: int) -> Run:
        options = [
            "-t1",
            f"-c{CONNECTIONS}",
            f"-d{seconds}s",
            "--timeout=10s",
            "-s",
            Path(__file__).with_suffix(".lua"),
        ]
        process = await asyncio.create_subprocess_exec(
            "wrk", *options, *self._arguments, str(self._next), stdout=asyncio.subprocess.PIPE
        )
        result = json.loads((await process.communicate())[0].splitlines()[-1])
        assert result["requests"] and not result["failed"], result
        # wrk does not pair replies with requests, and some were still under way when it stopped.
        expected = sum(islice(cycle(self._expected), self._next, self._next + result["requests"]))
        self._next = (self._next + result["requests"] + CONNECTIONS) % len(self._expected)
        assert abs(result["marked"] - expected) <= CONNECTIONS * max(self._expected), (result, expected)
        return Run(round(result["requests"] / result["seconds"]), result["p99"] / 1000, result["max"] / 1000)
