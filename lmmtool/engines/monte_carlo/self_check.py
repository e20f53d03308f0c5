"""Every simulation also prices the curve's bonds and the calibration instruments, whose values are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import label, percent
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.market.grid import Grid, Options
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.numerics.black import NORMAL

_NOISE = 5.0  # standard errors, widened below because they are estimated from few scrambles
_DUST = 1e-6  # of the notional
_BLIND = 0.01  # a check that noise keeps from seeing an error of this share says so
_RATE_BIAS = 1e-4  # a year: a bond may miss by a basis point of yield


@dataclass(frozen=True)
class Known:
    """Options with their time values, and the share of their vol by which this simulation may differ."""

    options: Options
    time_values: Array
    errors: Array  # of those values, if they were simulated
    bias: float


@dataclass(frozen=True)
class CheckRow:
    instrument: str
    expiry: float
    tenor: float | None
    strike: float | None
    expected: float
    allowed: float
    value: float = 0.0
    std_error: float = 0.0

    @property
    def passed(self) -> bool:
        return bool(abs(self.value - self.expected) <= self.allowed)

    @property
    def comparison(self) -> str:
        strike = "" if self.strike is None else f" at {percent(self.strike)}"
        return f"the {label(self.expiry)} {self.instrument}{strike}: {self.value:.6g} for {self.expected:.6g}"


class SelfCheck:
    def __init__(self, grid: Grid, known: Sequence[Known], requests: Requests, only_at: set[int] | None) -> None:
        """With `only_at`, no other dates are added, so that long jumps stay long."""
        self._items: list[CheckRow] = []  # before the simulation, with only the bias allowed
        self._start = len(requests.dates)
        dates = np.array(sorted(only_at) if only_at is not None else range(grid.periods + 1))
        for maturity in range(1, grid.periods + 1):
            requests.bond(int(dates[dates <= maturity].max(initial=0)), maturity)
            time, price = float(grid.schedule.nominal[maturity]), float(grid.discounts[maturity])
            self._items.append(
                CheckRow("zero_bond", time, None, None, price, _RATE_BIAS * grid.schedule.times[maturity] * price)
            )
        self._bonds, self._errors = grid.periods, [0.0] * grid.periods
        self._exposures = [0.0] * grid.periods  # to the logarithm of its vol
        for group in known:
            options = group.options
            vols = NORMAL.implied(options.forward, options.strike, options.time, group.time_values)
            exposures = np.nan_to_num(vols * NORMAL.vega(options.forward, options.strike, options.time, vols))
            for n in np.flatnonzero(grid.at_events(options)):
                if (date := int(options.known[n])) in dates:
                    strike, annuity = float(options.strike[n]), options.annuity[n]
                    sign = 1 if strike >= options.forward[n] else -1
                    requests.add(date, sign * (options.floating[n] - strike * options.fixed[n]))
                    terms = (options.kind, float(options.expiry[n]), float(options.tenor[n]), strike)
                    allowed = annuity * (group.bias * exposures[n] + 1e-6)
                    self._exposures.append(annuity * exposures[n])
                    self._items.append(CheckRow(*terms, annuity * group.time_values[n], allowed))
                    self._errors.append(annuity * group.errors[n])

    def sums(self, values: Array) -> Array:
        checked = values[self._start : self._start + len(self._items)]
        return np.concatenate([checked[: self._bonds].sum(axis=1), np.maximum(checked[self._bonds :], 0).sum(axis=1)])

    def report(self, replicates: Array, paths: int) -> tuple[list[CheckRow], float]:
        """And the bias: the share of its vol by which the option furthest off misses, if that is beyond noise."""
        width = _NOISE * (1 + 6 / (len(replicates) - 1))
        errors, expected = standard_error(replicates), np.array([item.expected for item in self._items])
        is_option = np.arange(len(expected)) >= self._bonds
        # A far option that few paths reach shows less spread than it has.
        noise = width * np.hypot(errors, self._errors) + is_option * np.minimum(expected, 1.0 / paths)
        rows = [
            replace(item, value=mean, std_error=error, allowed=item.allowed + margin)
            for item, mean, error, margin in zip(self._items, replicates.mean(axis=0), errors, noise)
        ]
        gaps = np.abs(replicates.mean(axis=0) - expected)
        if failed := [row for row in rows if not row.passed]:
            worst = max(failed, key=lambda row: abs(row.value - row.expected) / row.allowed)
            notes.miss(
                f"the simulation misses {len(failed)} of its {len(rows)} checks. The worst: {worst.comparison}, where "
                f"{worst.allowed:.2g} is allowed. See checks.csv; more steps_per_period or paths may cure it."
            )
        shares = width * errors / np.maximum(expected, 1e-300)
        dearest = is_option & (expected >= np.median(expected[is_option]) if is_option.any() else False)
        on_options = np.quantile(shares[dearest], 0.25) if dearest.any() else 0.0
        if (blind := max(shares[~is_option].max(), on_options)) > _BLIND:
            notes.warn(
                "self_check_noisy",
                f"the self-check is too noisy to see an error under {100 * blind:.2g}%.",
                "Raise simulation.paths.",
                size=blind,
            )
        off = is_option * (gaps - 0.6 * noise - _DUST)
        furthest = int(np.argmax(off))
        if off[furthest] <= 0:
            return rows, 0.0
        return rows, float(gaps[furthest] / max(self._exposures[furthest], gaps[furthest]))
