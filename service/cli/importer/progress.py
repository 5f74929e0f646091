"""A bar that shows how far an import has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each number of steps done. Only a terminal shows anything."""
    if not sys.stderr.isatty():
        yield lambda steps: None
        return
    from rich.console import Console  # Loading it takes as long as writing two batches.
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        bar, done, shown = bars.add_task(doing, total=total), 0, 0

        def advance(steps: int) -> None:
            nonlocal done, shown
            if (done := done + steps) >= shown + total // 200:
                bars.update(bar, completed=(shown := done))

        yield advance
