"""Tables on standard output; progress on standard error."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Literal

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from lmmtool.base.notes import Display
from lmmtool.base.text import printable

if TYPE_CHECKING:
    from lmmtool.report.table import View

_MOST_ROWS = 90
_QUIET_SECONDS = 0.5  # shorter work gets no bar
_LOG_SECONDS = 15.0


def show(views: Iterable["View"]) -> None:
    # A log has no edge, so names need not be folded to fit one.
    console = Console(highlight=False, width=None if sys.stdout.isatty() or "COLUMNS" in os.environ else 200)
    for view in views:
        if not view.rows:
            continue
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for header, numeric, cells in zip(view.headers, view.numeric, zip(*view.rows)):
            # Names may wrap, but never a number.
            least = max(map(len, cells)) if numeric else None
            side: Literal["left", "right"] = "right" if numeric else "left"
            table.add_column(
                Text(printable(header)),
                justify=side,
                overflow="fold",
                no_wrap=numeric and len(header) < 14,
                min_width=least,
            )
        cut = len(view.rows) > _MOST_ROWS
        for row in [*view.rows[: _MOST_ROWS - 10], ["..."], *view.rows[-3:]] if cut else view.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(Text(printable(view.title), style="bold"))
        console.print(table)
        if view.note:
            console.print(Text(f"{view.note} All are in {view.source}."))
        elif cut:
            console.print(Text(f"All {len(view.rows):,} rows are in {view.source}."))
        console.print()


def _time_left(seconds: float, done: int, left: int) -> str:
    is_known = seconds > _LOG_SECONDS / 5 and done and left
    return f", about {timedelta(seconds=round(seconds * left / done))} left" if is_known else ""


class TerminalDisplay(Display):
    """Bars on a terminal; elsewhere a plain line now and then."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
        )
        self._progress = Progress(*columns, console=self._console, transient=True, redirect_stdout=False)
        self._logged = time.monotonic()

    def say(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    @contextmanager
    def bar(self, label: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
        start, task = time.monotonic(), None
        first: tuple[float, int] | None = None  # the pace counts from the first result, after any start-up

        def advance(count: int) -> None:
            nonlocal done, task, first
            done, now = done + count, time.monotonic()
            first = first or (now, done)
            if not self._console.is_interactive:
                if now - self._logged > _LOG_SECONDS and now - start > _LOG_SECONDS / 5:
                    self._logged = now
                    self.say(
                        f"{label}: {done:,} of {total:,}{_time_left(now - first[0], done - first[1], total - done)}"
                    )
            elif task is not None:
                self._progress.update(task, completed=done)
            elif now - start > _QUIET_SECONDS and done < total:
                self._progress.start()
                task = self._progress.add_task(label, total=total, completed=done)

        try:
            yield advance
        finally:
            if task is not None:
                self._progress.remove_task(task)
                if not self._progress.tasks:
                    self._progress.stop()
