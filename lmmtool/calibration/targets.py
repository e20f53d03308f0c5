"""The instruments that a calibration aims at, and how their errors are measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import SAME_TIME, percent
from lmmtool.calibration.basket import Basket
from lmmtool.calibration.swaption_quotes import quoted_swaptions
from lmmtool.calibration.weights import Vols, require_quoted, stated_weights, weights_of
from lmmtool.market.grid import Grid, Options
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.black import VolType
from lmmtool.spec.settings import CalibrateSpec

_NEAR_FLOOR = 0.1  # of the forward's distance from it
# A basket's option may miss by this share of the largest one's time value. It yields if that is this share of its vol.
_SLIGHT, _SOFT = 0.02, 0.08
_DAY_COUNT, _LEAST_LEEWAY = 0.015, 0.01  # the years by which day counts differ over a broken period; a share of a vol


@dataclass(frozen=True, eq=False)
class Target:
    name: str  # caplets, swaptions or coterminals
    options: Options
    kind: VolType
    vols: Array
    half_spreads: Array
    weights: Array  # factors on the errors, at most one
    tolerance: float | None = None  # in vol points; set where the fit should be exact
    at_the_money: "Target | None" = None  # where each rate has several strikes
    leeway: Array | None = None  # the share of each vol that an exact fit may leave, where the model cannot reach it
    yields: Array | None = None  # whether each then gives way to its neighbours
    is_basket: bool = False  # whether its options stand for a trade's exercises, and so skip the other dates
    floors: Array | float = 0.0  # added to each price before its vol is implied

    def take(self, which: Array) -> "Target":
        parts = {name: getattr(self, name)[which] for name in ("vols", "half_spreads", "weights")}
        parts |= {name: part[which] for name in ("leeway", "yields") if (part := getattr(self, name)) is not None}
        return replace(self, options=self.options.take(which), **parts)

    def exact(self, tolerance: float = 0.01) -> "Target":
        return replace(self, tolerance=tolerance)

    @property
    def usual_vol(self) -> float:
        return float(np.average(self.vols, weights=self.weights**2))

    @cached_property
    def time_values(self) -> Array:
        options = self.options
        return self.kind.time_value(options.forward, options.strike, options.time, self.vols)

    def implied(self, time_values: Array) -> Array:
        """Vols in the quotes' type. A price beyond any lognormal vol counts as just inside, so a fit can recover."""
        options, kind = self.options, self.kind
        ceiling = np.inf if kind.normal else (np.minimum(options.forward, options.strike) + kind.shift) * (1 - 1e-12)
        return kind.implied(
            options.forward, options.strike, options.time, np.clip(time_values + self.floors, 0, ceiling)
        )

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

    @property
    def has_smile(self) -> bool:
        return self.at_the_money is not None

    @property
    def anchor(self) -> "Target":
        """One option on each rate, to set its level by. In a smile it is struck at the forward: the quote nearest
        that would change from one market to the next, and the price would jump with it."""
        return self.at_the_money or self

    def levelled(self, time_values: Callable[[Options], Array]) -> Array:
        """A model's vols once each smile is scaled to the market's level."""
        if self.at_the_money is None:
            return self.vols
        anchor = self.at_the_money
        values, levels = np.split(time_values(self.options.joined(anchor.options)), [len(self.vols)])
        ratios = anchor.vols / np.maximum(anchor.implied(levels), 1e-12)
        return np.asarray(self.implied(values) * ratios[self.options.rates])


def moving_caplets(grid: Grid, in_advance: bool = False) -> Options:
    caplets = grid.caplets(in_advance)
    return caplets.where(caplets.time > 0)


def _same_quotes(options: Options, before: Options, kind: VolType) -> Options:
    """Where a bump takes a strike across the floor, the fit keeps its quotes, or its price would jump."""
    options = options.take(np.argsort(options.rates)[before.rates])
    strikes = before.strike + options.forward - before.forward
    return options.at(np.where(kind.admits(strikes), strikes, before.strike))


def _without_accruing_wings(quoted: Options) -> Options:
    """A rate that has begun to compound has a few basis points left to move, and the quoted strikes are out of its
    reach. It is fitted at the money."""
    has_begun = quoted.in_arrears & (quoted.first == 0)
    quoted = quoted.at(np.where(has_begun, quoted.forward, quoted.strike))
    return quoted.where(~has_begun | (np.cumsum(has_begun) == 1))


