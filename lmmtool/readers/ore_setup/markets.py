"""A market for each currency that the portfolio has trades in."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import PRESETS
from lmmtool.market.index_names import family_and_term, is_own_family, swap_tenor
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import our_name
from lmmtool.readers.ore.legs import COUPONS
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.curves import Curves
from lmmtool.readers.ore_setup.files import SetUp, curve_id
from lmmtool.readers.ore_setup.indices import calendar_of, fallback_fixings, fallen_back, known, stated_conventions
from lmmtool.readers.ore_setup.pieces import frequency
from lmmtool.readers.ore_setup.vols import surface_of

_INDICES = ("Index", "Index1", "Index2")
_OPTIONS = ("OptionData", "CallData", "PutData", "Caps", "Floors", "CMSLegData", "CMSSpreadLegData")


@dataclass
class Trade:
    """As far as it is known before there is a market to read it on."""

    name: str
    kind: str
    data: Element
    fault: str = ""
    differences: list[str] = field(default_factory=list)

    @property
    def currency(self) -> str:
        return next(self.data.within("LegData"), self.data).text_of("Currency")

    def indices(self, setup: SetUp) -> list[str]:
        """A swap rate stands for the index of its swaps."""
        legs = list(self.data.within("LegData"))
        rates = [each for leg in legs for each in leg.children if each.tag.removesuffix("LegData") in COUPONS]
        named = (each.text for part in (rates if legs else [self.data]) for each in part.within(*_INDICES))
        return list(
            dict.fromkeys(terms.text_of("Index") if (terms := swap_terms(setup, name)) else name for name in named)
        )


def swap_terms(setup: SetUp, name: str) -> Element | None:
    """The convention of a swap rate's swaps."""
    index = setup.conventions.get(name)
    return setup.conventions.get(index.text_of("Conventions")) if index and index.tag == "SwapIndex" else None


def _quoted_swaps(setup: SetUp, index: str) -> Element | None:
    with suppress(InputError):
        return swap_terms(setup, surface_of(setup, "swaption", index)[0].text_of("SwapIndexBase"))
    return None


def _main_index(setup: SetUp, trades: Sequence[Trade], usable: Sequence[str]) -> str | None:
    """That of most options, since the vols are one index's; else that of most trades."""
    options, others = (
        Counter(index for trade in some for index in trade.indices(setup))
        for some in ([trade for trade in trades if any(trade.data.within(*_OPTIONS))], trades)
    )
    index = max(usable, key=lambda each: (options[each], others[each]), default=None)
    if (
        index
        and any(any(trade.data.within("OptionData", "CMSLegData")) for trade in trades)
        and (terms := _quoted_swaps(setup, index))
    ):
        quoted, own = terms.text_of("Index"), known(index)
        return quoted if own and known(quoted) and is_own_family(our_name(quoted), own) else index
    return index


def _conventions(setup: SetUp, index: str) -> dict[str, Any]:
    """With the fixed leg of the swaps that the swaption vols are on."""
    terms, own, overrides = _quoted_swaps(setup, index), known(index), dict[str, Any]()
    if terms and own and terms.text_of("Index") == index:
        overrides["fixed_day_count"] = values.day_count(terms.need("FixedDayCounter"))
        overrides["fixed_period"] = terms.get("FixedFrequency", frequency, 1.0)
        if own.overnight:
            overrides |= {
                "float_period": overrides["fixed_period"],
                "spot_lag": values.business_days(terms.need("SpotLag")),
            }
            overrides["payment_lag"] = terms.get("PaymentLag", values.business_days, 0)
    if own and not own.overnight:
        overrides["fixed_period"] = max(overrides.get("fixed_period", own.fixed_period), own.float_period)
    return stated_conventions(index, **overrides)


def _holidays(setup: SetUp, market: Calendar) -> tuple[list[date], bool]:
    """Those that the set-up adds to the market's calendar, and whether it also takes any away."""
    added, is_cut, parts = set(), False, set(market.conventions.calendar.replace("-LIBOR", "").split("+"))
    for each in (each for root in setup.roots("calendarAdjustment", "CalendarAdjustments") for each in root.children):
        with suppress(InputError):
            if values.calendar_name(each.attribute("name") or each) in parts:
                closed, opened = (
                    map(values.day, each.items(f"Additional{tag}", "Date")) for tag in ("Holidays", "BusinessDays")
                )
                added |= {day for day in closed if market.adjust(day) == day}
                is_cut |= any(market.adjust(day) != day for day in opened)
    return sorted(added), is_cut


