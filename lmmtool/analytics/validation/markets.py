"""The prices on other markets: after small moves, over the next days, and under stress."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lmmtool.analytics.ageing import Aged
from lmmtool.analytics.validation.subject import Finding, Subject, Verdict
from lmmtool.base import notes
from lmmtool.base.errors import InputError, at
from lmmtool.base.units import money
from lmmtool.calibration.fit import Refit
from lmmtool.market.factors import curve_factors, outright, vol_factors
from lmmtool.market.grid import KINDS
from lmmtool.market.market import Market
from lmmtool.market.moves import bumped
from lmmtool.market.shocks import Shock, require_shockable, shocked
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.checks.calibration import report_fit
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult
from lmmtool.pricing.valuation import Valuation
from lmmtool.spec.validation import ValidationSpec

_SHIFTS = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])  # in bp of the curve or of a normal vol
_POINTS = 0.2  # of a lognormal vol, for each of those
_SMOOTH = 0.25  # of the tolerance: most of a price's error is the same on a nearby market
_LARGE_SHIFT, _LARGE_VOLS = 0.02, 0.25
Series = tuple[Array, list[Estimate]]  # years from today, and the value with its cash


def _roughness(places: Array, values: Sequence[Estimate]) -> tuple[float, float]:
    """The largest distance from the best parabola, and its noise."""
    powers = np.vander(places / np.abs(places).max(), 3)
    rests = np.eye(len(places)) - powers @ np.linalg.pinv(powers)
    gaps = (Estimate.total(value * share for value, share in zip(values, row.tolist())) for row in rests)
    # What an exercise rule or a fit owes to random numbers is the same on all scrambles, and about one price's noise.
    return max((gap.mean for gap in gaps), key=abs), max(value.noise for value in values)


def small_moves(subject: Subject) -> Iterator[Finding]:
    """Each market gets a fit from the usual start values, as the next day's run would."""
    market, valuation = subject.job.market, subject.valuation
    for name, factors in (("curve", curve_factors(market)), ("vols", vol_factors(market))):
        if not (moving := tuple(f for f in outright(factors) if f.kind is None or f.kind in valuation.nodes_read)):
            yield subject.inapplicable(None, "moves", name, "it reads no such quote")
            continue
        sizes = _SHIFTS * (1.0 if moving[0].unit < 1e-3 else _POINTS)
        with notes.collect():
            moved = [valuation.bumped(bumped(market, moving, size), Refit.COLD_START) for size in sizes.tolist()]
            ladders = list(zip(*(each.values(subject.options) for each in moved)))
        criterion = "over five parallel moves, the prices are within a quarter of the tolerance of a parabola"
        for n, values in zip(subject.options, ladders):
            yield subject.within(
                n, "moves", name, criterion, *_roughness(sizes, values), _SMOOTH * subject.tolerance(n)
            )


def next_days(valued: BookResult, spec: ValidationSpec) -> dict[Pair, Series]:
    """On the forward-implied curves, with today's vol quotes."""
    if (calendar := valued.book.timeline.calendar) is None:
        return {}
    times, series = [0.0], {pair: [Estimate(trade.price.replicates)] for pair, trade in valued.trades.items()}
    for count in notes.progress(range(1, spec.days + 1), "Next days", spec.days):
        with notes.collect():
            aged = Aged(valued, calendar.shift(calendar.asof, count))
            values = aged.values(aged.forward)
        times.append(aged.gap)
        for pair in series.keys() & values.keys():
            series[pair].append(values[pair].price + Estimate.exact(values[pair].cash.invested))
    return {pair: (np.array(times[: len(each)]), each) for pair, each in series.items()}


