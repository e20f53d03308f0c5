"""ORE's indices in lmmtool's terms, and those that have fallen back on an overnight rate."""

from datetime import date, timedelta
from typing import Any, NamedTuple

from lmmtool.base.errors import InputError
from lmmtool.base.units import label, whole_months
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS, Conventions, conventions_of
from lmmtool.market.curves.curve import Curve, Curves
from lmmtool.market.index import IndexRate, IndexRates, Observation
from lmmtool.market.index_names import family_and_term, index_conventions
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import our_name
from lmmtool.readers.ore.schedules import days_of
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp
from lmmtool.spec.market import ConventionsSpec

# ISDA's spreads in bp, for 1, 3, 6 and 12 months, and the day from which ORE applies them.
_LIBORS = {
    "USD": ("USD-SOFR", date(2023, 7, 1), (11.448, 26.161, 42.826, 71.513)),
    "GBP": ("GBP-SONIA", date(2022, 1, 1), (3.26, 11.93, 27.66, 46.44)),
    "CHF": ("CHF-SARON", date(2022, 1, 1), (-5.71, 0.31, 7.41, 20.48)),
    "JPY": ("JPY-TONAR", date(2022, 1, 1), (-2.923, 0.835, 5.809, 16.6)),
}
_SHIFT = Observation(lookback=2, shifted=True)


class Fallback(NamedTuple):
    overnight: str
    spread: float
    since: date


_FALLBACKS = {"EUR-EONIA": Fallback("EUR-ESTER", 8.5e-4, date(2022, 1, 1))} | {
    f"{currency}-LIBOR-{months}M": Fallback(overnight, 1e-4 * spread, since)
    for currency, (overnight, since, spreads) in _LIBORS.items()
    for months, spread in zip((1, 3, 6, 12), spreads)
}


def known(index: str) -> Conventions | None:
    conventions = index_conventions(our_name(index), index[:3]) if index[3:4] == "-" else None
    return conventions if conventions and whole_months(conventions.float_period) else None


def stated_conventions(index: str, **overrides: Any) -> dict[str, Any]:
    """As a config has them: the nearest preset, and what differs from it."""
    if (own := known(index)) is None:
        raise InputError(f"lmmtool has no conventions for {index}. Leave out what needs it.")
    alike = (
        name for name, each in PRESETS.items() if each.currency == own.currency and each.overnight == own.overnight
    )
    ranked = sorted(alike, key=lambda name: PRESETS[name].index != own.index)
    stated: dict[str, Any] = {"preset": next(iter(ranked), "EUR-ESTR")}
    wanted = {key: getattr(own, key) for key in ("currency", "index", "calendar", "float_day_count", "float_period")}
    for key, value in (wanted | overrides).items():
        if value != getattr(PRESETS[stated["preset"]], key):
            stated[key] = label(value) if key.endswith("_period") else value
    return stated


def calendar_of(stated: dict[str, Any], asof: date) -> Calendar:
    return Calendar(asof, conventions_of(ConventionsSpec.model_validate(stated)))


def days_on(asof: date, name: str, roll: str, end_of_month: bool = False) -> Calendar:
    """For dates that belong to no index, so that the preset plays no part."""
    return days_of(calendar_of({"preset": "EUR-ESTR"}, asof), name, roll, end_of_month)


def convention_days(asof: date, terms: Element, calendar: str, roll: str) -> Calendar:
    """As a convention states them, under these two tags and <EOM>."""
    name, rolled = terms.get(calendar, values.calendar_name, "none"), terms.get(roll, values.roll, "following")
    return days_on(asof, name, rolled, terms.get("EOM", values.flag, False))


def fallback_terms(setup: SetUp, index: str) -> Fallback | None:
    """The set-up's own, if it has a file of them."""
    for root in setup.roots("iborFallbackConfig", "IborFallbackConfig"):
        if not all(map(values.flag, root.within("EnableIborFallbacks"))):
            return None
        for each in (each for each in root.within("Fallback") if each.text_of("IborIndex") == index):
            terms = each.need("RfrIndex").text, values.rate(each.need("Spread")), values.day(each.need("SwitchDate"))
            return Fallback(*terms)
        return None
    return _FALLBACKS.get(index)


def fallen_back(setup: SetUp, index: str) -> Fallback | None:
    return terms if (terms := fallback_terms(setup, index)) and terms.since <= setup.asof else None


def fallback_fixings(setup: SetUp, index: str, terms: Fallback, curve: Curve) -> dict[date, float]:
    """A term rate's is the overnight rate compounded over its term, of which the days to come are on the curve."""
    past = setup.fixings([terms.overnight])
    if family_and_term(our_name(index))[1] is None:
        return {day: rate + terms.spread for day, rate in past.items() if day >= terms.since}
    own, overnight = (calendar_of(stated_conventions(each), setup.asof) for each in (index, terms.overnight))
    found, first = {}, max(terms.since, setup.asof - timedelta(days=400))
    for day in own.of_index.business_days(first, setup.asof - timedelta(days=1)):
        start = own.shift(own.of_index.shift(day, own.conventions.spot_lag), 0)
        rate = IndexRate(own.time(start), own.time(own.advance(start, own.conventions.float_period)), None, _SHIFT)
        try:
            found[day] = (
                float(IndexRates(overnight, [rate], past).on(Curves((curve,), curve, curve))[0][0]) + terms.spread
            )
        except InputError:
            continue  # a trade that needs it says so
    return found
