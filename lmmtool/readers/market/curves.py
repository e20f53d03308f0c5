"""From the config's `market.curve` section to the quotes of each curve."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, nearest
from lmmtool.base.units import whole_months
from lmmtool.dates.calendar import Calendar, accrual
from lmmtool.dates.conventions import conventions_of
from lmmtool.dates.timeline import DatedTimeline, Timeline
from lmmtool.market.curves.bootstrap import Bootstrap
from lmmtool.market.curves.curve import Turn
from lmmtool.market.curves.futures import forward_rate, missing_fixing
from lmmtool.market.curves.instruments import index_tenor, instrument_of
from lmmtool.market.curves.interpolation import Interpolation
from lmmtool.market.curves.source import CurveSource
from lmmtool.market.index_names import index_name
from lmmtool.market.quotes import CurveQuote, FileTerms
from lmmtool.numerics.arrays import Array
from lmmtool.readers.market.curve_table import read_curve_quotes, read_pillars
from lmmtool.readers.ore.market_data import usual_duplicates
from lmmtool.readers.tables.account import LEFT_OUT
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.duplicates import distinct
from lmmtool.spec.market import CurveFile, CurveSpec, Duplicates, TableOptions

_MOST_QUOTES = 1000


def read_curves(
    files: Files,
    spec: CurveSpec,
    timeline: Timeline,
    asof: date | None,
    rule: Duplicates | None,
    fixings: Mapping[date, float],
    other_fixings: Mapping[str, Mapping[date, float]],
) -> CurveSource:
    """`fixings` are those of the market's index, and `other_fixings` those of others, by name."""
    calendar = timeline.calendar
    if spec.flat_forward is not None:
        name = calendar.conventions.index if calendar else "discount"
        quote = CurveQuote(name, "flat_forward", 0.0, 0.0, spec.flat_forward, "flat_forward")
        dated = asof if calendar else None
        return CurveSource([quote], np.array([quote.value]), np.zeros(1), timeline, name, name, dated=dated)

    kind = "discount_factor" if spec.discount_factors else "zero_rate"
    shared = {key: getattr(spec, key) for key in TableOptions.model_fields if key in spec.model_fields_set}
    rule = spec.duplicates or rule
    quotes: list[CurveQuote] = []
    for source in spec.quotes or spec.discount_factors or spec.zero_rates or ():
        source = source.changed(**{key: value for key, value in shared.items() if key not in source.model_fields_set})
        terms = _file_terms(source, spec, calendar)
        days = Calendar(calendar.asof, terms.conventions) if calendar and terms.conventions else calendar
        read = read_curve_quotes(files, source, days) if spec.quotes else read_pillars(files, source, kind, days)
        read = [replace(quote, terms=terms) for quote in read] if any(terms) else read
        own = source.duplicates or rule or usual_duplicates(files, source.file)
        quotes += distinct(read, lambda quote: (quote.label.lower(), quote.end), own)
    quotes = _with_one_spelling(quotes)
    past: dict[str, Mapping[date, float]] = {quote.curve: {} for quote in quotes}
    if calendar:
        past = {
            name: fixings
            if _has_fixings(name, quotes, spec, calendar)
            else other_fixings.get(index_name(name, calendar.conventions.currency), {})
            for name in past
        }
        quotes = list(_with_futures_settled(files, quotes, spec, calendar, past))
    return _source_of(quotes, spec, timeline, asof, rule or "fail", past)


def requoted_curves(source: CurveSource, rates: Array, spec: CurveSpec, timeline: DatedTimeline) -> CurveSource:
    """The same instruments on a later day, at these rates. One that has dates of its own is gone once it begins."""
    calendar = timeline.calendar
    if spec.flat_forward is not None:
        return replace(source, rates=rates, timeline=timeline, dated=calendar.asof)
    quotes = [
        replace(quote, value=rate)
        for quote, rate in zip(source.quotes, rates.tolist())
        if all(day > calendar.spot for day in (quote.start, quote.end) if isinstance(day, date))
    ]
    if spec.discount_factors:  # whose rates are zero rates
        quotes = [replace(q, value=float(np.exp(-q.value * _pillar_time(q, timeline, calendar.asof)))) for q in quotes]
    # A dated instrument may now end with one that is quoted by its tenor.
    with notes.collect():
        return _source_of(quotes, spec, timeline, calendar.asof, "first", {quote.curve: {} for quote in quotes})