def over_days(subject: Subject, series: Mapping[Pair, Series]) -> Iterator[Finding]:
    for n in subject.options:
        trade, name = subject.job.trades[n], f"{subject.spec.days} business days"
        if (found := series.get((subject.job.model, trade.name))) is None:
            yield subject.inapplicable(n, "days", name, "the market has no dates")
            continue
        criterion = "on the forward curves, the value and its cash are within half the tolerance of a parabola in time"
        if len(found[1]) <= subject.spec.days:
            yield Finding(trade.name, "days", name, "fail", criterion, detail="it is not priced on every day")
            continue
        right, fixings = trade.contract.right, (rate.day for flow in trade.contract.coupons for _, rate in flow.index)
        expiries = [
            *(each.day for each in (right.exercises if right else ())),
            *(day for day in fixings if day is not None),
        ]
        if any(0 <= day < 2 * found[0][-1] for day in expiries):
            yield subject.inapplicable(n, "days", name, "an option of it expires so soon that its decay is not smooth")
        else:
            yield subject.within(n, "days", name, criterion, *_roughness(*found), subject.tolerance(n) / 2)


def stresses_of(market: Market, spec: ValidationSpec) -> dict[str, Shock]:
    if spec.stresses:
        shocks = {name: Shock.of(each) for name, each in spec.stresses.items()}
        for name, shock in shocks.items():
            with at("validation", "stresses", name):
                require_shockable(market, shock)
        return shocks
    # Lognormal quotes stay, and mean nothing at their floor. So the lowest rate falls at most half of the way there,
    # and the mean rate's distance from it, to which normal vols are in proportion, grows at most by half.
    floors = [-kind.shift for kind in map(market.vol_type, filter(market.quotes, KINDS)) if not kind.normal]
    room = market.curves.projection.forwards - max(floors, default=-1.0)
    up, down = (min(_LARGE_SHIFT, float(each) / 2) for each in (room.mean(), room.min()))
    shifts = {"rates up": (up, up), "rates down": (-down, -down)}
    if market.curve_source.quotes[0].instrument != "flat_forward":
        shifts |= {"steeper": (-down / 4, up / 4), "flatter": (up / 4, -down / 4)}
    shocks = {name: Shock(zero_rates=((0.0, short), (30.0, long))) for name, (short, long) in shifts.items()}
    sizes = {"vols up": _LARGE_VOLS, "vols down": -_LARGE_VOLS} if market.vol_quotes else {}
    return shocks | {name: Shock(relative_vols=size) for name, size in sizes.items()}


def stress(subject: Subject, markets: Mapping[str, Market | str]) -> Iterator[Finding]:
    """In place of a market that cannot be made, `markets` has the reason."""
    criterion = "it is calibrated and priced without a missed tolerance or self-check"
    for name, market in markets.items():
        if isinstance(market, str):
            yield subject.inapplicable(None, "stress", name, market)
            continue
        try:
            with notes.collect() as made:
                report_fit(valuation := Valuation(replace(subject.job, market=market)), in_full=False)
                prices = valuation.prices(subject.options, checked=True)
        except InputError as error:
            yield Finding(subject.name(None), "stress", name, "fail", criterion, detail=str(error))
            continue
        for n, price in zip(subject.options, prices):
            misses = [
                note.text for note in made.of(misses=True) if note.names(notes.PRODUCT) in ([], [subject.name(n)])
            ]
            detail = " ".join(misses) or f"it moves by {money(price.value.mean - subject.prices[n].value.mean)}"
            verdict: Verdict = "fail" if misses else "pass"
            yield Finding(
                subject.name(n),
                "stress",
                name,
                verdict,
                criterion,
                price.value.mean,
                price.value.std_error,
                None,
                detail,
            )


def stressed_markets(market: Market, spec: ValidationSpec) -> dict[str, Market | str]:
    found: dict[str, Market | str] = {}
    for name, shock in stresses_of(market, spec).items():
        try:
            with notes.collect():
                found[name] = stressed = shocked(market, shock)
                for kind in filter(market.quotes, KINDS):
                    stressed.surface(kind)
        except InputError as error:
            found[name] = f"the quotes cannot take this shock: {error}"
    return found
