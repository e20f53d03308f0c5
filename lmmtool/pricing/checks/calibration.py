"""One calibration's residuals, and whether it met its tolerances."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.base.units import percent
from lmmtool.calibration.fit import CorrelationRow, Fit
from lmmtool.calibration.other_quotes import other_quotes
from lmmtool.calibration.parameters import Parameter
from lmmtool.calibration.targets import Target
from lmmtool.engines.analytic import Measured
from lmmtool.engines.deal import Deal
from lmmtool.engines.model import required
from lmmtool.market.grid import KINDS, Grid, Kind
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import summed
from lmmtool.pricing.valuation import Valuation
from lmmtool.spec.settings import CalibrateSpec

_BEST_FIT = 0.1  # the relative RMS error beyond which a least-squares fit has failed
_CORRELATION, _SWAP_CORRELATION = 0.005, 0.01
_OUT_OF_SAMPLE = 0.15  # the same, on quotes that were not fitted
_NOISE = 3.0  # standard errors
_SIMULATED = 1e-3  # of a vol: what a few rounds of correction by simulation may leave
_FAR = 0.03  # the same, for an option so far from the money that few paths reach it
_NOTICEABLE = 0.01  # of a vol, for an option that has leeway
_FEW_PATHS = 0.2  # an option whose simulated price errs by this share is better known from the formula
_WORTHLESS = 1e-12  # per unit annuity
_UNDERFLOW = 1e-200


class Residual(NamedTuple):
    """One quote. The model's vol is None where the option is too far from the money to have one."""

    instrument: str
    target: str
    vol_type: str
    expiry: float
    tenor: float
    strike: float
    forward: float
    market_vol: float
    model_vol: float | None
    error: float | None
    std_error: float | None
    engine: str


class BondCheck(NamedTuple):
    """A discount factor, summed over the lattice's nodes, against the curve."""

    expiry: float
    expected: float
    value: float
    allowed: float

    @property
    def passed(self) -> bool:
        return abs(self.value - self.expected) <= self.allowed


class FitReport(NamedTuple):
    residuals: list[Residual]
    unfitted: list[Residual]  # on quotes that it was not fitted to
    parameters: Sequence[Parameter]
    correlations: Sequence[CorrelationRow]
    bonds: list[BondCheck]
    frozen: Mapping[str, Any]  # see Fit


def _require_correlations(fit: Fit, stated: float | None) -> None:
    """A swap rates' correlation is asked for by name, and a spread's price turns on it."""

    def allowed(row: CorrelationRow) -> float:
        usual = _SWAP_CORRELATION if row.is_of_swaps else _CORRELATION if fit.promises_correlations else np.inf
        return usual if stated is None else stated

    worst = max(fit.correlations, key=lambda row: abs(row.error or 0) - allowed(row), default=None)
    if worst and abs(worst.error or 0) > allowed(worst):
        cause = "raise its weight, or the factors" if worst.is_of_swaps else "it is out of reach"
        notes.miss(
            f"the correlation at {worst.time:g}Y is {worst.achieved:.4f} for a target of {worst.target:.4f}, beyond "
            f"the tolerance of {allowed(worst):g}: {cause}. See correlations.csv."
        )


def report_fit(valuation: Valuation, in_full: bool = True) -> FitReport:
    fit, model, how = valuation.fit, valuation.model, valuation.job.spec.calibrate
    residuals: list[Residual] = []
    for target, measured in zip(fit.targets, valuation.measured):
        is_far = measured.errors > _FEW_PATHS * measured.values
        far = np.flatnonzero(is_far | (bool(model.formulas) & _is_worthless(target, measured.values)))
        if len(far):
            measured = Measured(measured.values.copy(), measured.errors.copy())
            measured.values[far], measured.errors[far] = (
                required(model.formulas).time_values(target.options.take(far)),
                0,
            )
        rows = _residuals(
            target, measured, valuation.grid, "lattice" if model.lattice else "analytic", bool(model.formulas)
        )
        _note_unpriced(target, rows)
        _judge(target, rows, far, how.tolerance if how else None, bool(how and how.bid_offer))
        residuals += rows
    if bounded := [parameter.name for parameter in fit.parameters if parameter.on_bound.any()]:
        text = f"fitted values lie on a bound: {listing(bounded)}."
        notes.warn("parameter_on_bound", text, "Give them values, or wider bounds as {min, max}.")
    _require_correlations(fit, how.correlation_tolerance if how else None)
    unfitted = _unfitted(how, valuation) if how and in_full else []
    return FitReport(residuals, unfitted, fit.parameters, fit.correlations, _bond_checks(valuation), fit.frozen)


