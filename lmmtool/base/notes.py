"""Warnings, missed tolerances, rejected trades and progress, passed from a calculation to whoever runs it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Literal, NamedTuple, TypeVar

from lmmtool.base.codes import CODES, Gravity
from lmmtool.base.errors import listing

T = TypeVar("T")
Status = Literal["new", "open", "acknowledged"]
MODEL, PRODUCT, QUOTE, SCENARIO = "model", "the product", "the quoted trade", "scenario"
MARKET = "the market"
_MOST_NAMES = 4


class Subject(NamedTuple):
    """What a note is about. Without a noun, the name is a phrase that stands by itself."""

    noun: str
    name: str


OLD_CONFIG = Subject("", "in the old config")


def phrase(noun: str, names: Iterable[str]) -> str:
    if not noun:
        return listing(names, _MOST_NAMES)
    quoted = dict.fromkeys(f"'{name}'" for name in names)
    return f"{noun}{'s' * (len(quoted) > 1)} {listing(quoted, _MOST_NAMES)}"


@dataclass(frozen=True)
class Note:
    code: str | None  # a miss has none
    text: str
    remedy: str = ""
    size: float = field(default=0.0, compare=False)  # the largest of a code speaks for the others
    amount: float | None = field(default=None, compare=False)  # the money at stake, where that is known
    subjects: tuple[Subject, ...] = ()  # the outermost first
    status: Status = "open"

    @property
    def gravity(self) -> Gravity:
        return CODES[self.code] if self.code else Gravity.HIGH

    @property
    def message(self) -> str:
        return f"{self.text} {self.remedy}".rstrip()

    @property
    def about(self) -> list[str]:
        runs = groupby(self.subjects, lambda subject: subject.noun or subject)
        return [phrase(run[0].noun, (name for _, name in run)) for run in (list(run) for _, run in runs)]

    def names(self, noun: str) -> list[str]:
        return [subject.name for subject in self.subjects if subject.noun == noun]

    def __str__(self) -> str:
        return ": ".join([*self.about, self.message])


class Rejection(NamedTuple):
    """A portfolio's trade that cannot be priced, by any model or by this one."""

    product: str
    place: str
    model: str | None
    reason: str


@dataclass
class Notes:
    """Each note once, in the order in which they were made."""

    entries: dict[Note, None] = field(default_factory=dict)
    rejections: dict[Rejection, None] = field(default_factory=dict)

    def of(self, misses: bool) -> list[Note]:
        return [note for note in self.entries if (note.code is None) == misses]

    @property
    def warnings(self) -> list[str]:
        """Every one in full. `digest.warning_lines` has one line for each code."""
        return list(dict.fromkeys(map(str, self.of(misses=False))))

    @property
    def misses(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.of(misses=True))))

    def add(self, other: "Notes", *subjects: Subject | str) -> None:
        outer = tuple(
            Subject("", subject.rstrip(":, ")) if isinstance(subject, str) else subject
            for subject in subjects
            if subject
        )
        self.entries |= dict.fromkeys(replace(note, subjects=outer + note.subjects) for note in other.entries)
        self.rejections |= other.rejections

    def keeping(self, entries: Iterable[Note]) -> "Notes":
        """With these in place of its warnings and misses."""
        return Notes(dict.fromkeys(entries), dict(self.rejections))

    def without_warnings(self) -> "Notes":
        return self.keeping(self.of(misses=True))

    def renamed(self, noun: str, other: str) -> "Notes":
        def subjects(note: Note) -> tuple[Subject, ...]:
            return tuple(each._replace(noun=other) if each.noun == noun else each for each in note.subjects)

        return self.keeping(replace(note, subjects=subjects(note)) for note in self.entries)

    def concerning(self, trades: Sequence[str]) -> "Notes":
        """Those that name no trade, as about all of these."""
        named = tuple(map(product, trades))
        return self.keeping(n if n.names(PRODUCT) else replace(n, subjects=named + n.subjects) for n in self.entries)


class Display:
    """Shows progress. This one shows nothing; the command line installs its own."""

    def say(self, text: str) -> None:
        """Show a one-off status line."""

    @contextmanager
    def bar(self, label: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
        """`done` is what an earlier run finished. The function is told of each further amount."""
        yield lambda count: None


_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)
_shows_progress = ContextVar("shows_progress", default=True)
_display = Display()


def model(name: str) -> Subject:
    return Subject(MODEL, name)


def product(name: str) -> Subject:
    return Subject(PRODUCT, name)


def quote(name: str) -> Subject:
    return Subject(QUOTE, name)


def scenario(name: str) -> Subject:
    return Subject(SCENARIO, name)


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


@contextmanager
def in_market(currency: str) -> Iterator[None]:
    """As `prefixed`. What has been said of that market counts as said inside, for `not_yet_given`."""
    subject, known = Subject(MARKET, currency), _notes.get() or Notes()
    with prefixed(subject):
        own = (note for note in known.entries if note.subjects[:1] == (subject,))
        forward(Notes({replace(note, subjects=note.subjects[1:]): None for note in own}))
        yield


@contextmanager
def once_each() -> Iterator[None]:
    """Of the warnings made inside, pass on the first of each code."""
    with collect() as made:
        yield
    forward(made.keeping({note.code or note: note for note in reversed(made.entries)}.values()))


def forward(notes: Notes, *subjects: Subject | str) -> None:
    if (current := _notes.get()) is not None:
        current.add(notes, *subjects)


def not_yet_given(notes: Notes) -> Notes:
    """Without the warnings that have been given already."""
    known = (_notes.get() or Notes()).entries
    return notes.keeping(note for note in notes.entries if not note.code or note not in known)


def warn(code: str, text: str, remedy: str, *, size: float = 0.0, amount: float | None = None) -> None:
    """`code` is one of base/codes.py. `size` ranks the warnings of one code, unless they have an `amount` of money."""
    amount = None if amount is None else abs(float(amount))
    forward(Notes({Note(code, text, remedy, amount or size, amount): None}))


def miss(text: str) -> None:
    """Record a missed tolerance: results are still written, and the command exits 3."""
    forward(Notes({Note(None, text): None}))


def reject(product: str, place: str, model: str | None, reason: str) -> None:
    forward(Notes(rejections={Rejection(product, place, model, reason): None}))


def show_on(display: Display) -> None:
    global _display
    _display = display


def say(text: str) -> None:
    _display.say(text)


@contextmanager
def without_progress() -> Iterator[None]:
    """For a small part of a long piece of work, which shows its own."""
    token = _shows_progress.set(False)
    try:
        yield
    finally:
        _shows_progress.reset(token)


def bar(label: str, total: int, done: int = 0) -> AbstractContextManager[Callable[[int], None]]:
    return (_display if _shows_progress.get() else Display()).bar(label, total, done)


def progress(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    with bar(label, total) as advance:
        for item in items:
            yield item
            advance(1)
