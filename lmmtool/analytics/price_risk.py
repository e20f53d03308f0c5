"""Greeks through the outer fit.

A job's Greeks hold the parameters that prices have fitted. To first order a trade holds some amount of each quoted
trade: its sensitivities to the parameters, times their response to the quotes. That amount is its risk to the quoted
price. If the quoted prices stay while the market moves, those trades' own Greeks are taken off, in those amounts.
Gamma is then the second difference of two fresh fits.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmmtool.analytics.scenarios import Scenario, revalue
from lmmtool.base import notes
from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import BASIS_POINT, Factor, price_factors
from lmmtool.market.shocks import Shock
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.curvature import Gamma
from lmmtool.pricing.estimates import Estimate, add_replicates
from lmmtool.pricing.job import Measures
from lmmtool.pricing.marks import Marks
from lmmtool.pricing.marks_fit import value_quotes
from lmmtool.pricing.results import Pair, TradeResult
from lmmtool.pricing.runner import BookResult
from lmmtool.pricing.sensitivities import Sensitivities

_BUMP = 1.0  # bp, for a price without noise: with stale quoted prices the parameters move far


def _net(own: Sensitivities, amounts: Array, quoted: Sequence[Sensitivities]) -> Sensitivities:
    pairs, plan = list(zip(amounts.tolist(), quoted)), required(own.plan)
    totals = (Estimate(-n * each.total.replicates, abs(n) * each.total.numerical_error) for n, each in pairs)
    return Sensitivities(
        own.factors,
        add_replicates([own.buckets, *(-n * each.buckets for n, each in pairs)]),
        Estimate.total([own.total, *totals]),
        plan._replace(reason=f"{plan.reason}; the quoted prices stay, so the fit to them follows"),
        own.bucket_errors + sum(abs(n) * each.bucket_errors for n, each in pairs),
    )


def _with_rows(vega: Sensitivities, factors: Sequence[Factor], rows: Array) -> Sensitivities:
    parts = np.pad(vega.buckets, ((0, len(rows)), (0, 0))), np.pad(rows, ((len(vega.buckets), 0), (0, 0)))
    errors = np.pad(vega.bucket_errors, (0, len(rows)))
    return replace(vega, factors=[*vega.factors, *factors], buckets=add_replicates(parts), errors=errors)


def _refitted_gammas(valued: BookResult) -> dict[Pair, Gamma]:
    """Where the fits on the bumped curves succeed."""
    groups: dict[tuple[str, float], dict[str, TradeResult]] = {}
    for job, result in valued.jobs:
        for trade in result.trades if job.marks and job.marks.unknowns else ():
            if trade.gamma:
                size = required(trade.gamma.plan.bump)
                is_noisy = trade.price.noise or required(job.marks).noise is not None
                groups.setdefault((job.model, size if is_noisy else min(size, _BUMP)), {})[trade.product] = trade
    found = {}
    for (model, size), trades in groups.items():
        book = valued.book.varied(products={name: valued.book.products[name] for name in trades})
        shocks = [
            Scenario("gamma", (), shock=Shock(((0.0, move),)), holds_prices=True)
            for move in BASIS_POINT * np.array([size, -size])
        ]
        with notes.collect() as made:
            sides = [
                each.trades for _, each in revalue(replace(book, models=[model]), shocks, samplings=valued.samplings)
            ]
        for trade in trades.values():
            gamma = required(trade.gamma)
            if made.misses or sum(trade.pair in side for side in sides) < 2:
                reason = "it holds the fitted parameters, since the quoted prices cannot be fitted on a bumped curve"
                found[trade.pair] = gamma._replace(plan=gamma.plan._replace(reason=f"{gamma.plan.reason}; {reason}"))
                continue
            bend = sides[0][trade.pair].price + sides[1][trade.pair].price - Estimate(2 * trade.price.replicates)
            reason = "a second difference of whole prices, each with a fresh fit to the quoted prices"
            plan = gamma.plan._replace(bump=size, refit=Refit.COLD_START, reason=reason)
            found[trade.pair] = gamma._replace(value=bend / size**2, plan=plan)
    return found


def through_marks(valued: BookResult, measures: Measures) -> BookResult:
    book, factors = valued.book, price_factors(valued.book.market)
    with_vega = measures.vega == "buckets"
    if not (factors and (with_vega or measures.delta or measures.gamma)):
        return valued
    quoted: dict[Marks, list[TradeResult]] = {}
    for marks in valued.marks if book.config.risk.quoted_prices == "held" else ():
        wanted = Measures(checks=False, delta=measures.delta, vega="buckets" if with_vega else None)
        quoted[marks] = value_quotes(book, marks, wanted)[0]
        with notes.prefixed(notes.model(marks.model)):
            text = "its delta, gamma and vega hold the quoted prices, so they are net of the quoted trades' own."
            notes.warn(
                "prices_held", text, "For Greeks that hold the fitted parameters, set risk.quoted_prices: follow."
            )

    gammas = _refitted_gammas(valued) if quoted else {}

    def completed(trade: TradeResult, marks: Marks | None) -> TradeResult:
        amounts = marks.response.T @ marks.slopes(trade.parameters) if marks else np.zeros((0, 1))
        vega, delta, trade = trade.vega, trade.delta, replace(trade, gamma=gammas.get(trade.pair, trade.gamma))
        if marks in quoted and amounts.any():
            others, means = quoted[required(marks)], amounts.mean(axis=1)
            vega = _net(vega, means, [required(each.vega) for each in others]) if vega and with_vega else vega
            delta = delta and _net(delta, means, [required(each.delta) for each in others])
        by_name = dict(zip(marks.quotes if marks else (), amounts))
        rows = [
            f.unit * q.notional * by_name.get(q.name, np.zeros(amounts.shape[1]))
            for f, q in zip(factors, book.market.prices)
        ]
        return replace(
            trade, delta=delta, vega=_with_rows(vega, factors, np.array(rows)) if vega and with_vega else vega
        )

    jobs = [
        (job, replace(result, trades=[completed(each, job.marks) for each in result.trades]))
        for job, result in valued.jobs
    ]
    return replace(valued, jobs=jobs)