def _is_worthless(target: Target, values: Array) -> Array:
    """Below what a lattice or a simulation can tell from nothing. A formula may still give these a vol."""
    is_small = values <= _WORTHLESS
    return np.asarray(is_small & (target.time_values <= _WORTHLESS) if is_small.any() else is_small)


def _note_unpriced(target: Target, rows: list[Residual]) -> None:
    """A smile's far wing may lack a price, or an option that is about to expire. If most rates do, the fit is blind."""
    if (priced := np.array([row.model_vol is not None for row in rows])).all():
        return
    rates = target.options.rates
    unfitted = ~np.isin(rates, rates[priced])
    n = int(np.argmax(unfitted if unfitted.any() else ~priced))
    text = (
        f"{np.sum(~priced)} of {len(rows)} {target.name} lie too far from the money to have a model vol, so their fit "
        f"is unknown; one is the {target.options.label(n)} at {percent(target.options.strike[n])}."
    )
    remedy = "Calibrate nearer the money."
    if 2 * len(set(rates[unfitted])) > len(set(rates)):
        notes.miss(f"{text} {remedy}")
    else:
        notes.warn("rates_unpriced" if unfitted.any() else "far_quotes_unpriced", text, remedy)


def _residuals(target: Target, measured: Measured, grid: Grid, engine: str, by_formula: bool) -> list[Residual]:
    """`by_formula` says whether the values of worthless options are a formula's."""
    options, values = target.options, measured.values
    vols, worthless = target.implied(values), _is_worthless(target, values)
    priced = np.isfinite(vols)
    if worthless.any():
        priced &= ~worthless | (by_formula & (np.minimum(target.time_values, values) > _UNDERFLOW))
    noise = np.abs(target.implied(np.maximum(values - measured.errors, 0)) - vols) if measured.errors.any() else vols
    engines = np.where(
        measured.errors > 0,
        "monte_carlo",
        np.where(grid.at_events(options) & ~(worthless & by_formula), engine, "analytic"),
    )
    absent = np.array(None)
    modelled = (
        np.where(priced, [vols, vols - target.vols], absent),
        np.where(priced & (measured.errors > 0), noise, absent),
    )
    columns = (
        options.expiry,
        options.tenor,
        options.strike,
        options.forward,
        target.vols,
        *modelled[0],
        modelled[1],
        engines,
    )
    return [
        Residual(options.kind, target.name, target.kind.name, *row) for row in zip(*(part.tolist() for part in columns))
    ]


def _beyond_noise(rows: list[Residual]) -> Array:
    beyond = np.array([abs(row.error or 0.0) - _NOISE * (row.std_error or 0.0) for row in rows])
    return np.asarray(np.maximum(np.where(np.isnan(beyond), np.inf, beyond), 0))


def _worst(target: Target, rows: list[Residual], sizes: Array) -> str:
    n, show = int(np.argmax(sizes)), target.kind.show
    where = f"the {target.options.label(n)} at {percent(target.options.strike[n])}"
    return f"{where} has a vol of {show(rows[n].model_vol or 0.0)}, against a quote of {show(target.vols[n])}"


def _rms(shares: Array, target: Target) -> float:
    return float(np.sqrt(np.sum((shares * target.weights) ** 2) / max(np.sum(target.weights**2), 1.0)))


