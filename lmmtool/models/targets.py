"""The instruments that a calibration aims at, and how their errors are measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.models.swaption_quotes import quoted_swaptions
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.spec.settings import CalibrateSpec


@dataclass(frozen=True, eq=False)
class Target:
    name: str  # caplets, swaptions or coterminals
    options: Options
    kind: VolType
    vols: Array
    half_spreads: Array
    tolerance: float | None = None  # in vol points; set where the fit should be exact

    def take(self, which: Array) -> "Target":
        return replace(
            self, options=self.options.take(which), vols=self.vols[which], half_spreads=self.half_spreads[which]
        )

    def exact(self, tolerance: float = 0.01) -> "Target":
        return replace(self, tolerance=tolerance)

    @property
    def time_values(self) -> Array:
        options = self.options
        return self.kind.time_value(options.forward, options.strike, options.time, self.vols)

    def implied(self, time_values: Array) -> Array:
        """Vols in the quotes' type. A price beyond any lognormal vol counts as just inside, so a fit can recover."""
        options, kind = self.options, self.kind
        ceiling = np.inf if kind.normal else (np.minimum(options.forward, options.strike) + kind.shift) * (1 - 1e-12)
        return kind.implied(options.forward, options.strike, options.time, np.clip(time_values, 0, ceiling))

    def vols_as(self, kind: VolType, remedy: str) -> Array:
        """The quotes as vols of a model's own type."""
        options = self.options
        vols = self.kind.convert(kind, options.forward, options.strike, options.time, self.vols)
        wrong = ~(vols > 0) | ~kind.admits(options.forward) | ~kind.admits(options.strike)
        if wrong.any():
            n = int(np.argmax(wrong))
            raise InputError(
                f"no {kind.name} law gives the {options.label(n)} its price: its forward "
                f"({percent(options.forward[n])}) or strike ({percent(options.strike[n])}) is negative, "
                f"or too near zero for that. {remedy}"
            )
        return vols

    def anchors(self) -> Array:
        """For each rate, the quote nearest the money."""
        options = self.options
        rates = options.rates
        order = np.lexsort((np.abs(options.strike - options.forward), rates))
        return np.asarray(order[np.diff(rates[order], prepend=-1) != 0])


def moving_caplets(grid: Grid, in_advance: bool = False) -> Options:
    caplets = grid.caplets(in_advance)
    return caplets.take(np.flatnonzero(caplets.time > 0))


def target_on(
    name: str, options: Options, strike: str | float, market: Market, grid: Grid, by_date: Array | None
) -> Target:
    surface = market.surface(options.kind)
    if strike == "smile":
        options = surface.quoted_strikes(options)
    elif strike == "deal" and by_date is not None:
        options = options.at(by_date[options.first])
    elif not isinstance(strike, str):
        options = options.at(strike)
    vols = market.vols(options, grid)
    if not surface.kind.admits(options.strike).all():
        cause = f"a {surface.kind.name} vol has no meaning at the strike {percent(options.strike.min())}"
        raise InputError(f"{cause}. Calibrate at strike: atm, or quote shifted or normal vols.")
    halves = surface.half_spreads.vols(options, quiet=True) if surface.half_spreads else np.zeros(len(options))
    return Target(name, options, surface.kind, vols, halves)


def targets_of(spec: CalibrateSpec, market: Market, grid: Grid, by_date: Array | None) -> list[Target]:
    instruments = {
        "caplets": lambda: moving_caplets(grid),
        "coterminals": grid.coterminals,
        "swaptions": lambda: quoted_swaptions(market, grid, spec),
    }
    names = [name for name in instruments if name in spec.to]
    return [target_on(name, instruments[name](), spec.strike, market, grid, by_date) for name in names]  # type: ignore[no-untyped-call]


class ErrorMeasure:
    """Pietersz's w |model - market|^power, zero inside the spread if asked, as residuals of least squares."""

    def __init__(self, spec: CalibrateSpec, targets: Sequence[Target]) -> None:
        def joined(parts: Sequence[Array]) -> Array:
            return np.concatenate(parts) if parts else np.zeros(0)

        if spec.bid_offer and not any(target.half_spreads.any() for target in targets):
            raise InputError("bid_offer is set, but the quotes have no bid and ask. Add them, or remove it.")
        relative = spec.errors == "relative"
        weights: dict[str, float] = dict(spec.weights.items())
        self._sizes = joined([t.vols if relative else np.full(len(t.vols), t.vols.mean()) for t in targets])
        self._weights = joined([np.full(len(t.vols), weights.get(t.name, 1.0) ** 0.5) for t in targets])
        self._bands = joined([t.half_spreads for t in targets]) * spec.bid_offer
        self._power = spec.power

    def __call__(self, errors: Array) -> tuple[Array, Array]:
        """The residuals, and their slopes in the vol errors."""
        outside = np.abs(errors) >= self._bands
        e = outside * (errors - np.sign(errors) * self._bands) / self._sizes
        # The corner of |e| is rounded within 0.01% of the vol; a 1% error weighs the same under every power.
        square, exponent = (e * e + 1e-8) / 1e-4, (self._power - 2) / 4
        factor = self._weights * square**exponent
        return e * factor, outside * factor * (1 + 2 * exponent * e * e / (e * e + 1e-8)) / self._sizes