def _fixings(setup: SetUp, curves: Curves, currency: str, indices: Sequence[str]) -> Iterator[tuple[date, str, float]]:
    swaps = [index for index in setup.fixed_indices if index[:3] == currency and swap_tenor(our_name(index))]
    for index in dict.fromkeys([*indices, *swaps]):
        past = setup.fixings(
            [each for each in setup.fixed_indices if each[:3] == currency and our_name(each) == our_name(index)]
        )
        if terms := fallen_back(setup, index):
            past = {day: rate for day, rate in past.items() if day < terms.since}
            past |= fallback_fixings(setup, index, terms, curves.built(curves.of_index(terms.overnight)))
        yield from ((day, our_name(index), rate) for day, rate in sorted(past.items()))


@dataclass
class Market:
    index: str  # as ORE names it
    section: dict[str, Any]
    files: dict[str, str]
    notes: dict[str, str]  # by curve


def market_of(setup: SetUp, curves: Curves, currency: str, trades: Sequence[Trade]) -> Market:
    """A trade whose curve cannot be carried over gets its fault, and the others how their curves differ from ORE's."""
    presets = [name for name, each in PRESETS.items() if each.currency == currency]
    if not presets:
        raise InputError(f"lmmtool has no conventions for {currency}. Leave its trades out.")
    if not (discount := curve_id(setup.today("DiscountingCurves").get(currency, ""))):
        raise InputError(f"{setup.file_of('marketConfigFile')} gives {currency} no discount curve. Add one.")
    curves.built(discount)
    keys: dict[str, str] = {}

    def carry(index: str) -> str:
        stated_conventions(index)
        curves.built(key := curves.of_index(index))
        return keys.setdefault(index, key)

    for trade in trades:
        try:
            own = trade.indices(setup)
            trade.differences += curves.differences([discount, *map(carry, own)])
            trade.differences += [
                f"the set-up's own terms for {index} are ignored" for index in own if index in setup.conventions
            ]
            trade.differences += ["NOWA accrues by ACT/365F, and in ORE by ActActISMA"] * ("NOK-NOWA" in own)
        except InputError as error:
            trade.fault = str(error)
    index = _main_index(setup, [trade for trade in trades if not trade.fault], list(keys))
    try:
        projection = carry(index) if index else discount
    except InputError:
        projection = keys[index := next(iter(keys))]
    index = index or next(
        (
            each
            for each in setup.today("IndexForwardingCurves")
            if known(each) and each[:3] == currency and our_name(each) == curves.name(discount)
        ),
        presets[0],
    )
    conventions = _conventions(setup, index)
    holidays, is_cut = _holidays(setup, calendar_of(conventions, setup.asof))
    for trade in trades if is_cut else ():
        trade.differences.append("the business days that the set-up adds to its calendar stay holidays")
    curve, files = curves.section(list(keys.values()), discount, projection)
    section = {
        "asof": setup.asof.isoformat(),
        "conventions": conventions | ({"holidays": list(map(str, holidays))} if holidays else {}),
        "curve": curve,
    }
    carried = curves.with_needs([discount, *keys.values()]).values()
    # A stub may read another term, and a future that has begun its curve's index.
    names, family = {each.name for each in carried}, family_and_term(our_name(index))[0]
    fixed = [
        each
        for each in setup.fixed_indices
        if each[:3] == currency
        and (our_name(each) in names or family_and_term(our_name(each))[0] == family)
        and not fallen_back(setup, each)
    ]
    if rows := list(
        {(day, name): rate for day, name, rate in _fixings(setup, curves, currency, [*keys, *fixed])}.items()
    ):
        section["fixings"] = f"{currency}/fixings.csv"
        files[f"{currency}/fixings.csv"] = "date,index,rate\n" + "".join(
            f"{day},{name},{100 * rate:.12g}%\n" for (day, name), rate in rows
        )
    return Market(index, section, files, {each.name: each.note for each in carried if each.note})


def spots(setup: SetUp, reporting: str, currencies: Sequence[str]) -> tuple[dict[str, float], set[str]]:
    """The fewest quotes that join these currencies to the reporting one, and the currencies that they do join."""
    quotes = {"".join(key.split("/")[2:]): value for key, value in setup.matching("FX/RATE/*").items() if value > 0}
    routes: dict[str, list[str]] = {reporting: []}
    for currency in (queue := [reporting]):
        for pair in (pair for pair in quotes if len(pair) == 6 and currency in (pair[:3], pair[3:])):
            if (other := pair[3:] if pair[:3] == currency else pair[:3]) not in routes:
                routes[other] = [*routes[currency], pair]
                queue.append(other)
    return {pair: quotes[pair] for each in currencies for pair in routes.get(each, ())}, set(currencies) & routes.keys()