def _source_of(
    quotes: list[CurveQuote],
    spec: CurveSpec,
    timeline: Timeline,
    asof: date | None,
    rule: Duplicates,
    past: Mapping[str, Mapping[date, float]],
) -> CurveSource:
    """`past` has each curve's fixings."""
    calendar = timeline.calendar
    if not quotes or (spec.quotes and len(quotes) > _MOST_QUOTES):
        raise InputError(f"the curve has {len(quotes)} quotes. Give from 1 to {_MOST_QUOTES}.")
    discount, projection = _roles(spec, quotes, timeline)

    if spec.quotes:
        instruments = {quote: instrument_of(quote, quotes, timeline, past[quote.curve]) for quote in quotes}
        quotes = distinct(quotes, lambda quote: (quote.curve, round(instruments[quote].pillar, 9)), rule)
        times = {quote: instruments[quote].pillar for quote in quotes}
    else:
        times = {quote: _pillar_time(quote, timeline, asof) for quote in quotes}
        quotes = distinct((q for q in quotes if times[q] > 0), lambda q: (q.curve, round(times[q], 9)), rule)
        if not {discount, projection} <= {quote.curve for quote in quotes}:
            raise InputError("a curve has no pillar after today. Add one.")
    quotes.sort(key=lambda quote: (quote.curve != discount, quote.curve, times[quote]))
    rates, pillars = np.array([quote.value for quote in quotes]), np.array([times[quote] for quote in quotes])
    if spec.discount_factors:
        rates = -np.log(rates) / pillars
        if abs(rates[worst := int(np.argmax(np.abs(rates)))]) > 1:
            raise InputError(f"{quotes[worst].place}: this implies a rate beyond 100%. Check it, its time and `unit`.")
    scheme, dated = partial(_interpolation, spec, _schemes(quotes), asof, discount), asof if calendar else None
    made = CurveSource(quotes, rates, pillars, timeline, discount, projection, spec.compounding or "continuous")
    if spec.quotes:
        bootstrap = Bootstrap(
            quotes, [instruments[quote] for quote in quotes], discount, scheme, tuple(_turns(spec, calendar))
        )
        return replace(made, bootstrap=bootstrap, dated=dated)
    names = np.array([quote.curve for quote in quotes])
    schemes = {name: scheme(name, pillars[names == name]) for name in set(names.tolist())}
    return replace(made, dated=dated, schemes=schemes, turns=tuple(_turns(spec, calendar)))


def _turns(spec: CurveSpec, calendar: Calendar | None) -> Iterator[Turn]:
    """What is still to come of each."""
    for turn in spec.turns or ():
        if calendar is None:
            raise InputError("turns are dates, which need a dated market. Add asof and conventions.")
        if (start := max(turn.start, calendar.asof)) < turn.end:
            length = accrual(
                calendar.conventions.ois_day_count or calendar.conventions.float_day_count, start, turn.end
            )
            yield Turn(calendar.time(start), calendar.time(turn.end), turn.spread * length)


