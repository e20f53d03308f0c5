"""What `calibrate` shows of one calibration, and whether it met its tolerances."""

from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.base.units import percent
from lmmtool.models import registry
from lmmtool.models.targets import Target
from lmmtool.numerics.arrays import Array
from lmmtool.risk.valuation import Valuation
from lmmtool.study.market_tables import Rows

_BEST_FIT = 0.1  # the relative RMS error beyond which a least-squares fit has failed
_CORRELATION = 0.005
_WORTHLESS = 1e-12  # per unit annuity


def fit_tables(valuation: Valuation) -> dict[str, Rows]:
    job, fit = valuation.job, valuation.fit
    how = getattr(job.spec, "calibrate", None)
    residuals: Rows = []
    for target, values in zip(fit.targets, valuation.instrument_values if fit.targets else ()):
        residuals += _residuals(target, values, how.tolerance if how else None, bool(how and how.bid_offer))
    parameters = [
        {
            "parameter": p.name,
            "index": n if p.is_list else None,
            "value": value,
            "fitted": p.fitted,
            "on_bound": bool(bound),
        }
        for p in fit.parameters
        for n, (value, bound) in enumerate(zip(p.values if p.is_list else p.values[:1], p.on_bound))
    ]
    if bounded := [p.name for p in fit.parameters if p.on_bound.any()]:
        notes.warn(f"fitted values lie on a bound: {listing(bounded)}.")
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
        "parameters": parameters,
        "correlations": correlations,
        "checks": _curve_checks(valuation),
    }


def _residuals(target: Target, values: Array, stated: float | None, within_spread: bool) -> Rows:
    options, kind = target.options, target.kind
    priced = (target.time_values > _WORTHLESS) | (values > _WORTHLESS)
    vols = target.implied(values)
    errors = np.where(priced, vols - target.vols, 0.0)
    excess = np.maximum(np.abs(errors) - within_spread * target.half_spreads, 0)
    exact = None if target.tolerance is None else target.tolerance * kind.point * (5 if kind.normal else 1)
    allowed, n = stated if stated is not None else exact, int(np.argmax(excess))
    worst = f"the {options.label(n)} at {percent(options.strike[n])}"
    worst += f" has {kind.show(vols[n])} for {kind.show(target.vols[n])}"
    if allowed is not None and not excess[n] <= allowed:
        count = f"{np.sum(~(excess <= allowed))} of {len(errors)} {target.name}"
        notes.miss(f"the calibration misses {count} by more than {kind.show(allowed)}; {worst}. See calibration.csv.")
    elif allowed is None and not (rms := float(np.sqrt(np.mean((excess / target.vols) ** 2)))) <= _BEST_FIT:
        notes.miss(f"the fit to {target.name} errs by {percent(rms)} of the vols (RMS); {worst}. See calibration.csv.")
    return [
        {
            "instrument": options.kind,
            "target": target.name,
            "expiry": options.expiry[n],
            "tenor": options.tenor[n],
            "strike": options.strike[n],
            "forward": options.forward[n],
            "vol_type": kind.name,
            "market_vol": target.vols[n],
            "model_vol": vols[n] if priced[n] else None,
            "error": errors[n] if priced[n] else None,
        }
        for n in range(len(options))
    ]


def _curve_checks(valuation: Valuation) -> Rows:
    """Each bond, summed over the lattice's nodes at its own date, against the curve."""
    model, grid = valuation.model, valuation.grid
    if "lattice" not in registry.engines(valuation.job.spec):
        return []
    lattice, rows = model.lattice, []
    for k in range(1, grid.periods + 1):
        date = min(k, grid.periods - 1)
        value = float(np.sum(lattice.masses(date) * lattice.bonds(date, np.eye(1, grid.periods + 1, k)[0])))
        allowed = lattice.curve_tolerance
        rows.append(
            {
                "engine": "lattice",
                "instrument": "zero_bond",
                "expiry": grid.schedule.nominal[k],
                "tenor": None,
                "strike": None,
                "expected": grid.discounts[k],
                "value": value,
                "std_error": None,
                "allowed": allowed,
                "passed": bool(abs(value - grid.discounts[k]) <= allowed),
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
