"""What a calibrated model says of later days' vols: term structures, smiles, and paths of one rate's vol."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import SAME_TIME, label
from lmmtool.calibration.targets import target_on
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.conditional import Nested, Smiles, States
from lmmtool.engines.monte_carlo.paths import OUTER, Sample
from lmmtool.market.grid import Options
from lmmtool.numerics.arrays import Array, bracket, standard_error
from lmmtool.numerics.black import VolType
from lmmtool.pricing.results import FutureVol, FutureVols, PathVol
from lmmtool.pricing.valuation import Valuation
from lmmtool.spec.dynamics import SCRAMBLES, DynamicsSpec

_TIMES, _EXPIRIES = (1.0, 2.0, 5.0, 10.0), (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)
_TENORS = (10.0, 5.0, 2.0)  # the first that takes no more than a third of the grid
_PATH_EXPIRY = 10.0
_NEAR = 0.05  # years: holidays and lags move a date by less


class _Today(NamedTuple):
    """[option, moneyness], by expiry."""

    expiries: Array
    vols: Array
    errors: Array
    quoted: Array  # [option], at the money. NaN where the market has none

    def at(self, expiry: float, n: int, is_atm: bool) -> tuple[float | None, float | None, float | None]:
        if not self.expiries[0] - _NEAR <= expiry <= self.expiries[-1] + _NEAR:
            return None, None, None
        lower, upper, share = (part.item() for part in bracket(self.expiries, np.array([expiry])))
        columns = self.vols[:, n], self.errors[:, n], self.quoted + (0 if is_atm else np.nan)
        vol, error, quoted = (
            each[lower] * (1 - share) + each[upper] * share if share else each[lower] for each in columns
        )
        return _number(vol), _number(error), _number(quoted)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _with_error(replicates: Array) -> tuple[float | None, float | None]:
    if not np.isfinite(replicates).all():
        return None, None
    return float(replicates.mean()), float(standard_error(replicates))


def quantiles_of(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """[level, scramble], of [scramble, path]. Each path stands at the middle of its weight."""
    found = np.empty((len(levels), len(values)))
    for n, (own, masses) in enumerate(zip(values, weights)):
        order = np.argsort(own)
        lower, upper, share = bracket((masses[order].cumsum() - masses[order] / 2) / masses.sum(), np.array(levels))
        low, high = own[order][lower], own[order][upper]
        found[:, n] = np.where(np.isfinite(high), low + share * (np.nan_to_num(high) - np.nan_to_num(low)), np.inf)
    return found


class _Forecast:
    def __init__(self, valuation: Valuation, spec: DynamicsSpec) -> None:
        self.spec, self.grid, self.market = spec, valuation.grid, valuation.market
        settings = valuation.job.simulation.changed(measure="spot", long_jumps=False)
        sample = Sample(settings.seed, OUTER, SCRAMBLES, spec.paths // SCRAMBLES)
        self.nested = Nested(required(valuation.model.paths), settings, sample, spec.inner_paths)
        schedule = self.grid.schedule
        # The grid's own dates, without those that a trade put between them.
        self.dates = [d for d in range(1, self.grid.periods) if not np.isnan(schedule.rolls[d])]
        self.moneyness = np.union1d(spec.moneyness, [0.0])
        self.off_grid: list[str] = []
        self.undefined = 0.0  # the largest share of states without a vol

    def _kind(self, options: Options) -> VolType:
        spec = self.spec
        return VolType(spec.vol_type == "normal", spec.shift) if spec.vol_type else self.market.vol_type(options.kind)

    def _nearest(self, dates: list[int], since: int, wanted: Sequence[float], stated: str | None) -> list[int]:
        """The dates nearest to so many years after another. `stated` words one that the config asks for in vain."""
        years, found = self.grid.events[dates] - self.grid.events[since], set()
        for each in wanted:
            gaps = np.abs(years - each)
            if is_within := len(dates) and each < years[-1] + _NEAR:
                found.add(dates[int(gaps.argmin())])
            if stated and not (is_within and gaps.min() < _NEAR):
                self.off_grid.append(stated.format(label(each)))
        return sorted(found)

    def _ends(self, tenor: float | None) -> dict[int, int]:
        """By each date at which the grid has such a rate: the date at which that ends."""
        nominal = self.grid.schedule.nominal
        if tenor is None:
            return {date: date + 1 for date in self.dates}
        ends = {date: int(np.abs(nominal - nominal[date] - tenor).argmin()) for date in self.dates}
        return {date: end for date, end in ends.items() if abs(nominal[end] - nominal[date] - tenor) < 100 * SAME_TIME}

    def _options(self, tenor: float | None, dates: list[int]) -> Options:
        if tenor is None:
            return self.grid.caplets(in_advance=True).take(dates)
        ends = self._ends(tenor)
        return self.grid.swaptions([(date, ends[date]) for date in dates])

    def _smiles(self, date: int, options: Options) -> tuple[States, Smiles]:
        states = self.nested.states(date, options)
        if date == 0:
            states = states.take(np.arange(SCRAMBLES), np.zeros(1, int))
        nested = self.nested if date else replace(self.nested, inner_paths=min(8 * self.spec.inner_paths, 2**16))
        return states, nested.smiles(states, options, self._kind(options), self.moneyness)

    def _today(self, tenor: float | None, expiries: Array) -> _Today:
        dates = list(self._ends(tenor))
        lower, upper, _ = bracket(self.grid.events[dates], expiries)
        options = self._options(tenor, [dates[n] for n in np.union1d(lower, upper)])
        vols = self._smiles(0, options)[1].vols[..., 0]
        is_finite = np.asarray(np.isfinite(vols).all(axis=2))
        vols = np.where(is_finite[:, :, None], vols, 0.0)
        errors = np.where(is_finite, standard_error(np.moveaxis(vols, 2, 0)), np.nan)
        return _Today(options.time, np.where(is_finite, vols.mean(axis=2), np.nan), errors, self._quoted(options))

    def _quoted(self, options: Options) -> Array:
        quoted, kind = np.full(len(options), np.nan), self._kind(options)
        if not self.market.quotes(options.kind):
            return quoted
        surface = self.market.surface(options.kind)
        inside = ~surface.nodes.stencil(options.expiry, options.tenor).outside
        if (inside := inside & surface.kind.admits(options.forward) & kind.admits(options.forward)).any():
            with notes.collect():
                target = target_on("", some := options.where(inside), "atm", self.market, self.grid, None)
            quoted[inside] = target.kind.convert(kind, some.forward, some.strike, some.time, target.vols)
        return quoted

    def vols(self, tenor: float | None, times: list[int]) -> Iterator[FutureVol]:
        spec, events, dates = self.spec, self.grid.events, list(self._ends(tenor))
        options_named, ladders = f"{label(tenor)} swaptions" if tenor else "caplets", {}
        for date in times:
            stated = f"{options_named} of expiry {{}} in {events[date]:.3g}Y" if spec.expiries else None
            ladders[date] = self._nearest([d for d in dates if d > date], date, spec.expiries or _EXPIRIES, stated)
        if not (ladders := {date: ladder for date, ladder in ladders.items() if ladder}):
            self.off_grid += [f"the tenor {label(tenor)}"] if tenor and spec.tenors else []
            return
        today = self._today(tenor, np.concatenate([events[ladder] - events[date] for date, ladder in ladders.items()]))
        for date, ladder in notes.progress(ladders.items(), "Future vols", len(ladders)):
            states, smiles = self._smiles(date, options := self._options(tenor, ladder))
            self.undefined = max(self.undefined, float(np.isinf(smiles.vols).mean(axis=(2, 3)).max()))
            for k, n in np.ndindex(smiles.vols.shape[:2]):
                expiry, size = float(options.time[k] - events[date]), float(self.moneyness[n])
                offset = float(quantiles_of(smiles.offsets[k, n], states.weights, [0.5]).mean())
                terms = float(events[date]), options.kind, float(options.tenor[k]), expiry, size, offset
                known, levels = today.at(expiry, n, size == 0), spec.quantiles
                for level, found in zip(levels, quantiles_of(smiles.vols[k, n], states.weights, levels)):
                    yield FutureVol(*terms, level, *_with_error(found), *known, self._kind(options).name)

    def paths(self) -> Iterator[PathVol]:
        """Each period's vol is implied by an option on the rate that lives for that period alone."""
        spec, events = self.spec, self.grid.events
        if not (dates := list(self._ends(spec.path_tenor))):
            self.off_grid += [f"the path_tenor {label(spec.path_tenor)}"] if spec.path_tenor else []
            return
        stated, wanted = "the path_expiry {}" if spec.path_expiry else None, spec.path_expiry or _PATH_EXPIRY
        (fixing,) = self._nearest(dates, 0, [wanted], stated) or dates[-1:]
        option = self._options(spec.path_tenor, [fixing])
        kind = self._kind(option)
        nested = replace(self.nested, sample=replace(self.nested.sample, scrambles=1, points=64))
        for date in notes.progress(range(fixing), "Vol paths", fixing):
            states = nested.states(date, option, fixing).take(np.zeros(SCRAMBLES, int), np.arange(spec.sample_paths))
            vols = nested.smiles(states, replace(option, known=np.array([date + 1])), kind, np.zeros(1)).vols[0, 0]
            terms = option.kind, float(option.tenor[0]), float(events[fixing])
            for path, (rate, replicates) in enumerate(zip(states.forwards[0, 0].tolist(), vols.T), 1):
                span = float(events[date]), float(events[date + 1])
                yield PathVol(*terms, path, *span, rate, *_with_error(replicates), kind.name)

    def all(self) -> FutureVols:
        spec, length = self.spec, self.grid.schedule.nominal[-1]
        usual = [tenor for tenor in _TENORS if 3 * tenor < length + _NEAR][:1]
        times = self._nearest(self.dates[:-1], 0, spec.times or _TIMES, "the time {}" if spec.times else None)
        if not (times := times or ([] if spec.times else self.dates[:-1][-1:])):
            cause = f"its tenor grid, which ends at {self.grid.schedule.label(-1)}, has no options on the later days"
            raise InputError(f"{cause}. Extend tenor.end, or give earlier dynamics.times.")
        tenors = [None, *(usual if spec.tenors is None else spec.tenors)]
        found = FutureVols([row for tenor in tenors for row in self.vols(tenor, times)], list(self.paths()))
        self._warn()
        return found

    def _warn(self) -> None:
        if self.off_grid:
            notes.warn(
                "dynamics_off_grid",
                f"the tenor grid lacks {listing(dict.fromkeys(self.off_grid), 4)}. One within the grid takes its "
                "nearest date, which the results state; one beyond it is left out.",
                "Set tenor.period and tenor.end so that the grid has them.",
            )
        if self.undefined:
            notes.warn(
                "future_vol_undefined",
                f"in up to {100 * self.undefined:.2g}% of the later states a rate is too low to have a lognormal vol. "
                "Those count as the highest, and a quantile among them is left empty.",
                "Set dynamics.vol_type: normal.",
            )


def future_vols(valuation: Valuation, spec: DynamicsSpec) -> FutureVols:
    return _Forecast(valuation, spec).all()
