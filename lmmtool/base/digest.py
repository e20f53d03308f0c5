"""Many notes as few lines, so that a new or a grave one is not lost among those of every night."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from lmmtool.base.codes import CODES, Gravity
from lmmtool.base.notes import MODEL, OLD_CONFIG, PRODUCT, SCENARIO, Note, Notes, Status, Subject, phrase
from lmmtool.base.units import money

Acknowledged = Mapping[str, Literal["all"] | Collection[str]]  # by code, the trades
_MOST_TEXTS = 3
# What changes from day to day in a warning about a file: its folder, the digits in its name, lines, dates and figures.
_DAILY = re.compile(r"\S*[/\\](?=\S+\.\w)|\d+(?=[\w-]*\.[A-Za-z])|\d+\.\d+|\d{4}-\d\d-\d\d|(line|row)s? [-\d, ]+")
_OF_ANY_CHANGE = ("smile_shape_moved",)  # the old config explained no change, and so cannot have it


def _identities(note: Note) -> set[Hashable]:
    """A warning is the same on two days if it has the same code, model and trade, whatever its figures."""
    models = tuple(note.names(MODEL))
    return {(note.code, models, name) for name in note.names(PRODUCT) or [_DAILY.sub("", note.text)]}


def _all_identities(notes: Iterable[Note]) -> set[Hashable]:
    return {identity for note in notes for identity in _identities(note)}


def reviewed(notes: Notes, acknowledged: Acknowledged, previous: Notes | None = None) -> Notes:
    """With each warning's status, and without the old config's that today has too, or that were of little account.

    `previous` has the old config's other warnings. It ran no scenarios, so a warning within one is never new.
    """
    old = [note for note in notes.entries if OLD_CONFIG in note.subjects]
    todays = _all_identities(note for note in notes.entries if OLD_CONFIG not in note.subjects)
    lapsed = {note for note in old if note.names(PRODUCT) and note.gravity < Gravity.HIGH}
    repeats = lapsed | {note for note in old if note.code and _identities(note) <= todays}
    known = _all_identities([*old, *previous.entries]) if previous else None
    sets = {code: trades if trades == "all" else set(trades) for code, trades in acknowledged.items()}

    def status(note: Note) -> Status:
        trades, accepted = set(note.names(PRODUCT)), sets.get(note.code or "", ())
        if accepted == "all" or (trades and trades.issubset(accepted)):
            return "acknowledged"
        can_tell = note.code not in (None, *_OF_ANY_CHANGE) and not note.names(SCENARIO)
        is_new = can_tell and known is not None and not _identities(note) <= known
        return "new" if is_new else "open"

    return notes.keeping(replace(note, status=status(note)) for note in notes.entries if note not in repeats)


def shortened(notes: Notes, most: int, acknowledged: Acknowledged) -> Notes:
    """With at most so many warnings of each code, and as many misses. The last of those counts the others.

    The largest are kept, and those that are not acknowledged before any that are.
    """
    kept = {note: note for note in notes.entries}
    for group in (group for group in _grouped(notes.entries, lambda note: note.code) if len(group) > most):
        accepted = set(acknowledged.get(group[0].code or "", ()))
        group.sort(key=lambda note: (accepted.issuperset(note.names(PRODUCT) or [None]), -note.size))
        for note in group[most:]:
            del kept[note]
        last, more = group[most - 1], len(group) - most
        kept[last] = replace(last, text=f"{last.text} {more:,} more like it are not listed; fewer scenarios list more.")
    return notes.keeping(kept.values())


def warning_groups(notes: Notes) -> list[list[Note]]:
    """By code, the largest first in each. New warnings come before the others, and then the gravest."""
    shown = sorted((n for n in notes.of(misses=False) if n.status != "acknowledged"), key=lambda n: -n.gravity)
    shown.sort(key=lambda note: (note.status != "new", OLD_CONFIG in note.subjects))
    groups = _grouped(shown, lambda note: (note.status, note.code, OLD_CONFIG in note.subjects))
    return [sorted(group, key=lambda note: -note.size) for group in groups]


def warning_lines(notes: Notes) -> list[str]:
    return [
        f"{'New: ' * (group[0].status == 'new')}{line(group)} [{_tag(group[0])}]" for group in warning_groups(notes)
    ]


def acknowledged_line(notes: Notes) -> str:
    groups = _grouped((note for note in notes.entries if note.status == "acknowledged"), lambda note: note.code)
    counts = ", ".join(f"{group[0].code} {len(group):,}" for group in groups)
    return counts and f"Acknowledged warnings, not shown: {counts}."


def miss_lines(notes: Notes) -> list[str]:
    """Each miss keeps its own numbers, so only those that read alike share a line."""
    return [line(group) for group in _grouped(notes.of(misses=True), lambda note: note.text)]


def warning_details(notes: Notes) -> list[dict[str, Any]]:
    return [
        {"code": note.code, "kind": note.code, "gravity": note.gravity.name.lower(), "status": note.status}
        | {"about": note.about, "subjects": list(map(list, note.subjects)), "products": note.names(PRODUCT)}
        | {"text": note.text, "remedy": note.remedy, "amount": note.amount}
        for note in notes.of(misses=False)
    ]


def from_details(details: Iterable[Mapping[str, Any]], misses: Iterable[str]) -> Notes:
    """As run.json has them."""
    warnings = (
        Note(d["code"], d["text"], d["remedy"], d["amount"] or 0.0, d["amount"], subjects, d["status"])
        for d in details
        if d["code"] in CODES
        for subjects in [tuple(Subject(*pair) for pair in d["subjects"])]
    )
    return Notes(dict.fromkeys([*warnings, *(Note(None, text) for text in misses)]))


def _tag(note: Note) -> str:
    size = "" if note.amount is None else money(note.amount)
    return f"{note.code}{', size ' * bool(size)}{size}"


def _grouped(notes: Iterable[Note], key: Callable[[Note], Hashable]) -> list[list[Note]]:
    groups: dict[Hashable, list[Note]] = {}
    for note in notes:
        groups.setdefault(key(note), []).append(note)
    return list(groups.values())


def _subjects(notes: Sequence[Note]) -> dict[str, str]:
    nouns = dict.fromkeys(subject.noun for note in notes for subject in note.subjects)
    return {noun: phrase(noun, (name for note in notes for name in note.names(noun))) for noun in nouns}


def line(notes: Sequence[Note]) -> str:
    first, *others = notes
    if all(note.message == first.message for note in others):
        return ": ".join([*_subjects(notes).values(), first.message])
    if not first.size and all(note.subjects == first.subjects for note in others):
        shown, more = notes[:_MOST_TEXTS], len(notes) - _MOST_TEXTS
        sentences = [*(note.text for note in shown), *dict.fromkeys(note.remedy for note in shown)]
        return ": ".join([*first.about, " ".join(sentences)]) + f" run.json has {more:,} more like these." * (more > 0)
    about = "; ".join(text for noun, text in _subjects(notes).items() if noun)
    rank = "largest" if first.size else "first"
    return f"{first} This is the {rank} of {len(notes):,} in run.json{', for ' * bool(about)}{about}."
