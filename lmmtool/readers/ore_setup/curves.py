"""ORE's yield curves, each as the files that our bootstrap takes.

One that ORE derives from others, or builds across currencies, is carried as today's zero spreads over another.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.dates.calendar import DAYS_A_YEAR, accrual, add_months
from lmmtool.dates.timeline import DatedTimeline
from lmmtool.market.curves.curve import Curve
from lmmtool.numerics.arrays import Array
from lmmtool.readers.market.curves import read_curves
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import our_name
from lmmtool.readers.ore.schedules import plus
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.cross_currency import cross_currency_curve
from lmmtool.readers.ore_setup.files import SetUp, curve_id
from lmmtool.readers.ore_setup.indices import calendar_of, fallback_terms, fallen_back, known, stated_conventions
from lmmtool.readers.ore_setup.pieces import (
    Piece,
    Quote,
    listed_quotes,
    period_of,
    time_of,
    without_overlaps,
)
from lmmtool.readers.ore_setup.segments import Segment
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.market import CurveSpec

_SAME = {
    ("Discount", "LogLinear"): "log_linear",
    ("Zero", "Linear"): "linear_zero",
    ("Discount", "LogCubicSpline"): "natural_cubic",
}
_IDLE = ("CurveDescription", "Tolerance", "Extrapolation", "BootstrapConfig", "Report", "MixedInterpolationCutoff")
_NEAR = timedelta(days=10)  # a dated pillar that is nearer would be gone within theta's horizon
_OF_INDEX = "index "  # before an index's name, as the id of a curve that only we have
_MOST_NESTED = 20
_SLIGHT = 0.05  # bp of notional


@dataclass
class Carried:
    name: str  # ours
    currency: str
    pieces: list[Piece] = field(default_factory=list)
    needs: set[str] = field(default_factory=set)  # the ids of the curves that its pieces name
    discount: str = ""  # the name of the curve that discounts its swaps
    scheme: str = "log_linear"
    differences: list[str] = field(default_factory=list)  # from ORE's, which may change a price
    note: str = ""  # which changes none today


def _scheme(config: Element, made: Carried) -> str:
    variable = config.text_of("InterpolationVariable", "Discount")
    method = config.text_of("InterpolationMethod", "Linear" if variable == "Zero" else "LogLinear")
    if (variable, method) in _SAME:
        return _SAME[variable, method]
    is_linear = method.endswith("Linear") or method == "BackwardFlat"
    scheme = "monotone_convex" if method == "ConvexMonotone" else "log_linear" if is_linear else "natural_cubic"
    made.differences.append(f"it is interpolated {scheme}, where ORE takes {method} on {variable}")
    return scheme


class Curves:
    def __init__(self, setup: SetUp) -> None:
        self.setup, self._of_index = setup, {k: curve_id(v) for k, v in setup.today("IndexForwardingCurves").items()}
        self._carried: dict[str, Carried] = {}
        self._built: dict[str, Curve] = {}
        self._depth = 0

    def of_index(self, index: str) -> str:
        """The id of the curve that has its name."""
        if index not in self._of_index and not fallen_back(self.setup, index):
            raise InputError(f"{self.setup.file_of('marketConfigFile')} gives {index} no curve. Add one.")
        own = self._of_index.get(index)
        return own if own and self._index_of(own) == index else _OF_INDEX + index

    def _index_of(self, key: str) -> str | None:
        """Of several that project on it, the one that its swaps pay."""
        segments = self.setup.config("YieldCurve", key).need("Segments").children
        is_fallback = any(each.tag == "IborFallback" for each in segments)
        swaps = (
            self.setup.conventions.get(each.text_of("Conventions"))
            for each in segments
            if each.text_of("Type") in ("Swap", "OIS")
        )
        paid = [terms.text_of("Index") for terms in swaps if terms]
        for index in (index for index, each in self._of_index.items() if each == key and known(index)):
            if index in (paid or [index]) and (is_fallback or not fallen_back(self.setup, index)):
                return index
        return None

    def name(self, key: str) -> str:
        if index := key.removeprefix(_OF_INDEX) if key.startswith(_OF_INDEX) else self._index_of(key):
            return our_name(index)
        name = re.sub(r"[^A-Za-z0-9_-]", "_", key)[:60]
        return f"{name}-curve" if known(key) or known(f"{self._currency(key)}-{key}") else name

    def _currency(self, key: str) -> str:
        return (
            key.removeprefix(_OF_INDEX)[:3]
            if key.startswith(_OF_INDEX)
            else self.setup.config("YieldCurve", key).need("Currency").text
        )

    def carried(self, key: str) -> Carried:
        if key not in self._carried:
            self._depth += 1
            try:
                if self._depth > _MOST_NESTED:
                    raise InputError("it is derived from itself. Correct its segments.")
                made = Carried(self.name(key), self._currency(key))
                self._of_an_index(made, key.removeprefix(_OF_INDEX)) if key.startswith(_OF_INDEX) else self._read(
                    made, key
                )
            except InputError as error:
                is_placed = str(error).startswith("the curve ")
                raise InputError(
                    str(error) if is_placed else f"the curve {key.removeprefix(_OF_INDEX)}: {error}"
                ) from None
            finally:
                self._depth -= 1
            self._carried[key] = made
        return self._carried[key]

    def with_needs(self, keys: Iterable[str]) -> dict[str, Carried]:
        found, left = dict[str, Carried](), list(keys)
        while left:
            if (key := left.pop(0)) not in found:
                found[key] = self.carried(key)
                left += sorted(found[key].needs)
        return found

    def differences(self, keys: Sequence[str]) -> list[str]:
        """From ORE's, of these curves and of those that they are built on."""
        return [
            f"the curve {made.name}: {text}"
            for key, made in self.with_needs(keys).items()
            for text in dict.fromkeys([*made.differences, *self._todays_fixing(key, made)])
        ]

    def _todays_fixing(self, key: str, made: Carried) -> list[str]:
        index = None if key.startswith(_OF_INDEX) else self._index_of(key)
        if not index or not any(piece.options["instrument"] in ("swap", "basis") for piece in made.pieces):
            return []
        days = calendar_of(stated_conventions(index), self.setup.asof)
        if days.conventions.overnight or (fixing := self.setup.fixings([index]).get(days.asof)) is None:
            return []
        ends = days.spot, days.advance(days.spot, days.conventions.float_period)
        first, last = self.built(key).discount(np.array([days.time(day) for day in ends]))
        gap = 1e4 * abs(first / last - 1 - fixing * accrual(days.conventions.float_day_count, *ends))
        text = (
            f"its swaps start on its own forward, and in ORE on today's fixing, which is {gap:.1f} bp of notional apart"
        )
        return [text] * bool(gap > _SLIGHT)

    def section(self, keys: Sequence[str], discount: str, projection: str) -> tuple[dict[str, Any], dict[str, str]]:
        """A market's `curve`, and the text of its files."""
        sources, files, name = [], {}, self.name(discount)
        for made in self.with_needs([discount, projection, *keys]).values():
            for n, piece in enumerate(made.pieces, 1):
                files[file := f"{made.currency}/{made.name}-{n}-{piece.options['instrument']}.csv"] = piece.text
                own = {"discounted_on": made.discount} if made.discount not in ("", name) else {}
                own |= {"interpolation": made.scheme} if made.scheme != "log_linear" else {}
                sources.append({"file": file, "curve": made.name, **own, **piece.options})
        return {"discount": name, "projection": self.name(projection), "quotes": sources}, files

    def built(self, text: str) -> Curve:
        if (key := curve_id(text)) not in self._built:
            (section, files), made = self.section([], key, key), self.carried(key)
            calendar = calendar_of(
                {"preset": "EUR-ESTR", "currency": made.currency, "index": made.name}, self.setup.asof
            )
            past = {
                our_name(index): self.setup.fixings([index])
                for index in self._of_index
                if index[:3] == made.currency and known(index)
            }
            folder = Files(Path(), {name: each.encode() for name, each in files.items()})
            try:
                with notes.collect():
                    source = read_curves(
                        folder,
                        CurveSpec.model_validate(section),
                        DatedTimeline(calendar, 1.0),
                        calendar.asof,
                        None,
                        past.get(made.name, {}),
                        past,
                    )
            except InputError as error:
                raise InputError(f"the curve {key.removeprefix(_OF_INDEX)}: {error}") from None
            self._built[key] = source.curves(source.rates).discount
        return self._built[key]

    def _read(self, made: Carried, key: str) -> None:
        config = self.setup.config("YieldCurve", key)
        segments, discount = config.need("Segments").children, config.text_of("DiscountCurve")
        made.scheme, kinds = _scheme(config, made), {each.tag for each in segments}
        if config.get("YieldCurveDayCounter", values.day_count, "ACT/365F") not in DAYS_A_YEAR:
            made.differences.append("it is interpolated in calendar days, and not by its <YieldCurveDayCounter>")

        def name_of(text: str) -> str:
            if self._currency(other := curve_id(text) or key) != made.currency:
                raise InputError(f"it needs {other}, which is of another currency. Leave out what needs it.")
            made.needs |= {other} - {key}
            return self.name(other)

        derived = {"IborFallback": self._fallback, "ZeroSpread": self._zero_spread, "DiscountRatio": self._ratio}
        if "CrossCurrency" in kinds:
            curve, differences = cross_currency_curve(self.setup, segments, made.currency, self.built)
            made.differences += differences + ["its discount factors are solved for log-linearly"] * (
                made.scheme != "log_linear"
            )
            self._over_overnight(made, curve.log_discount, curve.dates or ())
        elif len(segments) == 1 and segments[0].tag in derived:
            derived[segments[0].tag](made, segments[0])
        else:
            read = [Segment(self.setup, each, name_of) for each in segments]
            made.pieces = without_overlaps([(each.data, each.pieces()) for each in read])
            made.differences += [text for each in read for text in each.differences]
            made.discount = (
                name_of(discount) if any(each.options["instrument"] != "zero" for each in made.pieces) else ""
            )
        if not made.pieces:
            raise InputError("the market data has none of its quotes. Add them.")
        made.differences += [f"its <{tag}> is ignored" for tag in config.unread(*_IDLE)]

    def _as_spreads(
        self, made: Carried, base: str | None, logs: Callable[[Array], Array], more: Iterable[date] = ()
    ) -> None:
        """`logs` are those of its discount factors over the base's."""
        dates = sorted({day for day in more if day > self.setup.asof + _NEAR}) or [add_months(self.setup.asof, 12)]
        times = np.array([(day - self.setup.asof).days / 365 for day in dates])
        quotes = [Quote(day, float(rate), "", None, day) for day, rate in zip(dates, -logs(times) / times)]
        made.pieces = [
            Piece({"instrument": "zero_spread", "against": self.name(base)} if base else {"instrument": "zero"}, quotes)
        ]
        made.needs |= {base} if base else set()

    def _on_pillars_of(
        self, made: Carried, text: str, logs: Callable[[Array], Array], more: Iterable[date] = ()
    ) -> None:
        made.scheme = self.carried(base := curve_id(text)).scheme
        self._as_spreads(made, base, logs, [*(self.built(base).dates or ()), *more])

    def _over_overnight(self, made: Carried, logs: Callable[[Array], Array], dates: Iterable[date]) -> None:
        """So that it moves with the currency's own rates."""
        overnight = (
            index
            for index in self._of_index
            if index[:3] == made.currency and getattr(known(index), "overnight", False)
        )
        base, curve = None, None
        for index in sorted(overnight, key=lambda index: (bool(fallen_back(self.setup, index)), "Fed" in index)):
            try:
                base, curve = self.of_index(index), self.built(self.of_index(index))
                break
            except InputError:
                continue
        self._as_spreads(
            made,
            base if curve else None,
            lambda times: logs(times) - (curve.log_discount(times) if curve else 0.0),
            [*dates, *((curve and curve.dates) or ())],
        )
        kind = f"spreads over {self.name(base)}" if base and curve else "zero rates"
        made.scheme, made.note = (
            "log_linear",
            f"it is carried as today's {kind}, so the quotes that ORE builds it from are no risk factors",
        )

    def _of_an_index(self, made: Carried, index: str) -> None:
        if terms := fallen_back(self.setup, index):
            self._fallen(made, index, self.of_index(terms.overnight), terms.spread)
        else:
            self._on_pillars_of(made, self._of_index[index], np.zeros_like)

    def _fallback(self, made: Carried, data: Element) -> None:
        terms = fallback_terms(self.setup, index := data.need("IborIndex").text)
        spread = data.get("Spread", values.rate, terms.spread if terms else None)
        self._fallen(
            made,
            index,
            data.need("RfrCurve").text,
            data.reject("has no <Spread>", "Add it") if spread is None else spread,
        )

    def _fallen(self, made: Carried, index: str, base: str, spread: float) -> None:
        """As in ORE, the spread becomes the continuous one that earns as much over the first period."""
        asof, own = self.setup.asof, calendar_of(stated_conventions(index), self.setup.asof).conventions
        end = asof + timedelta(days=1) if own.overnight else add_months(asof, round(12 * own.float_period))
        rate = np.log1p(spread * accrual(own.float_day_count, asof, end)) * 365 / (end - asof).days
        self._on_pillars_of(made, base, lambda times: -rate * times)
        if not own.overnight:
            made.note = (
                "it has fallen back, and stays a term rate: its risk ends when a period starts, not when it ends"
            )

    def _zero_spread(self, made: Carried, data: Element) -> None:
        asof, terms = self.setup.asof, self.setup.convention(data.need("Conventions").text, "Zero")
        ends = ((time_of(parts[-1]), parts[-1], value) for parts, value in listed_quotes(self.setup, data))
        spreads = dict(
            sorted((end if isinstance(end, date) else plus(asof, period_of(text)), value) for end, text, value in ends)
        )
        if not spreads:
            raise InputError("the market data has none of its quotes. Add them.")
        if terms.text_of("Compounding", "Continuous") != "Continuous":
            made.differences.append("its spreads are added to continuous rates, whatever their <Compounding>")
        knots, sizes = [(day - asof).days / 365 for day in spreads], list(spreads.values())
        years = (add_months(asof, 12 * n) for n in range(1, int(knots[-1]) + 1) if len(set(sizes)) > 1)
        self._on_pillars_of(
            made,
            data.need("ReferenceCurve").text,
            lambda times: -times * np.interp(times, knots, sizes),
            [*spreads, *years],
        )

    def _ratio(self, made: Carried, data: Element) -> None:
        base, above, below = (
            self.built(data.need(f"{part}Curve").text) for part in ("Base", "Numerator", "Denominator")
        )
        dates = (day for curve in (base, above, below) for day in curve.dates or ())
        self._over_overnight(
            made, lambda times: base.log_discount(times) + above.log_discount(times) - below.log_discount(times), dates
        )