def _file_terms(source: CurveFile, spec: CurveSpec, calendar: Calendar | None) -> FileTerms:
    own = ("conventions", "discounted_on", "fixed_roll", "spread_on", "leg_periods")
    if not spec.quotes and (idle := [key for key in own if getattr(source, key)]):
        raise InputError(f"{source.file}: {idle[0]} applies to quotes only. Remove it.")
    if not all(map(whole_months, (source.leg_periods or {}).values())):
        raise InputError(f"{source.file}: a leg's period is no whole number of months. Round it.")
    conventions = conventions_of(source.conventions) if source.conventions else None
    if conventions:
        if calendar is None or conventions.currency != calendar.conventions.currency:
            remedy = (
                "Choose a preset of the market's currency." if calendar else "Give the market asof and conventions."
            )
            raise InputError(
                f"{source.file}: its conventions are in {conventions.currency}, and the market is not. {remedy}"
            )
        conventions = replace(conventions, holidays=conventions.holidays or calendar.conventions.holidays)
    periods = tuple((source.leg_periods or {}).items())
    return FileTerms(
        conventions, source.discounted_on, source.interpolation, source.spread_on, periods, source.fixed_roll
    )


def _schemes(quotes: Sequence[CurveQuote]) -> dict[str, str]:
    """Of the curves whose files state one."""
    schemes: dict[str, str] = {}
    for quote in quotes:
        if (scheme := quote.terms.interpolation) and schemes.setdefault(quote.curve, scheme) != scheme:
            raise InputError(f"{quote.place}: another file gives '{quote.curve}' another interpolation. Keep one.")
    return schemes


def _interpolation(
    spec: CurveSpec, schemes: Mapping[str, str], asof: date | None, discount: str, name: str, pillars: Array
) -> Interpolation | None:
    """A central bank moves the overnight rate, so only the discount curve has steps."""
    if spec.steps and asof is None:
        raise InputError("steps are dates, which need a valuation date. Add asof to the market.")
    steps = tuple((day - asof).days / 365 for day in spec.steps or ()) if asof and name == discount else ()
    if steps and len(pillars) > _MOST_QUOTES:
        raise InputError(f"steps suit up to {_MOST_QUOTES} pillars, and this curve has more. Remove the steps.")
    scheme = schemes.get(name, spec.interpolation)
    return Interpolation(scheme, pillars, steps) if steps or scheme != "log_linear" else None


def _with_futures_settled(
    files: Files,
    quotes: list[CurveQuote],
    spec: CurveSpec,
    calendar: Calendar,
    past: Mapping[str, Mapping[date, float]],
) -> Iterator[CurveQuote]:
    """Each future with its convexity, and without those that have begun and cannot be used."""
    if spec.futures_vol is not None and not any(quote.instrument == "future" for quote in quotes):
        notes.warn(
            "futures_vol_unused",
            "market.curve.futures_vol has no effect, since the curve has no futures.",
            "Remove it.",
        )
    for quote in quotes:
        start, end = quote.start, quote.end
        if quote.instrument != "future" or not isinstance(start, date) or not isinstance(end, date):
            yield quote
            continue
        is_overnight = index_tenor(quote.curve, quotes, calendar) is None
        if end <= start:
            raise InputError(f"{quote.place}: {quote.label} does not end after it starts. Correct or remove it.")
        if quote.averaged and not is_overnight:
            cause = f"a one-month future averages overnight rates, and '{quote.curve}' is a term rate's curve"
            raise InputError(f"{quote.place}: {cause}. Name the overnight curve in a `curve` column.")
        days = Calendar(calendar.asof, quote.terms.conventions or calendar.conventions)
        if fault := _fault_of_future(start, end, quote.averaged, is_overnight, days, past[quote.curve]):
            if not quote.is_optional:
                raise InputError(f"{quote.place}: {fault[0]}. {fault[1]}")
            notes.warn("future_left_out", f"{quote.place}: left out {quote.label}: {fault[0]}.", fault[1])
            file, _, line = quote.place.rpartition(", ")
            files.account.add(file, "rows", line, LEFT_OUT, fault[0])
            continue
        if spec.futures_vol and not quote.is_adjusted:
            kind = "averaged" if quote.averaged else "compounded" if is_overnight else "term"
            period = calendar.time(start), calendar.time(end), accrual(calendar.conventions.float_day_count, start, end)
            value = forward_rate(quote.value, *period, kind, spec.futures_vol, spec.futures_mean_reversion or 0.0)
            quote = replace(quote, value=value)
        yield quote


