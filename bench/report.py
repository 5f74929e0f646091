"""Takes measures alternately, and prints their medians as Markdown tables."""

import os
import platform
import statistics
import sys
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import TypeVar

import psutil

T = TypeVar("T")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


async def alternately(rounds: int, sides: Mapping[str, Callable[[], Awaitable[T]]]) -> dict[str, list[T]]:
    """Each side once a round, so that a slow minute of the machine hits them all."""
    results: dict[str, list[T]] = {name: [] for name in sides}
    for _ in range(rounds):
        for name, side in sides.items():
            results[name].append(await side())
            say(f"  {name}: {results[name][-1]}")
    return results


async def medians(rounds: int, sides: Mapping[str, Callable[[], Awaitable[float]]]) -> dict[str, float]:
    return {name: statistics.median(values) for name, values in (await alternately(rounds, sides)).items()}


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


class Report:
    def __init__(self) -> None:
        self.missed = 0
        self._targets: list[str] = []
        self._figures: list[str] = []
        self._comparisons: list[str] = []

    def ratio(
        self, measure: str, ours: float, beside: str, theirs: float, least: float = 0, most: float = float("inf")
    ) -> None:
        target = f"at least {least}×" if least else f"at most {most}×"
        met = least <= ours / theirs <= most
        self._row(met, measure, _number(ours), f"{beside}: {_number(theirs)}", f"{ours / theirs:#.3g}×", target)

    def bound(self, measure: str, ours: float, most: float) -> None:
        self._row(ours <= most, measure, _number(ours), "", "", f"at most {most}")

    def figure(self, measure: str, value: float) -> None:
        self._figures.append(f"| {measure} | {_number(value)} |")
        say(self._figures[-1])

    def comparison(self, measure: str, rates: Mapping[str, float]) -> None:
        """Every call names the same sides. The best is in bold."""
        if not self._comparisons:
            self._comparisons += [f"\n| Per second | {' | '.join(rates)} |", "|---" * (len(rates) + 1) + "|"]
        cells = [f"**{_number(it)}**" if it == max(rates.values()) else _number(it) for it in rates.values()]
        self._comparisons.append(f"| {measure} | {' | '.join(cells)} |")
        say(self._comparisons[-1])

    def _row(self, met: bool, *cells: str) -> None:
        self.missed += not met
        self._targets.append(f"| {' | '.join(cells)} | {'met' if met else '**missed**'} |")
        say(self._targets[-1])

    def __str__(self) -> str:
        cpuinfo = Path("/proc/cpuinfo")
        lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
        cpu = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())
        memory = psutil.virtual_memory().total / 2**30
        return "\n".join(
            [
                f"{os.cpu_count()} cores of {cpu}, {memory:.0f} GiB, Python {platform.python_version()}\n",
                "| Measure | Grantlog | Beside | Ratio | Target | |\n|---|---|---|---|---|---|",
                *self._targets,
                "\n| Measure | Figure |\n|---|---|",
                *self._figures,
                *self._comparisons,
            ]
        )
