"""The rows of hedges, comparisons, changes in value and reserves."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lmmtool.analytics.compare import Comparison
from lmmtool.analytics.explain import Explained, Pnl, add_parts, with_fx
from lmmtool.analytics.reserve import Candidate, Reserve
from lmmtool.analytics.scenarios import BASE, DeskScenario, ScenarioPrices
from lmmtool.analytics.theta import Theta, horizon_day, theta_plan
from lmmtool.analytics.totals import MARKED, OWN_CURRENCY, Aggregator, Group, scaled
from lmmtool.analytics.value_at_risk import tail
from lmmtool.app.tables.columns import LAYOUTS, Rows, Tables
from lmmtool.app.tables.valuation import cells, plan_rows, total_rows, who, with_currencies
from lmmtool.market.fx import Fx
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, DeskResult
from lmmtool.pricing.estimates import ZERO, Estimate
from lmmtool.pricing.results import Pair
from lmmtool.readers.trade_row import TOTAL

if TYPE_CHECKING:
    from lmmtool.analytics.hedge.book import BookHedge
    from lmmtool.analytics.hedge.trade import Hedges

if TYPE_CHECKING:
    from lmmtool.analytics.validation.run import Validated


def hedge_tables(book: Book, by_trade: "Mapping[Pair, Hedges]", whole: "BookHedge | None") -> Tables:
    residuals, tickets = {pair: hedges.residuals for pair, hedges in by_trade.items()}, []
    if whole:
        is_part = len(book.config.by_currency) > 1 or book.currency != book.config.reporting
        group = Group(MARKED if book.is_marked else book.models[0], OWN_CURRENCY * is_part, book.currency, None)
        residuals[group.model, group.name] = whole.residuals
        quoted = next((name for name, spec in book.config.models.items() if not spec.has_dynamics), None)
        blank, mark = dict.fromkeys(LAYOUTS["book_hedge"].columns), {"model": quoted if book.is_marked else None}
        tickets = [
            blank | {"name": f"{book.currency} " * is_part + name} | terms | mark
            for name, terms in whole.trades.items()
        ]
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


def compare_tables(valued: DeskResult, compared: Mapping[Pair, Comparison]) -> Tables:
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
    return {"compare": list(valued.desk.in_order(rows).values())}


def scenario_tables(desk: Desk, priced: Iterable[ScenarioPrices]) -> Iterator[Tables]:
    """Of each scenario. A total's change is over the trades that are priced both in the scenario and without it."""
    today, base = Aggregator.of(desk), dict[Pair, Estimate]()
    for scenario, fx, prices, changes, cash in priced:
        tables = Tables(scenarios=[], totals=[])
        sums, base = replace(today, fx=fx), base or prices
        convert = partial(sums.change_since, today.fx, {pair: Estimate(each.replicates) for pair, each in base.items()})
        cash = sums.with_totals(cash, sum)
        tables["totals"] += total_rows(sums, "change", changes, scenario.name, convert) if scenario.name != BASE else ()
        changes = sums.with_totals(changes, Estimate.total, convert)
        for pair, price in desk.in_order(sums.with_totals(prices, Estimate.total)).items():
            change, row = changes.get(pair), {"scenario": scenario.name, "key": scenario.key, "value": scenario.value}
            moved = {"change": change and change.mean, "change_std_error": change and change.std_error}
            tables["scenarios"].append(row | who(pair) | cells("price", price) | moved | {"cash": cash.get(pair)})
        yield with_currencies(tables, today)


def theta_tables(valued: DeskResult, thetas: Mapping[Pair, Theta]) -> Tables:
    """Each market steps to its own next business day. A total's date is the last of those."""
    desk = valued.desk
    sums, days = Aggregator.of(desk), {name: horizon_day(desk.book_of(name)).isoformat() for _, name in thetas}
    plans = ((pair, theta_plan(desk.book_of(pair[1]), valued.trades[pair])) for pair in thetas)
    return {
        "theta": [
            who(pair)
            | cells("theta", each.theta)
            | {"carry": each.carry, "roll_down": each.roll_down, "cash": each.cash}
            | {"date": days.get(pair[1]) or max(days.values())}
            for pair, each in desk.in_order(sums.with_totals(thetas, Theta.total)).items()
        ],
        "totals": total_rows(sums, "theta", {pair: each.theta for pair, each in thetas.items()}),
        "risk_plans": plan_rows("theta", "business day", plans),
    }