def _has_fixings(curve: str, quotes: Sequence[CurveQuote], spec: CurveSpec, calendar: Calendar) -> bool:
    """Whether this is the curve of the overnight index that the market's fixings are of."""
    conventions = calendar.conventions
    is_named = index_name(curve, conventions.currency) == index_name(conventions.index, conventions.currency)
    is_chosen = curve == (spec.projection or spec.discount) or all(quote.curve == curve for quote in quotes)
    return conventions.overnight and (is_named or is_chosen)


def _fault_of_future(
    start: date, end: date, averaged: bool, is_overnight: bool, calendar: Calendar, fixings: Mapping[date, float]
) -> tuple[str, str] | None:
    """Cause and remedy."""
    if (calendar.adjust(start, "preceding") if averaged else start) >= calendar.asof:
        return None
    if not is_overnight or end <= calendar.first_business_day:
        return "this future has expired", "Remove it."
    if day := missing_fixing(calendar, start, fixings):
        remedy = "Add that to the file given as market.fixings, or remove the future."
        return f"this future began to accrue on {start}, and needs the fixing of {day}", remedy
    return None


def _with_one_spelling(quotes: list[CurveQuote]) -> list[CurveQuote]:
    """Curve names that differ only in case are one curve."""
    spelling = {quote.curve.lower(): quote.curve for quote in reversed(quotes)}
    return [replace(quote, curve=spelling[quote.curve.lower()]) for quote in quotes]


def _pillar_time(quote: CurveQuote, timeline: Timeline, asof: date | None) -> float:
    if isinstance(quote.end, date):
        if asof is None:
            raise InputError(f"{quote.place}: a date needs a valuation date. Add asof to the market.")
        time = (quote.end - asof).days / 365
    elif timeline.calendar and quote.quoted_as_period:
        time = timeline.calendar.time(timeline.calendar.advance(timeline.calendar.asof, quote.end)) if quote.end else 0
    else:
        time = quote.end
    if time < 0 or (time == 0 and quote.instrument == "discount_factor" and abs(quote.value - 1) > 1e-12):
        raise InputError(f"{quote.place}: this pillar is not after the valuation date. Check it against asof.")
    return time


def _roles(spec: CurveSpec, quotes: Sequence[CurveQuote], timeline: Timeline) -> tuple[str, str]:
    """Which curve discounts, and which projects."""
    names = list(dict.fromkeys(quote.curve for quote in quotes))
    calendar = timeline.calendar
    if calendar is None and len(names) > 1:
        raise InputError(f"there are {len(names)} curves ({', '.join(names)}). Add conventions, or keep one curve.")

    def pick(key: str, stated: str | None, candidates: list[str], usual: str) -> str:
        if stated is not None and stated not in names:
            raise InputError(f"there is no curve '{stated}' for `{key}`. {nearest(stated, names)}")
        candidates = [usual] if usual in candidates else candidates
        if stated is None and len(candidates) != 1:
            raise InputError(f"it is unclear which curve is the {key} curve. Set {key} to one of: {', '.join(names)}.")
        return stated or candidates[0]

    if calendar is None:
        return pick("discount", spec.discount, names, ""), pick("projection", spec.projection, names, "")
    conventions = calendar.conventions
    terms = {name: index_tenor(name, quotes, calendar) for name in names}
    overnight = list(dict.fromkeys(quote.curve for quote in quotes if quote.instrument == "ois"))
    overnight = overnight or [name for name in names if len(names) == 1 or not any(map(str.isdigit, name))]
    discount = pick("discount", spec.discount, overnight, conventions.overnight_index)
    if conventions.overnight:
        return discount, pick("projection", spec.projection, [discount], "")
    on_index = [
        name for name in names if terms[name] == conventions.float_period and (name != discount or len(names) == 1)
    ]
    return discount, pick("projection", spec.projection, on_index, conventions.index)
