"""What `calibrate` shows of one calibration, and whether it met its tolerances."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.base.units import percent
from lmmtool.calibration.other_quotes import other_quotes
from lmmtool.calibration.targets import Target
from lmmtool.engines.analytic import Measured
from lmmtool.market.grid import KINDS, Grid
from lmmtool.models import registry
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.tape import summed
from lmmtool.risk.valuation import Valuation
from lmmtool.spec.settings import CalibrateSpec
from lmmtool.study.market_tables import Rows

_BEST_FIT = 0.1  # the relative RMS error beyond which a least-squares fit has failed
_CORRELATION = 0.005
_OUT_OF_SAMPLE = 0.15  # the same, on quotes that were not fitted
_NOISE = 3.0  # standard errors
_SIMULATED = 1e-3  # of a vol: what a few rounds of correction by simulation may leave
_FAR = 0.03  # the same, for an option so far from the money that few paths reach it
_FEW_PATHS = 0.2  # an option whose simulated price errs by this share is better known from the formula
_WORTHLESS = 1e-12  # per unit annuity
_UNDERFLOW = 1e-200


def fit_tables(valuation: Valuation, in_full: bool = True) -> dict[str, Rows]:
    job, fit = valuation.job, valuation.fit
    how = getattr(job.spec, "calibrate", None)
    residuals: Rows = []
    engine = "lattice" if "lattice" in registry.engines(job.spec) else "analytic"
    has_formula = job.spec.type != "markov_functional"
    for target, measured in zip(fit.targets, valuation.measured if fit.targets else ()):
        is_far = (measured.errors > _FEW_PATHS * measured.values) | (
            has_formula & _is_worthless(target, measured.values)
        )
        if len(far := np.flatnonzero(is_far)):
            measured = Measured(measured.values.copy(), measured.errors.copy())
            measured.values[far], measured.errors[far] = valuation.model.time_values(target.options.take(far)), 0.0
        rows = _residuals(target, measured, valuation.grid, engine, has_formula)
        _note_unpriced(target, rows)
        _judge(target, rows, far, how.tolerance if how else None, bool(how and how.bid_offer))
        residuals += rows
    if how:
        _warn_of_idle_targets(how, valuation)
    parameters = [
        {
            "parameter": p.name,
            "index": n if p.is_list else None,
            "value": value,
            "fitted": p.fitted,
            "on_bound": bound,
        }
        for p in fit.parameters
        for n, (value, bound) in enumerate(zip(p.values[: None if p.is_list else 1].tolist(), p.on_bound.tolist()))
    ]
    if bounded := [p.name for p in fit.parameters if p.on_bound.any()]:
        notes.warn(
            "parameter_on_bound",
            f"fitted values lie on a bound: {listing(bounded)}.",
            "Give them values, or wider bounds as {min, max}.",
        )
    correlations = [
        row._asdict() | {"error": None if row.target is None else row.achieved - row.target} for row in fit.correlations
    ]
    stated = how.correlation_tolerance if how else None
    allowed = stated if stated is not None else _CORRELATION if fit.promises_correlations else np.inf
    if (worst := max(correlations, key=lambda row: abs(row["error"] or 0), default=None)) and abs(
        worst["error"] or 0
    ) > allowed:
        notes.miss(
            f"the correlation at {worst['time']:g}Y is {worst['achieved']:.4f} for a target of "
            f"{worst['target']:.4f}, beyond the tolerance of {allowed:g}: it is out of reach. See correlations.csv."
        )
    return {
        "calibration": residuals,
        "unfitted": _unfitted(how, valuation) if how and in_full else [],
        "parameters": parameters,
        "correlations": correlations,
        "checks": _curve_checks(valuation),
    }


def _is_worthless(target: Target, values: Array) -> Array:
    """Below what a lattice or a simulation can tell from nothing. A formula may still give these a vol."""
    is_small = values <= _WORTHLESS
    return np.asarray(is_small & (target.time_values <= _WORTHLESS) if is_small.any() else is_small)


def _note_unpriced(target: Target, rows: Rows) -> None:
    """A smile's far wing may lack a price, or an option that is about to expire. If most rates do, the fit is blind."""
    if (priced := np.array([row["model_vol"] is not None for row in rows])).all():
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


def _residuals(target: Target, measured: Measured, grid: Grid, engine: str, by_formula: bool) -> Rows:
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
    columns = {key: getattr(options, key) for key in ("expiry", "tenor", "strike", "forward")} | {
        "market_vol": target.vols,
        "model_vol": np.where(priced, vols, np.array(None)),
        "error": np.where(priced, vols - target.vols, np.array(None)),
        "std_error": np.where(priced & (measured.errors > 0), noise, np.array(None)),
        "engine": engines,
    }
    shared = {"instrument": options.kind, "target": target.name, "vol_type": target.kind.name}
    return [dict(zip(columns, row), **shared) for row in zip(*(column.tolist() for column in columns.values()))]


def _beyond_noise(rows: Rows) -> Array:
    beyond = np.array([abs(row["error"] or 0.0) - _NOISE * (row["std_error"] or 0.0) for row in rows])
    return np.asarray(np.maximum(np.where(np.isnan(beyond), np.inf, beyond), 0))


def _worst(target: Target, rows: Rows, sizes: Array) -> str:
    n, show = int(np.argmax(sizes)), target.kind.show
    where = f"the {target.options.label(n)} at {percent(target.options.strike[n])}"
    return f"{where} has {show(rows[n]['model_vol'] or 0.0)} for {show(target.vols[n])}"