def explain_tables(books: Collection[Explained], sums: Aggregator, old_fx: Fx) -> Tables:
    """In a total, each cause is at the new spots, and `fx` is what their move made of the old value."""
    trades = {pair: each for book in books for pair, each in book.trades.items()}
    pnls = {pair: each for book in books for pair, each in book.pnl.items()}
    start = {pair: each for book in books for pair, each in book.start.items()}
    effects = {p: x * (sums.rate(p[1]) - sums.rate(p[1], old_fx)) if x.mean else ZERO for p, x in start.items()}

    def changed(pair: Pair, change: Estimate) -> Estimate:
        return change * sums.rate(pair[1]) + effects[pair]

    parts = sums.with_totals(trades, add_parts, lambda p, each: with_fx(scaled(each, sums.rate(p[1])), effects[p]))
    split = sums.with_totals(pnls, Pnl.total, lambda p, each: scaled(each, sums.rate(p[1]))._replace(fx=effects[p]))
    tables = {
        "explain": [
            who(pair)
            | {"part": name, "predicted": part.predicted, "unexplained": part.amount.mean - part.predicted}
            | cells("amount", part.amount)
            for pair in parts
            for name, part in parts[pair].items()
        ],
        "totals": total_rows(sums, "change", {pair: parts[pair]["total"].amount for pair in trades}, None, changed)
        + total_rows(sums, "pnl", {pair: Estimate.total(each) for pair, each in pnls.items()}, None, changed),
        "daily_pnl": [
            who(pair)
            | cells("pnl", Estimate.total(pnl))
            | {name: part.mean for name, part in pnl._asdict().items()}
            | {f"{name}_std_error": part.std_error for name, part in pnl._asdict().items()}
            | {"change": parts[pair]["total"].amount.mean, "cash": 0.0 - parts[pair]["cash"].amount.mean}
            | ({} if "fx" in parts[pair] else {"fx": None})
            for pair, pnl in split.items()
        ],
        "trade_changes": [each._asdict() for book in books for each in book.changes],
    }
    return with_currencies(tables, sums)


def var_tables(valued: DeskResult, days: Sequence[DeskScenario], changes: Mapping[Pair, Array]) -> Tables:
    desk, sums = valued.desk, Aggregator.of(valued.desk)
    rates = {currency: np.array([day.fx.rate(currency) for day in days]) for currency in desk.books if sums.converts}

    def changed(pair: Pair, change: Array) -> Array:
        later = rates[sums.currencies[pair[1]]]
        return np.asarray(change * later + valued.trades[pair].price.mean * (later - sums.rate(pair[1])))

    how, series, currencies = desk.config.var, dict(changes), {}
    for group, trades in sums.groups(changes, sums.is_marked, convert=changed):
        series[group.model, group.name], currencies[group.name] = np.sum(list(trades.values()), axis=0), group.currency
    shared = {"confidence": how.confidence, "days": len(days), "method": how.method}
    totals = {model: values.tolist() for (model, product), values in series.items() if product == TOTAL}
    return {
        "var": [
            who(pair)
            | shared
            | dict(zip(("value_at_risk", "expected_shortfall"), tail(values, how.confidence)))
            | {"currency": currencies.get(pair[1])}
            for pair, values in desk.in_order(series).items()
        ],
        "pnl": [
            {"scenario": day.whole.name, "model": model, "change": totals[model][n]}
            for n, day in enumerate(days)
            for model in totals
        ],
    }


def reserve_tables(desk: Desk, reserves: Sequence[Reserve], candidates: Sequence[Candidate]) -> Tables:
    prices: Rows = [
        each._asdict() | cells("price", each.price) | {"counts": each.reason is None} for each in candidates
    ]
    confidence = {"confidence": desk.config.risk.reserve_confidence}
    return {"reserve": [each._asdict() | confidence for each in reserves], "reserve_prices": prices}


def validation_tables(found: "Sequence[Validated]") -> Tables:
    return {
        "validation": [{"model": each.model} | finding._asdict() for each in found for finding in each.findings],
        "convergence": [{"model": each.model} | level._asdict() for each in found for level in each.levels],
    }
