"""Many notes as few lines, so that a grave one is not lost among its lesser kin."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

from lmmtool.base.errors import listing
from lmmtool.base.notes import Note, Notes

_MOST_NAMES = 4
_MOST_TEXTS = 3


def warning_lines(notes: Notes) -> list[str]:
    """One line for each kind, the gravest first."""
    kinds = _grouped(notes.of(misses=False), lambda note: note.kind)
    return [_line(own) for own in sorted(kinds, key=lambda own: -max(note.gravity for note in own))]


def miss_lines(notes: Notes) -> list[str]:
    """Each miss keeps its own numbers, so only those that read alike share a line."""
    return [_line(own) for own in _grouped(notes.of(misses=True), lambda note: note.text)]


def _grouped(notes: Iterable[Note], key: Callable[[Note], Hashable]) -> list[list[Note]]:
    groups: dict[Hashable, list[Note]] = {}
    for note in notes:
        groups.setdefault(key(note), []).append(note)
    return list(groups.values())


def _subjects(notes: Sequence[Note]) -> list[str]:
    names: dict[str, dict[str, None]] = {}
    for note in notes:
        for noun, name in note.subjects:
            names.setdefault(noun, {})[f"'{name}'" if noun else name] = None
    return [
        f"{noun}{'s' * (len(own) > 1)} {listing(own, _MOST_NAMES)}" if noun else listing(own, _MOST_NAMES)
        for noun, own in names.items()
    ]


def _line(notes: Sequence[Note]) -> str:
    first, *others = ranked = sorted(notes, key=lambda note: (-note.gravity, -note.size))
    if all(note.text == first.text for note in others):
        return ": ".join([*_subjects(notes), first.text])
    if not first.size and all(note.subjects == first.subjects for note in others):
        more = len(notes) - _MOST_TEXTS
        texts = " ".join([str(first), *(note.text for note in ranked[1:_MOST_TEXTS])])
        return texts + f" run.json has {more:,} more like these." * (more > 0)
    rank = "largest" if first.size else "first"
    about = "; ".join(_subjects([replace(n, subjects=tuple(own for own in n.subjects if own[0])) for n in ranked]))
    return f"{first} This is the {rank} of {len(notes):,} in run.json{', for ' * bool(about)}{about}."