def _judge(target: Target, rows: Rows, far: Array, stated: float | None, within_spread: bool) -> None:
    kind, excess = target.kind, np.maximum(_beyond_noise(rows) - within_spread * target.half_spreads, 0)
    exact = None if target.tolerance is None else target.tolerance * kind.point * (5 if kind.normal else 1)
    if exact is not None:
        excess = np.maximum(excess - _SIMULATED * target.vols * [row["std_error"] is not None for row in rows], 0)
        excess[far] = np.maximum(excess[far] - _FAR * target.vols[far], 0)
    allowed, worst = stated if stated is not None else exact, _worst(target, rows, excess)
    if allowed is not None and excess.max() > allowed:
        count = f"{np.sum(excess > allowed)} of {len(rows)} {target.name}"
        notes.miss(f"the calibration misses {count} by more than {kind.show(allowed)}; {worst}. See calibration.csv.")
    elif allowed is None and (rms := float(np.sqrt(np.mean((excess / target.vols) ** 2)))) > _BEST_FIT:
        notes.miss(f"the fit to {target.name} errs by {percent(rms)} of the vols (RMS); {worst}. See calibration.csv.")


def _terms(target: Target) -> Iterator[tuple[str, float, float]]:
    return zip(repeat(target.options.kind), target.options.expiry.tolist(), target.options.tenor.tolist())


def _unfitted(how: CalibrateSpec, valuation: Valuation) -> Rows:
    """The model on quotes within its grid that it was not fitted to, by its formula or its lattice."""
    job, grid, found = valuation.job, valuation.grid, []
    on_lattice = job.spec.type == "markov_functional"
    fitted = {terms for target in valuation.fit.targets for terms in _terms(target)}
    for kind in KINDS:
        if kind == "swaption" and "swaptions" in how.to and not (how.expiries or how.tenors):
            continue
        # The job's own market, so that these quotes do not count as read by the price.
        if (quotes := other_quotes(job.market, grid, kind, in_advance=job.spec.type != "lmm")) is None:
            continue
        own = [terms not in fitted for terms in _terms(quotes)]
        if not any(own):
            continue
        quotes = quotes.take(np.flatnonzero(own))
        values = (valuation.model.instrument_values if on_lattice else valuation.model.time_values)(quotes.options)
        rows = _residuals(
            quotes, Measured(values, 0 * values), grid, "lattice" if on_lattice else "analytic", not on_lattice
        )
        shares = _beyond_noise(rows) / quotes.vols
        if (rms := float(np.sqrt(np.mean(shares**2)))) > _OUT_OF_SAMPLE:
            notes.warn(
                "unfitted_quotes_missed",
                f"it errs by {100 * rms:.0f}% of the vols (RMS) on {quotes.name} that it was not fitted to; "
                f"{_worst(quotes, rows, shares)}.",
                "See unfitted.csv, and fit them too if the trade depends on them.",
                size=rms,
            )
        found += rows
    return found


def _warn_of_idle_targets(how: CalibrateSpec, valuation: Valuation) -> None:
    """A target that no free parameter can move is only reported on."""
    spec, fitted = valuation.job.spec, [p.name for p in valuation.fit.parameters if p.fitted]
    on_correlation = [name for name in fitted if name.startswith(("correlation", "driver.", "mean_reversion"))]
    from_smiles = getattr(getattr(spec, "marginals", None) or getattr(spec, "smile", None), "type", "")
    aimed = any(row.target is not None for row in valuation.fit.correlations)
    for target in how.to:
        if target == "correlation":
            is_idle = not on_correlation and not (
                aimed and all(r.target == r.achieved for r in valuation.fit.correlations)
            )
        else:
            is_idle = not set(fitted) - {"driver.correlations", "driver.drift"} and from_smiles not in (
                "smile",
                "local_vol",
            )
        if is_idle:
            notes.warn(
                "idle_target",
                f"nothing is fitted to its {target}: every parameter that could move them has a given value.",
                "Leave one out to have it fitted, or remove the target.",
            )


def _curve_checks(valuation: Valuation) -> Rows:
    """Each bond, summed over the lattice's nodes at its own date, against the curve."""
    model, grid = valuation.model, valuation.grid
    if "lattice" not in registry.engines(valuation.job.spec):
        return []
    lattice, rows, units = model.lattice, [], np.eye(grid.periods + 1)
    times, discounts = grid.schedule.nominal.tolist(), grid.discounts.tolist()
    for k in range(1, grid.periods + 1):
        date = min(k, grid.periods - 1)
        value = summed(lattice.masses(date) * lattice.bonds(date, units[k]))
        allowed = lattice.curve_tolerance
        rows.append(
            {
                "engine": "lattice",
                "instrument": "zero_bond",
                "expiry": times[k],
                "tenor": None,
                "strike": None,
                "expected": discounts[k],
                "value": value,
                "std_error": None,
                "allowed": allowed,
                "passed": abs(value - discounts[k]) <= allowed,
            }
        )
    if failed := [abs(row["value"] - row["expected"]) for row in rows if not row["passed"]]:
        notes.miss(f"the lattice misses {len(failed)} discount factors, by up to {max(failed):.1e}. Raise refinement.")
    return rows


def frozen_spec(valuation: Valuation) -> dict[str, Any]:
    """The model's config with every fitted value written in, and no calibration."""
    spec = valuation.job.spec.plain()
    for key in ("calibrate", "by_product"):
        spec.pop(key, None)
    for parameter in valuation.fit.parameters:
        if parameter.fitted:
            *path, key = parameter.name.split(".")
            node: Any = spec
            for part in path:
                # Only a SABR smile's constant vol can have been left out altogether.
                node = (
                    node[int(part)]
                    if part.isdigit()
                    else node.setdefault(part, {"type": "constant"} if part == "volatility" else {})
                )
            node[key] = parameter.values.tolist() if parameter.is_list else float(parameter.values[0])
    return spec | dict(valuation.fit.frozen)
