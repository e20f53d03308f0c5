"""The market: its quotes, and the curves and surfaces that follow from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.dates.schedule import Schedule
from lmmtool.dates.timeline import Timeline
from lmmtool.market.curves.curve import Curves
from lmmtool.market.curves.source import CurveSource
from lmmtool.market.grid import Grid, Kind, Options, grid_on
from lmmtool.market.quotes import QuotedPrice
from lmmtool.market.vols.reads import BaseSmiles, VolRead, rate_key
from lmmtool.market.vols.source import Forward, VolQuotes, caplet_surface, node_forwards, swaption_surface
from lmmtool.market.vols.stripping import Stripped, quote_times, strip
from lmmtool.market.vols.surface import Surface
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import LOGNORMAL, TIE, VolType, intrinsic
from lmmtool.numerics.smile import Smile


@dataclass(frozen=True, eq=False)
class Market:
    """Grids and surfaces are built on first use, so a bumped market pays only for what a model reads."""

    timeline: Timeline
    curve_source: CurveSource
    curves: Curves
    vol_quotes: Mapping[str, VolQuotes] = field(default_factory=dict)  # by config key
    correlation: tuple[Array, Array] | None = None  # fixing times, matrix
    prices: tuple[QuotedPrice, ...] = ()
    fixings: Mapping[date, float] = field(default_factory=dict)
    swap_fixings: Mapping[float, Mapping[date, float]] = field(default_factory=dict)  # by tenor, in years
    term_fixings: Mapping[float, Mapping[date, float]] = field(default_factory=dict)  # of the index's other terms
    other_fixings: Mapping[str, Mapping[date, float]] = field(default_factory=dict)  # of other indices, by name
    # In place of those that the quotes give. A market stands for its own surface, which is built if it is read.
    moved_surfaces: Mapping[Kind, "Surface | Market"] = field(default_factory=dict)
    base_smiles: BaseSmiles | None = None  # of the market from which this one was bumped
    _grids: dict[Schedule, Grid] = field(default_factory=dict, init=False)
    _surfaces: dict[Kind, Surface] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_grids": {}}  # a job that is sent to a worker must not take every trade's grid along

    def grid(self, schedule: Schedule) -> Grid:
        if schedule not in self._grids:
            self._grids[schedule] = grid_on(schedule, self.curves, self.fixings)
        return self._grids[schedule]

    def _sharing(self, caches: Iterable[str], **changes: Any) -> "Market":
        """A copy that shares those caches, which the changes leave valid."""
        market = replace(self, **changes)
        vars(market).update({name: getattr(self, name) for name in caches})
        return market

    def with_curves(self, rates: Array) -> "Market":
        return replace(self, curves=self.curve_source.curves(rates))

    def without_grids(self) -> "Market":
        """It keeps no trade's grid alive."""
        return self._sharing(["_surfaces"])

    def with_quotes(self, **quotes: VolQuotes) -> "Market":
        return self._sharing(["_grids"], vol_quotes={**self.vol_quotes, **quotes})

    def with_surface(self, kind: Kind, surface: "Surface | Market") -> "Market":
        return self._sharing(["_grids", "_surfaces"], moved_surfaces={**self.moved_surfaces, kind: surface})

    def following(self, smiles: BaseSmiles) -> "Market":
        return self._sharing(["_grids", "_surfaces"], base_smiles=smiles) if smiles.by_rate else self

    def quote_grid(self, *names: str) -> Grid:
        """The grid from spot on which these quotes lie."""
        timeline = self.timeline
        reach = max(self.vol_quotes[name].reach for name in names if name in self.vol_quotes)
        period = timeline.cap_period if names[0].startswith("cap") else timeline.period
        return self.grid(timeline.standard(period, reach + 2 * period))

    def forwards(self, *names: str) -> Forward:
        return node_forwards(self.quote_grid(*names))

    @cached_property
    def stripped(self) -> Stripped:
        caps = self.vol_quotes["caps"]
        return strip(caps.quotes, caps.kind, self.quote_grid("caps"), self.timeline.first_caplet)

    def _keys(self, kind: Kind) -> list[str]:
        return [key for key in self.vol_quotes if key.startswith(kind[:3])]

    def quotes(self, kind: Kind) -> bool:
        return bool(self._keys(kind))

    @cached_property
    def quoted_expiries(self) -> tuple[float, ...]:
        return tuple(sorted({quote.expiry for table in self.vol_quotes.values() for quote in table.quotes}))

    def vol_type(self, kind: Kind) -> VolType:
        """How vols of this kind are quoted; failing that, how any are; failing that, lognormal."""
        keys = self._keys(kind) or list(self.vol_quotes)
        return self.vol_quotes[keys[0]].kind if keys else LOGNORMAL

    def surface(self, kind: Kind) -> Surface:
        if moved := self.moved_surfaces.get(kind):
            return moved.surface(kind) if isinstance(moved, Market) else moved
        if kind not in self._surfaces:
            self._surfaces[kind] = self._build(kind)
        return self._surfaces[kind]

    def _build(self, kind: Kind) -> Surface:
        keys = self._keys(kind)
        if not keys:
            wanted = "market.swaptions" if kind == "swaption" else "market.caplets or market.caps"
            raise InputError(f"this needs {kind} vols, and the market has none. Add {wanted}.")
        if kind == "swaption":
            atm, smiles = self.vol_quotes.get("swaptions"), self.vol_quotes.get("swaption_smiles")
            if smiles is None:
                assert atm is not None
                return atm.levels
            return swaption_surface(atm, smiles, self.forwards("swaption_smiles"))
        source = self.vol_quotes[keys[0]]
        if source.is_flat:
            return source.levels
        return self.stripped.surface if keys[0] == "caps" else caplet_surface(source, self.forwards("caplets"))

    def vols(self, options: Options, grid: Grid) -> Array:
        """The vols that, over each option's own time, give its market price."""
        vols = self.surface(options.kind).vols(options)
        return vols if options.kind == "swaption" else vols * self.quote_scale(options, grid)

    def smile(self, options: Options, index: int, grid: Grid, kind: VolType | None = None) -> Smile:
        """One option's arbitrage-free smile, optionally as a law of another type."""
        one = options.take([index])
        quoted = replace(one, time=one.time * self.quote_scale(one, grid) ** 2)
        near = self.base_smiles.nearest(one, kind) if self.base_smiles else None
        smile = self.surface(options.kind).smile(quoted, kind, near)
        return smile if smile.time == one.time[0] else replace(smile, time=float(one.time[0]))

    def smiles(self, reads: Iterable[VolRead], grid: Grid) -> BaseSmiles:
        by_rate: dict[tuple[object, ...], list[Smile]] = {}
        with notes.collect():  # whoever read them has warned
            for options, _, law in (read for read in reads if read.as_smiles):
                for n in range(len(options)):
                    by_rate.setdefault(rate_key(options.take([n]), law), []).append(self.smile(options, n, grid, law))
        return BaseSmiles(by_rate)

    def calls_and_digitals(self, options: Options, grid: Grid) -> tuple[Array, Array]:
        """Undiscounted, and from the arbitrage-free smile, since a digital is its slope."""
        calls, digitals = intrinsic(options.forward, options.strike, 1), 1.0 * (options.forward >= options.strike - TIE)
        for n in np.flatnonzero(options.time > 0).tolist():
            self.vols(options.take([n]), grid)  # for its warning, if the strike is beyond the quotes
            smile, strike = self.smile(options, n, grid), options.strike[n : n + 1]
            calls[n] += smile.time_value(strike)[0]
            digitals[n] = smile.probability_above(strike)[0]
        return calls, digitals

    def quote_scale(self, options: Options, grid: Grid) -> Array:
        """Other than one only if compounded caplets are quoted to their last fixing."""
        if options.kind != "caplet" or not grid.schedule.compounded:
            return np.ones(len(options))
        # A rate that is seen in advance takes the vol that the whole compounded rate has.
        expiries = np.where(options.in_arrears, options.time, grid.schedule.option_times[options.first])
        return np.asarray(np.sqrt(quote_times(grid, replace(options, time=expiries)) / np.maximum(expiries, 1e-300)))
