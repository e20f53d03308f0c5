"""Looking for arbitrage and outliers in the quotes."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import label, percent
from lmmtool.market.grid import KINDS
from lmmtool.market.market import Market
from lmmtool.market.quotes import VolQuote
from lmmtool.market.vols.surface import Slice, Surface
from lmmtool.numerics.black import intrinsic

_OUTLIER = 0.25  # of a vol, beyond the range of its neighbours
_FORWARD_SPIKE = 0.005


class Finding(NamedTuple):
    kind: str
    section: str
    expiry: float | None
    tenor: float | None
    strike: float | None
    message: str


def screen(market: Market) -> list[Finding]:
    findings = outliers(market, _FORWARD_SPIKE)
    for kind in filter(market.quotes, KINDS):
        surface = market.surface(kind)
        findings += _calendar(surface)
        if surface.smile_nodes is not None:
            for expiry, tenor, smile in zip(surface.smile_nodes.expiries, surface.smile_nodes.tenors, surface.slices):
                findings += _butterflies(surface.smile_key, float(expiry), float(tenor) or None, smile)
    return findings


def outliers(market: Market, spike: float = 4 * _FORWARD_SPIKE) -> list[Finding]:
    """By default, of the curve's spikes only those that rounding or a turn of the year cannot explain."""
    findings = list(_curve_spikes(market, spike))
    for section, source in market.vol_quotes.items():
        if not source.are_spreads:
            findings += _outliers(section, source.quotes)
    return findings


def warn_of_outliers(market: Market) -> None:
    if found := outliers(market):
        more = f" `lmmtool check` lists {len(found) - 1} more." if len(found) > 1 else ""
        text = f"a quote stands out from its neighbours: {found[0].message}.{more}"
        notes.warn("quote_outlier", text, "Check it against its source.")


def _name(expiry: float, tenor: float | None) -> str:
    return label(expiry) + (f"x{label(tenor)}" if tenor else "")


def _butterflies(section: str, expiry: float, tenor: float | None, smile: Slice) -> Iterator[Finding]:
    calls = smile.kind.time_value(smile.forward, smile.strikes, smile.time, smile.vols) + intrinsic(
        smile.forward, smile.strikes, 1
    )
    slopes = np.diff(calls) / np.diff(smile.strikes)
    name = _name(expiry, tenor)
    for n in np.flatnonzero(np.diff(slopes) < -1e-9):
        strike = float(smile.strikes[n + 1])
        yield Finding(
            "butterfly", section, expiry, tenor, strike, f"{name}: the butterfly at {percent(strike)} is negative"
        )
    for n in np.flatnonzero((slopes > 1e-9) | (slopes < -1 - 1e-9)):
        strike, which = float(smile.strikes[n]), "call" if slopes[n] > 0 else "put"
        message = f"{name}: the {which} spread from {percent(strike)} is negative"
        yield Finding("strike_spread", section, expiry, tenor, strike, message)


def _calendar(surface: Surface) -> Iterator[Finding]:
    """ATM variance that falls with expiry. The underlying rates differ, so it rules out time-homogeneous vols only."""
    vols = surface.levels
    if surface.name != "swaptions" and surface.slices:
        vols = vols + np.array([np.interp(smile.forward, smile.strikes, smile.vols) for smile in surface.slices])
    nodes = sorted(zip(surface.nodes.tenors.tolist(), surface.nodes.expiries.tolist(), vols.tolist()))
    for (tenor, before, earlier), (same, expiry, vol) in pairwise(nodes):
        if tenor == same and vol**2 * expiry < earlier**2 * before:
            message = f"{_name(expiry, tenor)}: the ATM variance is below that at {label(before)}"
            yield Finding("calendar", surface.name, expiry, tenor or None, None, message)


def _outliers(section: str, quotes: tuple[VolQuote, ...]) -> Iterator[Finding]:
    """Vols far outside the range of their neighbours, along expiry, tenor or strike."""
    seen = set()
    for axis in range(3):

        def others(quote: VolQuote, axis: int = axis) -> tuple[float, ...]:
            place = [*quote.node, quote.strike]
            return (quote.relative, *place[:axis], *place[axis + 1 :])

        for _, group in groupby(sorted(quotes, key=others), others):
            line = list(group)
            for before, quote, after in zip(line, line[1:], line[2:]):
                low, high = sorted((before.value, after.value))
                if not low / (1 + _OUTLIER) < quote.value < high * (1 + _OUTLIER) and quote not in seen:
                    seen.add(quote)
                    message = (
                        f"{quote.place}: {quote.label} is {quote.value:g}, between {before.value:g} and {after.value:g}"
                    )
                    yield Finding("outlier", section, quote.expiry, quote.tenor or None, quote.strike, message)


def _curve_spikes(market: Market, spike: float) -> Iterator[Finding]:
    for curve in market.curves.every:
        forwards = curve.forwards
        steps = np.diff(forwards)
        for n in np.flatnonzero((steps[:-1] * steps[1:] < 0) & (np.minimum(abs(steps[:-1]), abs(steps[1:])) > spike)):
            around = " and ".join(percent(forwards[k]) for k in (n, n + 2))
            end = label(curve.dates[n + 1] if curve.dates else float(curve.times[n + 1]))
            message = f"{curve.name}: the forward up to {end} is {percent(forwards[n + 1])}, between {around}"
            yield Finding("outlier", "curve", float(curve.times[n + 1]), None, None, message)
