"""A run's progress, pace and time left: a bar in a terminal or a notebook, and lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress


@contextmanager
def progress(done: int, total: int, unit: str = "dBm") -> Iterator[Callable[[int, float, range], None]]:
    """Gives a function to call with each chunk's work, power and drops. A design is one method's on one drop."""
    first, started = done, time.monotonic()
    console = Console(stderr=True)
    is_log = not (console.is_terminal or console.is_jupyter)
    bar = Progress(
        BarColumn(), "{task.description}", console=console, auto_refresh=False, transient=True, disable=is_log
    )
    task = bar.add_task("", completed=done, total=total)

    def advance(work: int, power_dbm: float, drops: range) -> None:
        nonlocal done
        done += work
        rate = (done - first) / max(time.monotonic() - started, 1e-3)
        pace = f"{rate:,.{0 if rate >= 10 else 2}f} designs/s, {timedelta(seconds=round((total - done) / rate))} left"
        line = f"{done / total:4.0%}  {power_dbm:g} {unit}, drops {drops[0]} to {drops[-1]}; {pace}"
        bar.update(task, completed=done, description=line, refresh=True)
        if is_log:
            print(line, file=sys.stderr, flush=True)

    if done:
        print(f"Carrying on: {done / total:.0%} was already done.", file=sys.stderr)
    with bar:  # it has no thread of its own, which a fork would copy
        yield advance
