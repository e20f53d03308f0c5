"""The rows of hedges, comparisons, changes in value and reserves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lmmtool.analytics.compare import Comparison
from lmmtool.analytics.explain import Explained, Pnl, add_parts
from lmmtool.analytics.reserve import Candidate, Reserve
from lmmtool.analytics.scenarios import BASE, ScenarioPrices
from lmmtool.analytics.theta import Theta, horizon_day, theta_plan
from lmmtool.analytics.totals import MARKED, Aggregator
from lmmtool.analytics.value_at_risk import tail
from lmmtool.app.tables.columns import LAYOUTS, Rows, Tables
from lmmtool.app.tables.valuation import cells, plan_rows, total_rows, who
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult
from lmmtool.readers.trade_row import TOTAL

if TYPE_CHECKING:
    from lmmtool.analytics.hedge.book import BookHedge
    from lmmtool.analytics.hedge.trade import Hedges


def hedge_tables(book: Book, by_trade: "Mapping[Pair, Hedges]", whole: "BookHedge | None") -> Tables:
    residuals, tickets = {pair: hedges.residuals for pair, hedges in by_trade.items()}, []
    if whole:
        residuals[MARKED if book.is_marked else book.models[0], TOTAL] = whole.residuals
        quoted = next((name for name, spec in book.config.models.items() if not spec.has_dynamics), None)
        blank, mark = dict.fromkeys(LAYOUTS["book_hedge"].columns), {"model": quoted if book.is_marked else None}
        tickets = [blank | {"name": name} | terms | mark for name, terms in whole.trades.items()]
    choices = whole.frontier if whole and whole.frontier[0].risk else []
    return {
        "hedge": [who(pair) | each._asdict() for pair, hedges in by_trade.items() for each in hedges.instruments],
        "book_hedge": tickets,
        "hedge_frontier": [each._asdict() | {"variance_share": (each.risk / choices[0].risk) ** 2} for each in choices],
        "hedge_residuals": [
            who(pair)
            | {"risk": risk, "before": np.abs(before).sum(), "after": np.abs(after).sum()}
            | {"net_before": before.sum(), "net_after": after.sum()}
            for pair, risks in residuals.items()
            for risk, before, after in risks
        ],
    }


def compare_tables(valued: BookResult, compared: Mapping[Pair, Comparison]) -> Tables:
    blank = dict.fromkeys(LAYOUTS["compare"].columns)
    rows = {
        pair: blank
        | who(pair)
        | cells("price", each.price)
        | {"total_vega": each.vega.mean, "total_vega_std_error": each.vega.std_error}
        | {"total_vega_numerical_error": each.vega.numerical_error or None}
        | {"difference": each.difference, "difference_in_vegas": each.difference_in_vegas}
        for pair, each in compared.items()
    }
    for _, result in valued.jobs:
        errors = np.abs([row.error for row in result.fit.residuals if row.error is not None])
        quality = {"rms_error": np.sqrt(np.mean(errors**2)), "max_error": errors.max()} if len(errors) else {}
        for trade in result.trades:
            rows[trade.pair] |= {"method": trade.method} | quality
    rows |= {(each.model, each.product): blank | each._asdict() for each in valued.refused}
    return {"compare": list(valued.book.in_order(rows).values())}


def scenario_tables(book: Book, priced: Iterable[ScenarioPrices]) -> Tables:
    """A total's change is over the trades that are priced both in the scenario and without it."""
    sums, tables = Aggregator.of(book), Tables(scenarios=[], totals=[])
    for scenario, prices, changes, cash in priced:
        cash = sums.with_totals(cash, sum)
        tables["totals"] += total_rows(sums, "change", changes, scenario.name) if scenario.name != BASE else ()
        changes = sums.with_totals(changes, Estimate.total)
        for pair, price in book.in_order(sums.with_totals(prices, Estimate.total)).items():
            change, row = changes.get(pair), {"scenario": scenario.name, "key": scenario.key, "value": scenario.value}
            moved = {"change": change and change.mean, "change_std_error": change and change.std_error}
            tables["scenarios"].append(row | who(pair) | cells("price", price) | moved | {"cash": cash.get(pair)})
    return tables


def theta_tables(valued: BookResult, thetas: Mapping[Pair, Theta]) -> Tables:
    book = valued.book
    sums, day = Aggregator.of(book), horizon_day(book).isoformat()
    return {
        "theta": [
            who(pair)
            | cells("theta", each.theta)
            | {"carry": each.carry, "roll_down": each.roll_down, "cash": each.cash, "date": day}
            for pair, each in book.in_order(sums.with_totals(thetas, Theta.total)).items()
        ],
        "totals": total_rows(sums, "theta", {pair: each.theta for pair, each in thetas.items()}),
        "risk_plans": plan_rows(
            "theta", "business day", ((pair, theta_plan(book, valued.trades[pair])) for pair in thetas)
        ),
    }


def explain_tables(explained: Explained) -> Tables:
    sums, trades = explained.sums, explained.trades
    parts = sums.with_totals(trades, add_parts)
    return {
        "explain": [
            who(pair)
            | {"part": name, "predicted": part.predicted, "unexplained": part.amount.mean - part.predicted}
            | cells("amount", part.amount)
            for pair in parts
            for name, part in parts[pair].items()
        ],
        "totals": total_rows(sums, "change", {pair: parts[pair]["total"].amount for pair in trades})
        + total_rows(sums, "pnl", {pair: Estimate.total(each) for pair, each in explained.pnl.items()}),
        "daily_pnl": [
            who(pair)
            | cells("pnl", Estimate.total(pnl))
            | {name: part.mean for name, part in pnl._asdict().items()}
            | {f"{name}_std_error": part.std_error for name, part in pnl._asdict().items()}
            | {"change": parts[pair]["total"].amount.mean, "cash": 0.0 - parts[pair]["cash"].amount.mean}
            for pair, pnl in sums.with_totals(explained.pnl, Pnl.total).items()
        ],
        "trade_changes": [each._asdict() for each in explained.changes],
    }


def var_tables(book: Book, days: Sequence[str], changes: Mapping[Pair, Array]) -> Tables:
    how, series = book.config.var, dict(changes)
    for (model, by, label), trades in Aggregator.of(book).groups(changes, book.is_marked):
        series[model, f"{TOTAL} {by}={label}" if by else TOTAL] = np.sum(list(trades.values()), axis=0)
    shared = {"confidence": how.confidence, "days": len(days), "method": how.method}
    totals = {model: values.tolist() for (model, product), values in series.items() if product == TOTAL}
    return {
        "var": [
            who(pair) | shared | dict(zip(("value_at_risk", "expected_shortfall"), tail(values, how.confidence)))
            for pair, values in book.in_order(series).items()
        ],
        "pnl": [
            {"scenario": day, "model": model, "change": totals[model][n]}
            for n, day in enumerate(days)
            for model in totals
        ],
    }


def reserve_tables(book: Book, reserves: Sequence[Reserve], candidates: Sequence[Candidate]) -> Tables:
    prices: Rows = [
        each._asdict() | cells("price", each.price) | {"counts": each.reason is None} for each in candidates
    ]
    confidence = {"confidence": book.config.risk.reserve_confidence}
    return {"reserve": [each._asdict() | confidence for each in reserves], "reserve_prices": prices}
