"""What a book's variants share. A shock moves quotes, and leaves a trade's dates, contract and grid as they are.

Not every trade's: a strike at the money reads the curves, for one. So each piece of work is first tried on a market
whose quotes cannot be read, and is kept only if it gets by without them.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from operator import attrgetter, is_
from typing import Any, NamedTuple, NoReturn, TypeVar

from lmmtool.base import notes
from lmmtool.market.market import Market

T = TypeVar("T")
_unshocked = attrgetter(
    "timeline", "curve_source", "correlation", "fixings", "swap_fixings", "term_fixings", "other_fixings"
)


class _QuoteRead(Exception):
    pass


class _Unreadable(Mapping[Any, Any]):
    """In place of a curve, or of a table of quotes."""

    def __getattr__(self, name: str) -> NoReturn:
        raise _QuoteRead

    def __getitem__(self, key: object) -> NoReturn:
        raise _QuoteRead

    def __iter__(self) -> Iterator[Any]:
        raise _QuoteRead

    def __len__(self) -> int:
        raise _QuoteRead


def _without_quotes(market: Market) -> Market:
    hidden: Any = _Unreadable()
    curves = market.curves.mapped(lambda _: hidden)
    return replace(market, curves=curves, vol_quotes=hidden, prices=hidden, moved_surfaces=hidden, base_smiles=None)


class _Kept(NamedTuple):
    source: object
    result: Any  # None where the work reads quotes
    notes: notes.Notes


class Bookings:
    """It holds one day's latest result for each key, so it does not grow with the number of variants."""

    def __init__(self) -> None:
        self._day: tuple[tuple[object, ...], dict[Hashable, _Kept]] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Another process starts with none."""
        return Bookings, ()

    def made(self, key: Hashable, source: object, market: Market, work: Callable[[Market], T]) -> T:
        """`work(market)`, with its warnings. The `key` and that very `source` stand for all else that it reads."""
        if (day := self._day) is None or not all(map(is_, day[0], _unshocked(market))):
            day = self._day = _unshocked(market), {}
        if (kept := day[1].get(key)) is None or kept.source is not source:
            with notes.collect() as made:
                try:
                    kept = _Kept(source, work(_without_quotes(market)), made)
                except _QuoteRead:
                    kept = _Kept(source, None, made)
            day[1][key] = kept
        if kept.result is None:
            return work(market)
        notes.forward(kept.notes)
        result: T = kept.result
        return result
