"""Evaluating one job, here or on a cluster's worker: one calibration, one set of paths, one adjoint pass a trade."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.factors import curve_factors, vol_factors
from lmmtool.models.open_parameters import Knob
from lmmtool.pricing.bonds import bond_result
from lmmtool.pricing.checks.calibration import report_fit
from lmmtool.pricing.checks.greeks import bucket_errors, checked_ladder
from lmmtool.pricing.checks.prices import PriceChecks, PriceDetails
from lmmtool.pricing.checks.suitability import warn_of_smile_arbitrage
from lmmtool.pricing.curvature import Gamma, curvatures, gammas
from lmmtool.pricing.decisions import decisions
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Job, Measures, Sampling
from lmmtool.pricing.plan import method_for
from lmmtool.pricing.results import JobResult, TradeResult
from lmmtool.pricing.sensitivities import Ladder, Sensitivities, sensitivities
from lmmtool.pricing.valuation import Price, Valuation, residuals_of


def evaluate(job: Job, measures: Measures) -> JobResult:
    valuation, seconds = Valuation(job), dict[str, float]()
    with notes.collect() as made:
        with _timed(seconds, "calibrate"):
            result = JobResult(report_fit(valuation, in_full=measures.checks), seconds=seconds)
        if measures.price:
            result = _priced(valuation, measures, result)
        if measures.dynamics:
            from lmmtool.pricing.future_vols import future_vols  # which loads the simulation

            with _timed(seconds, "dynamics"):
                result = replace(result, future=future_vols(valuation, measures.dynamics))
        warn_of_smile_arbitrage(valuation)
    return replace(result, notes=made)


def attempt(measures: Measures, job: Job) -> JobResult | InputError:
    """For a worker, whose caller decides what a fault costs."""
    try:
        return evaluate(job, measures)
    except InputError as error:
        return error


@contextmanager
def _timed(seconds: dict[str, float], step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[step] = time.perf_counter() - start


def _priced(valuation: Valuation, measures: Measures, result: JobResult) -> JobResult:
    job, which = valuation.job, range(len(valuation.job.trades))
    with _timed(result.seconds, "price"):
        prices, checks = (
            dict(
                zip(which, valuation.prices(which, checked=True, samplings=measures.samplings, details=measures.checks))
            ),
            PriceChecks(valuation),
        )
        details = [checks.details(n, prices[n]) if measures.checks else PriceDetails() for n in which]
        errors = [checks.numerical_error(n, prices[n], details[n]) if measures.checks else 0.0 for n in which]
    with _timed(result.seconds, "risk"):
        gamma = gammas(valuation, prices) if measures.gamma else {}
        vegas, deltas, parameters = _first_order(valuation, prices, measures, gamma)
        curvature = curvatures(valuation, prices, measures.directions) if measures.directions else {}
    trades = [
        TradeResult(
            model=job.model,
            product=trade.name,
            method=method,
            price=prices[n].value.off_by(errors[n] + _marks_noise(job, parameters[n]) * measures.checks),
            details=details[n],
            exercise=_exercise(valuation, n, prices[n]),
            vega=vegas.get(n),
            delta=deltas.get(n),
            gamma=gamma.get(n),
            parameters=parameters[n],
            curvature=curvature.get(n),
            sampling=_sampling(valuation, n, prices[n]) if measures.samplings else None,
            bond=bond_result(valuation, n, prices[n].value) if measures.checks else None,
            decisions=[]
            if measures.decisions is None
            else list(decisions(valuation, n, measures.decisions, measures.break_evens)),
        )
        for n, (trade, method) in enumerate(zip(job.trades, job.methods))
    ]
    return replace(result, trades=trades, self_checks=next((p.self_checks for p in prices.values() if p.paths), ()))


def _sampling(valuation: Valuation, n: int, price: Price) -> Sampling | None:
    corrections = None if valuation.deal(n).is_linear else valuation.fit.corrections
    found = price.sampling or (corrections and Sampling(corrections))
    return found._replace(residuals=residuals_of(valuation.fit)[0]) if found and found.corrections else found


def _exercise(valuation: Valuation, n: int, price: Price) -> list[tuple[float, float]]:
    right = valuation.job.trades[n].contract.right
    if right is None or price.exercise_probabilities is None:
        return []
    found = dict(zip(right.useful, price.exercise_probabilities.tolist()))
    return [(exercise.day, found.get(exercise, 0.0)) for exercise in right.exercises]


def _first_order(
    valuation: Valuation, prices: Mapping[int, Price], measures: Measures, gamma: Mapping[int, Gamma]
) -> tuple[dict[int, Sensitivities], dict[int, Sensitivities], dict[int, dict[Knob, Estimate]]]:
    """Vegas, deltas, and the risk to parameters."""
    job, ladders = valuation.job, []
    if measures.vega:
        vols = vol_factors(job.market, job.risk.by_strike)
        cheap = [n for n in prices if measures.vega == "cheap_buckets" and method_for(valuation, n, False)[0] != "bump"]
        bucketed = list(prices) if measures.vega == "buckets" else cheap
        ladders += [
            Ladder("vega", vols, vols, bucketed, incidental=measures.vega == "cheap_buckets"),
            Ladder("vega", vols, [], sorted(prices.keys() - set(bucketed))),
        ]
    if measures.delta:
        ladders.append(Ladder("delta", curve_factors(job.market), curve_factors(job.market), list(prices)))
    if knobs := _knobs(job, measures):
        ladders.append(Ladder("parameters", [], [], [n for n in prices if not valuation.deal(n).is_linear], knobs))
    parameters: dict[int, dict[Knob, Estimate]] = {n: {} for n in prices}
    ladders = [ladder for ladder in ladders if ladder.trades]
    found: dict[str, dict[int, Sensitivities]] = {"vega": {}, "delta": {}}
    for ladder, results in zip(ladders, sensitivities(valuation, prices, ladders)):
        if ladder.knobs:
            for n, each in results.items():
                errors = bucket_errors(valuation, prices[n], each).tolist()
                parameters[n] = dict(zip(knobs, map(Estimate, each.buckets, errors)))
            continue
        slopes = {n: each.slope for n, each in gamma.items() if ladder.greek == "delta"}
        found[ladder.greek] |= checked_ladder(valuation, prices, ladder, results, slopes)
    return found["vega"], found["delta"], parameters


def _knobs(job: Job, measures: Measures) -> list[Knob]:
    """Those that prices have fitted also serve the other Greeks, and the price's error."""
    if measures.parameters or not job.marks:
        return list(job.knobs) if measures.parameters else []
    is_needed = measures.delta or measures.vega == "buckets" or (measures.checks and job.marks.noise is not None)
    return [knob for knob in job.knobs if is_needed and knob.key in job.marks.values]


def _marks_noise(job: Job, parameters: Mapping[Knob, Estimate]) -> float:
    """What the simulation of the quoted trades leaves in a price."""
    if job.marks is None or job.marks.noise is None:
        return 0.0
    return Estimate(job.marks.slopes(parameters).mean(axis=1) @ job.marks.noise).noise
