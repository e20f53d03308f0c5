"""What becomes of two quotes for one thing."""

from collections.abc import Callable, Hashable, Iterable
from typing import Protocol, TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.spec.market import Duplicates


class Placed(Protocol):
    @property
    def value(self) -> float: ...
    @property
    def place(self) -> str: ...
    @property
    def label(self) -> str: ...


Q = TypeVar("Q", bound=Placed)


def distinct(quotes: Iterable[Q], key: Callable[[Q], Hashable], rule: Duplicates) -> list[Q]:
    """One quote for each key. Repeats that agree are merged; those that conflict follow the rule, and are reported."""
    kept: dict[Hashable, Q] = {}
    conflicts = []
    for quote in quotes:
        first = kept.setdefault(key(quote), quote)
        if abs(first.value - quote.value) > 1e-12:
            there = quote.place.removeprefix(first.place.rpartition(", ")[0] + ", ")
            conflicts.append(f"{first.label} is {first.value:g} ({first.place}) and {quote.value:g} ({there})")
            kept[key(quote)] = quote if rule == "last" else first
    if conflicts and rule == "fail":
        remedy = "Remove one of each, or say which wins with duplicates: first or duplicates: last."
        raise InputError(f"{len(conflicts)} conflicting duplicate quotes: {listing(conflicts, 3)}. {remedy}")
    for conflict in conflicts:
        notes.warn("duplicate_quote", f"conflicting duplicate: {conflict}; the {rule} is used.", "Remove one of them.")
    return list(kept.values())