def _judge(target: Target, rows: list[Residual], far: Array, stated: float | None, within_spread: bool) -> None:
    kind, excess = target.kind, np.maximum(_beyond_noise(rows) - within_spread * target.half_spreads, 0)
    exact = None if target.tolerance is None else target.tolerance * kind.point * (5 if kind.normal else 1)
    if exact is not None:
        excess = np.maximum(excess - _SIMULATED * target.vols * [row.std_error is not None for row in rows], 0)
        if target.is_basket and (shares := excess / target.vols).max() > _NOTICEABLE:
            text = f"the model cannot reach every swaption of its basket; {_worst(target, rows, shares)}."
            notes.warn("basket_out_of_reach", text, "If that exercise matters, use a Markov-functional model.")
        excess = excess if target.leeway is None else np.maximum(excess - target.leeway * target.vols, 0)
        excess[far] = np.maximum(excess[far] - _FAR * target.vols[far], 0)
    allowed = stated if stated is not None else exact
    if allowed is not None and excess.max() > allowed:
        count, worst = f"{np.sum(excess > allowed)} of {len(rows)} {target.name}", _worst(target, rows, excess)
        notes.miss(f"the calibration misses {count} by more than {kind.show(allowed)}; {worst}. See calibration.csv.")
    elif allowed is None and (rms := _rms(excess / target.vols, target)) > _BEST_FIT:
        worst = _worst(target, rows, excess)
        notes.miss(f"the fit to {target.name} errs by {percent(rms)} of the vols (RMS); {worst}. See calibration.csv.")


def _terms(target: Target) -> Iterator[tuple[str, float, float]]:
    return zip(repeat(target.options.kind), target.options.expiry.tolist(), target.options.tenor.tolist())


def coupon_kinds(deal: Deal) -> set[Kind]:
    """The options that its coupons are most like. Adjusters take a coupon's vols from the market, not the model."""
    coupons = (coupon for coupon in deal.coupons if not (deal.has_adjusters and coupon.is_adjustable))
    return {"swaption" if rate.tenor else "caplet" for coupon in coupons for _, rate in coupon.index}


def _may_matter(kind: Kind, valuation: Valuation) -> bool:
    """Other quotes judge a calibration that the config chose. One that prices or `auto` settled owes them only the
    coupons on their rates, unless adjusters see to those."""
    job = valuation.job
    return any(kind in coupon_kinds(trade.on_curves) for trade in job.trades) or not (job.marks or job.choices)


def _unfitted(how: CalibrateSpec, valuation: Valuation) -> list[Residual]:
    """The model on quotes within its grid that it was not fitted to, by its formula or its lattice."""
    model, grid, found = valuation.model, valuation.grid, []
    dynamics = required(model.dynamics)
    price = model.formulas.time_values if model.formulas else dynamics.instrument_values
    fitted = {terms for target in valuation.fit.targets for terms in _terms(target)}
    for kind in KINDS:
        if kind == "swaption" and "swaptions" in how.to and not (how.expiries or how.tenors):
            continue
        if (quotes := other_quotes(valuation.market, grid, kind, in_advance=not dynamics.moves_in_period)) is None:
            continue
        is_other = [terms not in fitted for terms in _terms(quotes)]
        if not any(is_other):
            continue
        quotes = quotes.take(np.flatnonzero(is_other))
        values = price(quotes.options)
        rows = _residuals(
            quotes,
            Measured(values, 0 * values),
            grid,
            "analytic" if model.formulas else "lattice",
            bool(model.formulas),
        )
        shares = _beyond_noise(rows) / quotes.vols
        if (rms := _rms(shares, quotes)) > _OUT_OF_SAMPLE and _may_matter(kind, valuation):
            notes.warn(
                "unfitted_quotes_missed",
                f"the model errs by {100 * rms:.0f}% of the vols (RMS) on {quotes.name} that it was not fitted to; "
                f"{_worst(quotes, rows, shares)}.",
                "See unfitted.csv. If the trade depends on them, add them to calibrate.to where the model allows it, "
                "or change a parameter that is held fixed, such as the mean reversion.",
                size=rms,
            )
        found += rows
    return found


def _bond_checks(valuation: Valuation) -> list[BondCheck]:
    if valuation.model.lattice is None:
        return []
    lattice, grid, checks = valuation.model.lattice.lattice, valuation.grid, []
    times, discounts, units = grid.schedule.nominal.tolist(), grid.discounts.tolist(), np.eye(grid.periods + 1)
    dates = [*range(1, grid.periods), grid.periods - 1]
    for k, (date, bond) in enumerate(zip(dates, lattice.bond_rows(dates, units[1:])), 1):
        value = summed(lattice.masses(date) * bond)
        checks.append(BondCheck(times[k], discounts[k], value, lattice.curve_tolerance))
    if failed := [abs(check.value - check.expected) for check in checks if not check.passed]:
        notes.miss(f"the lattice misses {len(failed)} discount factors, by up to {max(failed):.1e}. Raise refinement.")
    return checks
