"""The rows of calibrations, prices and Greeks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lmmtool.analytics.totals import Aggregator, add_sensitivities
from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.app.tables.marks import mark_tables
from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.market.factors import BASIS_POINT, Factor, vol_factors
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.pricing.checks.prices import PriceDetails
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.plan import RiskPlan
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult
from lmmtool.pricing.sensitivities import Sensitivities

Cells = dict[str, Any]
_NO_VOL_QUOTE = dict.fromkeys(("expiry", "tenor", "strike", "strike_offset", "factor")) | {"instrument": "total"}
_NO_CURVE_QUOTE = dict.fromkeys(("curve", "tenor", "label", "factor")) | {"instrument": "total"}


def who(pair: Pair) -> Cells:
    return {"model": pair[0], "product": pair[1]}


def cells(column: str, estimate: Estimate) -> Cells:
    return {column: estimate.mean, "std_error": estimate.std_error, "numerical_error": estimate.numerical_error or None}


def total_rows(sums: Aggregator, measure: str, values: Mapping[Pair, Estimate], scenario: str | None = None) -> Rows:
    """Of totals.csv."""
    groups = sums.groups(values, sums.has_several_models) if sums.has_total or sums.groupings else ()
    return [
        {"measure": measure, "scenario": scenario, "trades": len({name for _, name in trades})}
        | group._asdict()
        | cells("value", Estimate.total(trades.values()))
        for group, trades in groups
    ]


def plan_rows(greek: str, unit: str, plans: Iterable[tuple[Pair, RiskPlan | None]]) -> Rows:
    return [
        who(pair)
        | {"greek": greek, "method": plan.method, "bump": plan.bump and float(plan.bump), "unit": plan.bump and unit}
        | {"sides": plan.sides and plan.sides.value, "refit": plan.refit and plan.refit.value, "reason": plan.reason}
        for pair, plan in plans
        if plan
    ]


def rejected_rows(made: notes.Notes) -> Rows:
    """With the miss that goes with them."""
    rejected = sorted(made.rejections, key=lambda each: int(each.place.rpartition(" ")[2]))
    if rejected:
        notes.miss(
            f"{len({each.product for each in rejected})} of the trades cannot be priced, and totals leave them out "
            f"(see rejected.csv). The first: {rejected[0].place}: {rejected[0].reason}"
        )
    return [each._asdict() for each in rejected]


def fit_tables(valued: BookResult) -> Tables:
    tables: Tables = defaultdict(list, mark_tables(valued))
    for job, result in valued.jobs:
        fit, shared = result.fit, {"model": job.model, "products": listing(trade.name for trade in job.trades) or None}
        tables["calibration"] += [row._asdict() | shared for row in fit.residuals]
        tables["unfitted"] += [row._asdict() | shared for row in fit.unfitted]
        tables["parameters"] += [
            shared
            | {
                "parameter": p.name,
                "index": n if p.is_list else None,
                "value": value,
                "fitted": p.fitted or bool(job.marks and p.name in job.marks.values),
                "on_bound": bound,
            }
            for p in fit.parameters
            for n, (value, bound) in enumerate(zip(p.values[: None if p.is_list else 1].tolist(), p.on_bound.tolist()))
        ]
        tables["correlations"] += [row._asdict() | shared | {"error": row.error} for row in fit.correlations]
        bond = shared | {
            "engine": "lattice",
            "instrument": "zero_bond",
            "tenor": None,
            "strike": None,
            "std_error": None,
        }
        tables["checks"] += [bond | check._asdict() | {"passed": check.passed} for check in fit.bonds]
        simulated = shared | {"engine": "monte_carlo"}
        tables["checks"] += [simulated | asdict(check) | {"passed": check.passed} for check in result.self_checks]
    return tables


def trade_tables(valued: BookResult, sums: Aggregator) -> Tables:
    book, trades = valued.book, valued.trades
    tables: Tables = defaultdict(list)

    def with_totals(measure: str, values: Mapping[Pair, Estimate]) -> Iterable[tuple[Pair, Estimate]]:
        tables["totals"] += total_rows(sums, measure, values)
        return book.in_order(sums.with_totals(values, Estimate.total)).items()

    for pair, price in with_totals("price", {pair: trade.price for pair, trade in trades.items()}):
        trade = trades.get(pair)
        details = (trade.details if trade else PriceDetails())._asdict()
        bond = trade and trade.bond
        details |= {"accrued": bond and bond.settlement.accrued, "clean_price": bond and bond.clean_price.mean}
        tables["prices"].append(who(pair) | {"method": trade and trade.method} | cells("price", price) | details)
        for time, probability in trade.exercise if trade else ():
            day = book.timeline.calendar and book.timeline.label(time)
            tables["exercise"].append(who(pair) | {"time": time, "date": day, "probability": probability})

    vegas = {pair: trade.vega for pair, trade in trades.items() if trade.vega}
    deltas = {pair: trade.delta for pair, trade in trades.items() if trade.delta}
    for greek, found, place, blank in (
        ("vega", vegas, _vol_quote, _NO_VOL_QUOTE),
        ("delta", deltas, _curve_quote, _NO_CURVE_QUOTE),
    ):
        tables["totals"] += total_rows(sums, greek, {pair: each.total for pair, each in found.items()})
        factors = next((each.factors for each in found.values() if each.factors), ())
        places = list(map(place, factors))
        for pair, each in book.in_order(sums.with_totals(found, add_sensitivities)).items():
            shared = who(pair) | {"method": each.plan and each.plan.method}
            tables[greek] += [
                *_bucket_rows(greek, shared, places, each.buckets, each.bucket_errors),
                shared | blank | cells(greek, each.total),
            ]
            tables["vega_by_expiry"] += _by_expiry(who(pair), each) if greek == "vega" else ()
    first = next(iter(vol_factors(book.market) if vegas else ()), None)
    tables["risk_plans"] += plan_rows(
        "vega",
        "bp" if first and first.unit == BASIS_POINT else "vol point",
        ((pair, each.plan) for pair, each in vegas.items()),
    )
    tables["risk_plans"] += plan_rows("delta", "bp", ((pair, each.plan) for pair, each in deltas.items()))

    gammas = {pair: trade.gamma for pair, trade in trades.items() if trade.gamma}
    for pair, gamma in with_totals("gamma", {pair: each.value for pair, each in gammas.items()}):
        tables["gamma"].append(
            who(pair) | cells("gamma", gamma) | {"bump_bp": gammas[pair].plan.bump if pair in gammas else None}
        )
    tables["risk_plans"] += plan_rows("gamma", "bp", ((pair, each.plan) for pair, each in gammas.items()))
    return tables


def _vol_quote(factor: Factor) -> Cells:
    place = _NO_VOL_QUOTE | {
        "instrument": factor.instrument,
        "expiry": factor.expiry,
        "tenor": factor.tenor,
        "factor": factor.name,
    }
    return place | {"strike_offset" if quote.relative else "strike": quote.strike} if (quote := factor.quote) else place


def _curve_quote(factor: Factor) -> Cells:
    return {key: getattr(factor, key) for key in ("curve", "instrument", "tenor", "label")} | {"factor": factor.name}


def _bucket_rows(greek: str, shared: Cells, places: Sequence[Cells], buckets: Array, others: Array) -> Iterator[Cells]:
    errors = standard_error(buckets.T).tolist() if buckets.shape[1] > 1 else [None] * len(buckets)
    for place, mean, error, other in zip(places, buckets.mean(axis=1).tolist(), errors, others.tolist()):
        yield {**shared, **place, greek: mean, "std_error": error, "numerical_error": other or None}


def _by_expiry(shared: Cells, vega: Sensitivities) -> Iterator[Cells]:
    keys: dict[tuple[str, float | None], int] = {}
    rows = [keys.setdefault((f.instrument, f.expiry), len(keys)) for f in vega.factors if f.kind and f.quote is None]
    sums = np.zeros((len(keys), vega.buckets.shape[1]))
    np.add.at(sums, np.array(rows, int), vega.buckets[: len(rows)])
    places = [{"instrument": instrument, "expiry": expiry} for instrument, expiry in keys]
    return _bucket_rows("vega", shared, places, sums, np.bincount(np.array(rows, int), vega.bucket_errors[: len(rows)]))
