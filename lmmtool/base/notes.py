"""Warnings, missed tolerances and progress, passed from deep in a calculation to whoever runs it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass
class Notes:
    warnings: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)

    def add(self, other: "Notes", prefix: str = "") -> None:
        for mine, theirs in ((self.warnings, other.warnings), (self.misses, other.misses)):
            mine[:] = dict.fromkeys([*mine, *(prefix + text for text in theirs)])


class Display:
    """Shows progress. This one shows nothing; the command line installs its own."""

    def say(self, text: str) -> None:
        """Show a one-off status line."""

    @contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        yield lambda: None


_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)
_display = Display()


@contextmanager
def collect() -> Iterator[Notes]:
    """Gather the notes made inside, hiding them from any outer collector."""
    notes = Notes()
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say what the notes made inside are about."""
    with collect() as made:
        yield
    forward(made, prefix)


def forward(notes: Notes, prefix: str = "") -> None:
    if (current := _notes.get()) is not None:
        current.add(notes, prefix)


def warn(text: str) -> None:
    forward(Notes(warnings=[text]))


def miss(text: str) -> None:
    """Record a missed tolerance: results are still written, and the command exits 3."""
    forward(Notes(misses=[text]))


def show_on(display: Display) -> None:
    global _display
    _display = display


def say(text: str) -> None:
    _display.say(text)


def progress(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    with _display.bar(label, total) as advance:
        for item in items:
            yield item
            advance()
