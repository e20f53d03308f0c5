"""The tenor grid's period and end: as the `tenor` section states them, or else from one trade and one model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from math import ceil, gcd

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at
from lmmtool.base.units import SAME_TIME, Time, label, whole_months
from lmmtool.calibration.swaption_quotes import can_do_without, shortest_quote
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.conventions import conventions_of
from lmmtool.dates.timeline import DatedTimeline, PaperTimeline, Timeline
from lmmtool.engines.grid.needs import natural_period
from lmmtool.engines.grid.placement import Shape
from lmmtool.market.market import Market
from lmmtool.models import registry
from lmmtool.products.contract import Contract
from lmmtool.spec.config import Config
from lmmtool.spec.market import GridSpec, MarketSpec, TenorSpec
from lmmtool.spec.models import AnyModel, StatedModel
from lmmtool.spec.values import Free, Spec

_LATE = 0.03  # years by which a dated trade may outlast its grid
_REGULAR_MONTHS = {3: 20.03, 6: 60.03, 12: np.inf}  # a regular grid's period, up to so many years


def timeline_of(config: Config, market: MarketSpec) -> Timeline:
    """The market's, which no product and no model enters."""
    tenor = config.tenor or TenorSpec()
    if market.conventions is None:
        with at("tenor"):
            return _paper(tenor, bool(config.products or config.portfolio))
    assert market.asof is not None
    with at("market", "conventions"):
        if not 1950 <= market.asof.year <= 2090:
            raise InputError(f"asof is {market.asof}. Give a date from 1950 to 2090.", ("market", "asof"))
        calendar = Calendar(market.asof, conventions_of(market.conventions))
        conventions = calendar.conventions
        if not _divides(conventions.float_period, conventions.fixed_period):
            raise InputError("fixed_period is no multiple of float_period. Make it one.")
    if calendar.first_business_day != market.asof:
        notes.warn(
            "not_business_day",
            f"{market.asof} is not a business day; spot counts from {calendar.first_business_day}.",
            "Check market.asof.",
        )
    period = tenor.period or conventions.float_period
    with at("tenor"):
        if tenor.times:
            steps = np.diff(np.union1d([0.0], [_years(time, calendar) for time in tenor.times]))
            if not len(steps) or np.ptp(steps) > SAME_TIME:
                raise InputError("on a dated market the grid is regular, and rolls from spot. Give period and end.")
            period = float(steps[0])
        if not conventions.overnight and abs(period - conventions.float_period) > SAME_TIME:
            raise InputError(
                f"the forwards are the index's, so the period is {label(conventions.float_period)}. Remove it."
            )
        return DatedTimeline(calendar, _dividing(period, calendar))


def _dividing(period: float, calendar: Calendar) -> float:
    if not whole_months(period) or not _divides(period, calendar.conventions.float_period):
        raise InputError(f"{label(period)} does not divide the floating period in whole months. Use 3M, say.")
    return round(12 * period) / 12


def _divides(part: float, whole: float) -> bool:
    return abs(whole / part - round(whole / part)) < SAME_TIME and whole / part > 0.5


def _years(time: Time, calendar: Calendar | None) -> float:
    if not isinstance(time, date):
        return time
    if calendar is None:
        raise InputError("a date needs a dated market. Add asof and conventions, or write 5Y.")
    return calendar.nominal(time, calendar.spot)


def _paper_period(period: float) -> float:
    return months / 12 if (months := whole_months(period)) else period


def _paper(tenor: TenorSpec, has_products: bool) -> PaperTimeline:
    if tenor.times:
        times = [_years(time, None) for time in tenor.times]
        times = times if times[0] == 0 else [0.0, *times]
        if len(times) < 2 or min(np.diff(times)) < 1 / 366:
            raise InputError("times must rise, by a day at least. Sort them, and remove repeats.")
        return PaperTimeline(times[-1] - times[-2], tuple(times))
    if tenor.period is None and has_products:
        notes.warn(
            "period_assumed",
            "there is no tenor.period and there are no conventions, so a period is one year unless a trade says.",
            "Set tenor.period.",
        )
    return PaperTimeline(_paper_period(tenor.period or 1.0))


def _lists(spec: Spec) -> Iterator[list[object]]:
    for key, value in spec:
        if isinstance(value, list) and value and isinstance(value[0], float):
            yield value
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, Spec) and not isinstance(part, Free) and key not in ("calibrate", "by_product"):
                yield from _lists(part)


def _fits(spec: StatedModel, target: str) -> bool:
    return spec.calibrate is not None and target in spec.calibrate.to


