"""Warnings, missed tolerances and progress, passed from deep in a calculation to whoever runs it."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Gravity(IntEnum):
    LOW = 0  # what was done is as it should be, but worth knowing
    MEDIUM = 1  # data was left out or assumed, or a fit is doubtful
    HIGH = 2  # a number in the results is known, or likely, to be off


class Subject(NamedTuple):
    """What a note is about. Without a noun, the name is a phrase that stands by itself."""

    noun: str
    name: str

    def __str__(self) -> str:
        return f"{self.noun} '{self.name}'" if self.noun else self.name


@dataclass(frozen=True)
class Note:
    text: str
    kind: str
    gravity: Gravity = Gravity.MEDIUM
    size: float = field(default=0.0, compare=False)  # the largest of a kind speaks for the others
    subjects: tuple[Subject, ...] = ()  # the outermost first
    is_miss: bool = False

    def __str__(self) -> str:
        return "".join(f"{subject}: " for subject in self.subjects) + self.text


@dataclass
class Notes:
    """Each note once, in the order in which they were made."""

    entries: dict[Note, None] = field(default_factory=dict)

    def of(self, misses: bool) -> list[Note]:
        return [note for note in self.entries if note.is_miss == misses]

    @property
    def warnings(self) -> list[str]:
        """Every one in full. `digest.warning_lines` has one line for each kind."""
        return list(dict.fromkeys(map(str, self.of(misses=False))))

    @property
    def misses(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.of(misses=True))))

    def add(self, other: "Notes", *subjects: Subject | str) -> None:
        outer = tuple(Subject("", own.rstrip(":, ")) if isinstance(own, str) else own for own in subjects if own)
        self.entries |= dict.fromkeys(replace(note, subjects=outer + note.subjects) for note in other.entries)

    def misses_only(self) -> "Notes":
        return Notes(dict.fromkeys(self.of(misses=True)))

    def warnings_only(self) -> "Notes":
        return Notes(dict.fromkeys(self.of(misses=False)))

    def beyond(self, base: "Notes") -> "Notes":
        """Without the warnings that `base` has given already, but for their outermost subject."""
        repeats = {note for note in self.of(misses=False) if replace(note, subjects=note.subjects[1:]) in base.entries}
        return Notes({note: None for note in self.entries if note not in repeats})


class Display:
    """Shows progress. This one shows nothing; the command line installs its own."""

    def say(self, text: str) -> None:
        """Show a one-off status line."""

    @contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        yield lambda: None


_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)
_display = Display()


def model(name: str) -> Subject:
    return Subject("model", name)


def product(name: str) -> Subject:
    return Subject("the product", name)


def scenario(name: str) -> Subject:
    return Subject("scenario", name)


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
def prefixed(subject: Subject | str) -> Iterator[None]:
    """Say what the notes made inside are about."""
    with collect() as made:
        yield
    forward(made, subject)


def forward(notes: Notes, *subjects: Subject | str) -> None:
    if (current := _notes.get()) is not None:
        current.add(notes, *subjects)


def _call_site() -> str:
    frame = sys._getframe(2)
    return f"{frame.f_globals['__name__'].removeprefix('lmmtool.')}:{frame.f_lineno}"


def warn(text: str, *, kind: str | None = None, gravity: Gravity = Gravity.MEDIUM, size: float = 0.0) -> None:
    """Warnings of one kind are shown as one line. By default each call in the source is a kind of its own."""
    forward(Notes({Note(text, kind or _call_site(), gravity, size): None}))


def miss(text: str) -> None:
    """Record a missed tolerance: results are still written, and the command exits 3."""
    forward(Notes({Note(text, _call_site(), Gravity.HIGH, is_miss=True): None}))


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