def target_on(
    name: str,
    options: Options,
    strike: str | float,
    market: Market,
    grid: Grid,
    by_date: Array | None,
    within: Sequence[float] | None = None,
    unbumped: Sequence[Target] = (),
    model_vols: Vols = Vols.STEPPED,
) -> Target:
    surface, at_the_money = market.surface(options.kind), None
    if strike == "smile":
        quoted = _without_accruing_wings(surface.quoted_strikes(options, within))
        before = next((target.options for target in unbumped if target.name == name and target.has_smile), None)
        if before is not None and len(before) != len(quoted):
            quoted = _same_quotes(options, before, surface.kind)
        if len(quoted) > len(options):
            at_the_money = target_on(name, options, "atm", market, grid, None, model_vols=model_vols)
        options, kind = quoted, surface.kind
        if surface.floating_strikes and not kind.normal:
            shares = (options.strike + kind.shift) / (options.forward + kind.shift)
            if shares.min(initial=1.0) < _NEAR_FLOOR:
                n = int(np.argmin(shares))
                notes.warn(
                    "strike_near_floor",
                    f"the {options.label(n)} is fitted at {percent(options.strike[n])}, next to its vol's floor. That "
                    "makes the fit unsteady, and gamma can be 20% off.",
                    "Leave it out with calibrate.strike_range.",
                )
    elif strike == "deal" and by_date is not None:
        options = options.at(by_date[options.first])
    elif not isinstance(strike, str):
        options = options.at(strike)
    vols = market.vols(options, grid)
    if not surface.kind.normal and not surface.kind.admits(options.strike).all():
        cause = f"a {surface.kind.name} vol has no meaning at the strike {percent(options.strike.min())}"
        raise InputError(f"{cause}. Calibrate at strike: atm, or quote shifted or normal vols.")
    halves = surface.half_spreads.vols(options, quiet=True) if surface.half_spreads else np.zeros(len(options))
    weights = weights_of(name, options, grid.schedule, model_vols)
    return Target(name, options, surface.kind, vols, halves, weights, at_the_money=at_the_money)


def _with_leeway(target: Target, grid: Grid) -> Target:
    """No swap of a broken tenor is quoted. Its vol is its neighbours', though its days are counted otherwise."""
    schedule = grid.schedule
    if target.name != "coterminals" or schedule.calendar is None:
        return target
    tenors = schedule.nominal[-1] - schedule.nominal[target.options.first]
    leeway = np.maximum(_DAY_COUNT / tenors, _LEAST_LEEWAY) * (np.abs(tenors - np.rint(tenors)) > SAME_TIME)
    yields = leeway > 0
    if target.leeway is not None:
        leeway, yields = np.maximum(leeway, target.leeway), yields | (target.leeway > _SOFT)
    anchor = target.at_the_money and _with_leeway(target.anchor, grid)
    return replace(target, leeway=leeway, yields=yields, at_the_money=anchor)


def basket_target(basket: Basket, market: Market, grid: Grid) -> Target:
    """A fee takes the last strikes far out, where their vols may be beyond a model. Those options are worth little."""
    options, sizes = basket.options, np.abs(basket.notionals) * basket.options.annuity
    target = target_on("coterminals", options, "deal", market, grid, None)
    exposures = sizes * target.vols * target.kind.vega(options.forward, options.strike, options.time, target.vols)
    leeway = np.minimum(_SLIGHT * (sizes * target.time_values).max() / np.maximum(exposures, 1e-300), 1e3)
    return replace(target, is_basket=True, weights=np.ones(len(options)), leeway=leeway, yields=leeway > _SOFT)


def targets_of(
    spec: CalibrateSpec,
    market: Market,
    grid: Grid,
    by_date: Array | None,
    unbumped: Sequence[Target] = (),
    vols: Vols = Vols.STEPPED,
    basket: Basket | None = None,
) -> list[Target]:
    instruments: dict[str, Callable[[], Options]] = {
        "caplets": lambda: moving_caplets(grid),
        "coterminals": grid.coterminals,
        "swaptions": lambda: quoted_swaptions(market, grid, spec, vols),
    }
    require_quoted(spec, market, grid)
    chosen = {name: build() for name, build in instruments.items() if name in spec.to}
    targets = (
        basket_target(basket, market, grid)
        if basket and name == "coterminals"
        else target_on(name, options, spec.strike, market, grid, by_date, spec.strike_range, unbumped, vols)
        for name, options in chosen.items()
        if len(options) or name != "swaptions"
    )
    return [_with_leeway(target, grid) for target in targets]


class ErrorMeasure:
    """Pietersz's w |model - market|^power, zero inside the spread if asked, as residuals of least squares."""

    def __init__(
        self, spec: CalibrateSpec, targets: Sequence[Target], guide: Target | None = None, guide_weight: float = 0.0
    ) -> None:
        """A guide's quotes come last, and together weigh `guide_weight` squared times as much as the rates fitted."""

        def joined(parts: Sequence[Array]) -> Array:
            return np.concatenate(parts) if parts else np.zeros(0)

        if spec.bid_offer and not any(target.half_spreads.any() for target in targets):
            raise InputError("bid_offer is set, but the quotes have no bid and ask. Add them, or remove it.")
        relative = spec.errors == "relative"
        factors = [
            t.weights * (spec.weights.get(t.name, 1.0) * stated_weights(spec, t.options)) ** 0.5 for t in targets
        ]
        if guide:
            share = sum(np.sum(target.anchor.weights**2) for target in targets) / np.sum(guide.weights**2)
            targets, factors = [*targets, guide], [*factors, guide.weights * guide_weight * share**0.5]
        self._sizes = joined([t.vols if relative else np.full(len(t.vols), t.usual_vol) for t in targets])
        self._weights = joined(factors)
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