@dataclass
class Grids:
    """The shape of the grid on which a model prices a trade."""

    config: Config
    market: Market
    everyone: Callable[
        [], Sequence[tuple[Contract, float]]
    ]  # each sound trade and its reach, for a grid that is shared
    _tied: dict[int, tuple[AnyModel, bool]] = field(default_factory=dict)

    @cached_property
    def tenor(self) -> TenorSpec:
        return self.config.tenor or TenorSpec()

    @property
    def has_period(self) -> bool:
        return bool(self.tenor.period or self.tenor.times)

    @property
    def cap_period(self) -> float | None:
        """Of caplets and structured coupons that state none: a grid that the config gives is also theirs."""
        timeline = self.market.timeline
        return None if timeline.calendar is None else timeline.period if self.has_period else timeline.cap_period

    def end(self, spec: AnyModel | None) -> float | None:
        """Where the grid ends for every trade; None if it ends with each."""
        tenor, timeline, stated = self.tenor, self.market.timeline, (spec.tenor if spec else None) or GridSpec()
        end = stated.end if stated.end is not None else tenor.times[-1] if tenor.times else tenor.end
        if end is None and (tenor.period or (spec and self.is_tied(spec))):
            reaches = [reach for _, reach in self.everyone()]
            return max(*reaches, 2 * (self._shared_period(None) if spec else timeline.period)) if reaches else None
        if end is None or isinstance(end, str):
            return None
        with at("tenor") if stated.end is None else at():
            years = _years(end, timeline.calendar)
            if not 0 < years <= limits.YEARS + 1:
                raise InputError(
                    f"the grid ends at {label(years)}. Give an end within {limits.YEARS} years from today."
                )
            if (
                stated.end is None
                and isinstance(timeline, PaperTimeline)
                and timeline.time_of(years) not in timeline.points(years)
            ):
                cause = f"the end, {label(years)}, is no whole number of periods of {label(timeline.period)}"
                raise InputError(f"{cause}. Change one of them.")
        return years

    def is_tied(self, spec: AnyModel) -> bool:
        """Values by period fit one grid only. Unless the model says which, it is the one that holds all the trades."""
        if id(spec) not in self._tied:
            self._tied[id(spec)] = spec, spec.tenor is None and any(_lists(spec))
        return self._tied[id(spec)][1]

    def _shared_period(self, contract: Contract | None) -> float:
        timeline = self.market.timeline
        if self.has_period or timeline.calendar is None:
            return timeline.period
        contracts = [contract] if contract and self.tenor.end == "deal" else [other for other, _ in self.everyone()]
        observed = any(leg.is_structured and leg.period for other in contracts for leg in other.legs)
        fitted = any(_fits(spec, "caplets") for spec in self.config.models.values())
        return timeline.cap_period if observed or fitted else timeline.period

    def shape(self, spec: AnyModel, contract: Contract, reach: float) -> Shape:
        timeline, grid = self.market.timeline, spec.tenor or GridSpec()
        tied, end = self.is_tied(spec), self.end(spec)
        if grid.period:
            period = self._stated_period(grid.period)
        elif self.has_period or tied:
            period = self._shared_period(contract)
        elif timeline.calendar is None and self.tenor.end is not None:
            period = timeline.period
        else:
            period = natural_period(contract, timeline, _fits(spec, "caplets"))
        self._require_reach(reach, end)
        stated = any(value is not None for _, value in self.tenor)
        if end is None and (tied or (stated and timeline.calendar is None)):
            end = 2 * period
        if self.end(spec) is None and spec.calibrate and self._needs_a_quote(spec):
            end = max(end or 0.0, shortest_quote(self.market, spec.calibrate, period))
        return Shape(period, end or 0.0, stated or tied, self.market.quoted_expiries)

    def regular(self, spec: AnyModel, contracts: Sequence[Contract], reach: float, from_spot: bool) -> Shape:
        """One grid for these trades, and for no others unless the model's values by period tie it to all."""
        timeline, grid, tied = self.market.timeline, spec.tenor or GridSpec(), self.is_tied(spec)
        calendar, has_end = (
            timeline.calendar,
            any(each is not None for each in (grid.end, self.tenor.end, self.tenor.times)),
        )
        end = self.end(spec) if tied or has_end else None
        if grid.period or self.has_period or tied:
            period = self._stated_period(grid.period) if grid.period else self._shared_period(None)
        elif calendar and not calendar.conventions.overnight:
            period = timeline.period
        elif calendar is None:
            period = timeline.period if end else min(natural_period(each, timeline, False) for each in contracts)
        elif _fits(spec, "caplets"):
            period = timeline.cap_period
        else:
            months = next(months for months, years in _REGULAR_MONTHS.items() if (end or reach) <= years)
            period = gcd(months, round(12 * timeline.period)) / 12
        if end is None:
            # Sets of trades that end in the same year then share a grid.
            whole = ceil(reach - _LATE) if calendar else period * ceil(reach / period - SAME_TIME)
            end = max(whole if from_spot else reach, 2 * period)
            if spec.calibrate and self._needs_a_quote(spec):
                end = max(end, shortest_quote(self.market, spec.calibrate, period))
        self._require_reach(reach, end)
        stated = tied or any(value is not None for _, value in self.tenor)
        return Shape(period, end, stated, self.market.quoted_expiries)

    def _stated_period(self, period: float) -> float:
        calendar = self.market.timeline.calendar
        return _dividing(period, calendar) if calendar else _paper_period(period)

    def _require_reach(self, reach: float, end: float | None) -> None:
        if end is not None and reach > end + (SAME_TIME if self.market.timeline.calendar is None else _LATE):
            cause = f"it needs the tenor grid to reach {label(reach)}, but that ends at {label(end)}"
            raise InputError(f"{cause}. Extend tenor.end.")

    def _needs_a_quote(self, spec: AnyModel) -> bool:
        """Whether the grid must hold a quoted swaption. Its co-terminals are then no longer a short trade's own."""
        if spec.calibrate is None or not _fits(spec, "swaptions") or not self.market.quotes("swaption"):
            return False
        return not (
            registry.has_vols_by_period(spec) and self.market.timeline.calendar and can_do_without(spec.calibrate)
        )
