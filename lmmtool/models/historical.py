"""The models' parameters that fit a covariance of forward rates, and the configs of models that have them.

Each of its forwards is the mean of the instantaneous ones between two times, and the forms are averaged alike.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from lmmtool.calibration.parameters import Parameters
from lmmtool.market.market import Market
from lmmtool.models.lmm.correlation import declare_correlation, full_matrix, within_domain
from lmmtool.models.lmm.rows import Rows
from lmmtool.numerics.arrays import Array, decay_integral
from lmmtool.numerics.correlation import unit_diagonal
from lmmtool.spec.estimate import FEWEST_FORWARDS
from lmmtool.spec.lmm import AnyCorrelation, ExponentialCorrelation, RandomField, SchoenmakersCoffey
from lmmtool.spec.models import hull_white
from lmmtool.spec.values import Free

_DISPLACEMENT = 0.1  # at which an LMM's rates are nearly normal
_HIGHEST_VOL = 0.2


class FormFit(NamedTuple):
    form: str
    names: Sequence[str]
    values: Array
    on_bound: Array
    rms_error: float  # of the correlations; or of the vols and covariances, as shares


@dataclass(frozen=True, eq=False)
class Form:
    name: str
    names: Sequence[str]
    bounds: tuple[Sequence[float], Sequence[float]]
    starts: Sequence[Sequence[float]]
    errors: Callable[[Array, Array], Array]  # of the parameters and the covariance
    settled: Callable[[Array], Array] = np.asarray  # the parameters as the model reads them

    def fit(self, covariance: Array, near: FormFit | None = None) -> FormFit:
        search = partial(least_squares, self.errors, bounds=self.bounds, x_scale="jac", gtol=1e-14, args=(covariance,))
        found = min((search(start) for start in ([near.values] if near else self.starts)), key=lambda each: each.cost)
        lower, upper = np.array(self.bounds)
        near_bound = 1e-6 * (upper - lower)
        values = np.where(found.x < lower + near_bound, lower, np.where(found.x > upper - near_bound, upper, found.x))
        values, error = self.settled(values), float(np.sqrt(np.mean(found.fun**2)))
        # Two parameters may have a joint bound, back to which `settled` brings them.
        on_bound = (values == lower) | (values == upper) | (self.settled(values + near_bound) != values + near_bound)
        return FormFit(self.name, self.names, values, on_bound, error)


def overlaps(rows: Array, columns: Array) -> Array:
    """Of two sets of intervals, each [start or end, interval]: the share of each row that each column covers."""
    shared = np.maximum(np.minimum(rows[1, :, None], columns[1]) - np.maximum(rows[0, :, None], columns[0]), 0)
    return np.asarray(shared / shared.sum(axis=1, keepdims=True))


def _decays(times: Array, speed: float) -> Array:
    return np.asarray(np.diff(decay_integral(speed, times)) / np.diff(times))


def _one_factor_errors(times: Array, values: Array, covariance: Array) -> Array:
    return np.asarray(values[1] * _decays(times, values[0]) / np.sqrt(np.diag(covariance)) - 1)


def _two_factor_errors(times: Array, values: Array, covariance: Array) -> Array:
    a, sigma, b, eta, rho = values
    loadings, vols = np.array([sigma * _decays(times, a), eta * _decays(times, b)]), np.sqrt(np.diag(covariance))
    errors = (loadings.T @ [[1, rho], [rho, 1]] @ loadings - covariance) / np.outer(vols, vols)
    return np.asarray(errors[np.triu_indices(len(errors))])


def _correlation_form(spec: AnyCorrelation, market: Market, times: Array) -> Form:
    """On the model's own forwards. It cannot tell apart those within one of its periods, so such are not fitted."""
    lengths, parameters = np.diff(times), Parameters(can_fit=True)
    period = min(market.timeline.period, float(np.sort(lengths)[-3]))
    edges, kept = period * np.arange(np.ceil(times[-1] / period - 1e-6) + 1), np.flatnonzero(lengths > 0.9 * period)
    first = int(not (market.timeline.calendar and market.timeline.calendar.conventions.overnight))
    rows = Rows(edges, edges[:-1], np.maximum(np.arange(len(edges) - 1) - first, 0) + 1.0, first, None)
    shares = overlaps(np.array([times[kept], times[kept + 1]]), np.array([edges[:-1], edges[1:]]))
    declare_correlation(spec, parameters)
    names = parameters.free()

    def errors(values: Array, covariance: Array) -> Array:
        own = shares @ full_matrix(spec, parameters.with_vector(names, values), market, rows) @ shares.T
        return np.asarray(
            (unit_diagonal(own) - unit_diagonal(covariance[np.ix_(kept, kept)]))[np.triu_indices(len(kept), 1)]
        )

    return Form(
        spec.type,
        [name.partition(".")[2] for name in names],
        (parameters.vector(names, "lower").tolist(), parameters.vector(names, "upper").tolist()),
        [parameters.vector(names).tolist()],
        errors,
        lambda values: within_domain(parameters.with_vector(names, values)).vector(names),
    )


