"""The rows of calibrations, prices and Greeks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lmmtool.analytics.totals import Aggregator, add_sensitivities, split
from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.app.tables.marks import mark_tables
from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.market.factors import BASIS_POINT, Factor, vol_factors
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.pricing.checks.prices import PriceDetails
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.plan import RiskPlan
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult
from lmmtool.pricing.sensitivities import Sensitivities
from lmmtool.readers.trade_row import TOTAL

Cells = dict[str, Any]
_NO_VOL_QUOTE = dict.fromkeys(("expiry", "tenor", "strike", "strike_offset", "factor")) | {"instrument": "total"}
_NO_CURVE_QUOTE = dict.fromkeys(("curve", "tenor", "label", "factor")) | {"instrument": "total"}


def who(pair: Pair) -> Cells:
    return {"model": pair[0], "product": pair[1]}


def cells(column: str, estimate: Estimate) -> Cells:
    return {column: estimate.mean, "std_error": estimate.std_error, "numerical_error": estimate.numerical_error or None}


def with_currencies(tables: Tables, sums: Aggregator) -> Tables:
    """A row that names none is in its trade's, or else in the reporting currency."""
    currencies, reporting = sums.currencies, sums.fx.reporting
    for rows in tables.values():
        for row in rows:
            row["currency"] = row.get("currency") or currencies.get(row.get("product", ""), reporting) or None
    return tables


def total_rows(
    sums: Aggregator,
    measure: str,
    values: Mapping[Pair, Estimate],
    scenario: str | None = None,
    convert: Callable[[Pair, Estimate], Estimate] | None = None,
) -> Rows:
    """Of totals.csv."""
    groups = sums.groups(values, sums.has_several_models, True, convert) if sums.has_total or sums.groupings else ()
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


def rejected_rows(made: notes.Notes, currencies: Mapping[str, str]) -> Rows:
    """With the miss that goes with them."""
    rejected = sorted(made.rejections, key=lambda each: int(each.place.rpartition(" ")[2]))
    if rejected:
        notes.miss(
            f"{len({each.product for each in rejected})} of the trades cannot be priced, and totals leave them out "
            f"(see rejected.csv). The first: {rejected[0].place}: {rejected[0].reason}"
        )
    return [each._asdict() | {"currency": currencies.get(each.product) or None} for each in rejected]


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


def trade_tables(valued: DeskResult, sums: Aggregator) -> Tables:
    desk, trades = valued.desk, valued.trades
    tables: Tables = defaultdict(list)

    def with_totals(measure: str, values: Mapping[Pair, Estimate]) -> Iterable[tuple[Pair, Estimate]]:
        tables["totals"] += total_rows(sums, measure, values)
        return desk.in_order(sums.with_totals(values, Estimate.total)).items()

    for pair, price in with_totals("price", {pair: trade.price for pair, trade in trades.items()}):
        trade = trades.get(pair)
        details = (trade.details if trade else PriceDetails())._asdict()
        bond = trade and trade.bond
        details |= {"accrued": bond and bond.settlement.accrued, "clean_price": bond and bond.clean_price.mean}
        tables["prices"].append(who(pair) | {"method": trade and trade.method} | cells("price", price) | details)
        for time, probability in trade.exercise if trade else ():
            timeline = desk.book_of(pair[1]).timeline
            day = timeline.calendar and timeline.label(time)
            tables["exercise"].append(who(pair) | {"time": time, "date": day, "probability": probability})

    vegas = {pair: trade.vega for pair, trade in trades.items() if trade.vega}
    deltas = {pair: trade.delta for pair, trade in trades.items() if trade.delta}
    for greek, found, place, blank in (
        ("vega", vegas, _vol_quote, _NO_VOL_QUOTE),
        ("delta", deltas, _curve_quote, _NO_CURVE_QUOTE),
    ):
        tables["totals"] += total_rows(sums, greek, {pair: each.total for pair, each in found.items()})
        places = {
            currency: list(map(place, next((each.factors for each in some.values() if each.factors), ())))
            for currency, some in split(found, sums.currencies).items()
        }
        for pair, by_market in desk.in_order(_by_market(found, sums)).items():
            for currency, each in by_market.items():
                shared = who(pair) | {"method": each.plan and each.plan.method, "quote_currency": currency or None}
                tables[greek] += _bucket_rows(greek, shared, places[currency], each.buckets, each.bucket_errors)
                tables["vega_by_expiry"] += _by_expiry(shared, each) if greek == "vega" else ()
            total = Estimate.total(each.total for each in by_market.values())
            shared |= {"quote_currency": None} if len(by_market) > 1 else {}
            tables[greek].append(shared | blank | cells(greek, total))
    for currency, some in split(vegas, sums.currencies).items():
        first = next(iter(vol_factors(desk.books[currency].market)), None)
        unit = "bp" if first and first.unit == BASIS_POINT else "vol point"
        tables["risk_plans"] += plan_rows("vega", unit, ((pair, each.plan) for pair, each in some.items()))
    for spot, values in sums.fx_deltas({pair: trades[pair].price for pair in deltas}):
        # A trade's is in the reporting currency too, since in its own it has none.
        converted = {pair: value * sums.rate(pair[1]) for pair, value in values.items()}
        shared = {"pair": spot, "spot": sums.fx.spots[spot], "currency": sums.fx.reporting}
        rows = desk.in_order(sums.with_totals(values, Estimate.total) | converted)
        tables["fx_delta"] += [who(pair) | shared | cells("fx_delta", value) for pair, value in rows.items()]
    tables["risk_plans"] += plan_rows("delta", "bp", ((pair, each.plan) for pair, each in deltas.items()))

    gammas = {pair: trade.gamma for pair, trade in trades.items() if trade.gamma}
    for pair, gamma in with_totals("gamma", {pair: each.value for pair, each in gammas.items()}):
        tables["gamma"].append(
            who(pair) | cells("gamma", gamma) | {"bump_bp": gammas[pair].plan.bump if pair in gammas else None}
        )
    tables["risk_plans"] += plan_rows("gamma", "bp", ((pair, each.plan) for pair, each in gammas.items()))
    return tables


def _by_market(found: Mapping[Pair, Sensitivities], sums: Aggregator) -> dict[Pair, dict[str, Sensitivities]]:
    """A total has the quotes of each currency's market."""
    rows = {pair: {sums.currencies[pair[1]]: each} for pair, each in found.items()}
    for group, trades in sums.groups(found, sums.is_marked, by_label=False) if sums.has_total else ():
        parts = split(trades, sums.currencies).items()
        rows[group.model, TOTAL] = {currency: add_sensitivities(list(some.values())) for currency, some in parts}
    return rows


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