def _faster_first(values: Array) -> Array:
    return values if values[0] >= values[2] else values[[2, 3, 0, 1, 4]]


def forms_of(market: Market, times: Array, end: float) -> list[Form]:
    """`times` are the edges of the forwards. Schoenmakers and Coffey's parameters are those of a grid to the `end`."""
    within = np.append(times[times < end - market.timeline.period / 2], end)
    within = times if end >= times[-1] else within if len(within) > FEWEST_FORWARDS else times[: FEWEST_FORWARDS + 1]
    one, two = partial(_one_factor_errors, times), partial(_two_factor_errors, times)
    starts = [(a, 0.01, 0.02, 0.01, rho) for a in (0.2, 1.0) for rho in (-0.7, 0.3)]
    bounds = (1e-3, 1e-5, 1e-3, 1e-5, -0.99), (3.0, _HIGHEST_VOL, 3.0, _HIGHEST_VOL, 0.99)
    return [
        _correlation_form(ExponentialCorrelation(type="exponential", long_term=Free()), market, times),
        _correlation_form(SchoenmakersCoffey(type="schoenmakers_coffey"), market, within),
        _correlation_form(RandomField(type="random_field"), market, times),
        Form("hull_white", ("mean_reversion", "volatility"), ((-0.2, 1e-6), (0.9, _HIGHEST_VOL)), [(0.02, 0.01)], one),
        Form("g2", ("a", "sigma", "b", "eta", "rho"), bounds, starts, two, _faster_first),
    ]


def _loadings(
    market: Market, times: Array, end: float, forwards: Array, covariance: Array, factors: int, shift: float
) -> Array:
    """Of the displaced simple forwards. Row k's lies, on average, k + 1/2 periods ahead. Each keeps its whole vol.
    Beyond the times they are held up to the `end`."""
    period, calendar = market.timeline.period, market.timeline.calendar
    starts = period * (np.arange(np.ceil(max(times[-1], end) / period - 1e-6)) + 0.5)
    starts = np.clip(starts, times[0] - period / 2, times[-1] - period / 2)
    shares = overlaps(np.array([starts, starts + period]), np.array([times[:-1], times[1:]]))
    variances, vectors = np.linalg.eigh(covariance)
    rows = shares @ (vectors * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :factors]
    rows *= np.sqrt(np.diag(shares @ covariance @ shares.T) / np.sum(rows**2, axis=1))[:, None]
    accrual = market.timeline.accrual(calendar.conventions.float_day_count, 0.0, period) if calendar else period
    growth = np.exp(period * shares @ forwards)
    return np.asarray(rows * (period * growth / (growth - 1 + accrual * shift))[:, None])


def estimated_models(
    market: Market,
    times: Array,
    end: float,
    forwards: Array,
    covariance: Array,
    fitted: Mapping[str, Mapping[str, float]],
    factors: int,
    shift: float | None,
) -> dict[str, dict[str, Any]]:
    """As a config has them. `fitted` has each form's parameters, and `shift` is that of lognormal vols. Those that the
    history gives only a shape take their vols from the market, if it quotes any."""
    displacement, one_factor = _DISPLACEMENT if shift is None else shift, fitted["hull_white"]
    loadings = _loadings(market, times, end, forwards, covariance, factors, displacement)
    target = "coterminals" if market.quotes("swaption") else "caplets" if market.quotes("caplet") else None
    fit: dict[str, Any] = {"calibrate": {"to": [target]}} if target else {}
    vol = {} if target else {"sigma": float(np.linalg.norm(loadings, axis=1).mean())}
    lmm = {"type": "lmm", "displacement": displacement}
    shaped = lmm | {"volatility": {"type": "constant"} | vol, "factors": factors} | fit
    given = {"type": "loadings", "loadings": loadings.round(8).tolist(), "period": market.timeline.period}
    models = {
        "hull_white": hull_white(one_factor["mean_reversion"]) | (fit or {"volatility": one_factor["volatility"]}),
        "g2": {"type": "g2", **fitted["g2"]},
        "loadings": lmm | {"volatility": given},
        "matrix": shaped | {"correlation": {"type": "market", "indexed_by": "time_to_fixing"}},
    }
    for form in ("exponential", "random_field", "schoenmakers_coffey"):
        models[form] = shaped | {"correlation": {"type": form, **fitted[form]}}
    if "sabr" in fitted and target:
        driver = {"type": "sabr", **fitted["sabr"], "correlations_of": one_factor["mean_reversion"]}
        rates = "swap" if target == "coterminals" else "libor"
        models["sabr"] = {
            "type": "markov_functional",
            "rates": rates,
            "driver": driver,
            "marginals": {"type": "sabr"},
        } | fit
    return models
