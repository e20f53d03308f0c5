"""`cashflows`: every unpaid flow of each contract, on today's curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lmmtool.app.tables.columns import Rows
from lmmtool.base import notes
from lmmtool.engines.analytic import vanilla_values
from lmmtool.engines.index_coupons import takes_caplet_vols
from lmmtool.market.market import Market
from lmmtool.models.market_model import MarketModel
from lmmtool.models.registry import QUOTES
from lmmtool.numerics.tape import plain
from lmmtool.pricing.book import Book
from lmmtool.pricing.planner import trade_of
from lmmtool.products.contract import Contract, Flow
from lmmtool.products.expression import Expression, apart
from lmmtool.products.ledger import Ledger, coupon_rates


def cash_flows(book: Book) -> Rows:
    book.require_products()
    notes.forward(book.booking_notes)
    rows: Rows = []
    for name, contract in book.contracts.items():
        with book.about(name):
            rows += [{"product": name} | row for row in _rows(contract, book.market, _on_quoted_vols(book, name))]
    return rows


def _on_quoted_vols(book: Book, name: str) -> dict[Flow, float]:
    """The value of each flow that the caplet vols price, where the market quotes them."""
    contract = book.contracts[name]
    if not book.market.quotes("caplet") or not any(map(takes_caplet_vols, contract.coupons)):
        return {}
    trade = trade_of(book, name, QUOTES)
    deal = trade.on_curves
    if deal.on_index:
        return dict(
            zip(deal.on_index.flows, deal.on_index.values(book.market, book.market.grid(trade.schedule)).tolist())
        )
    if deal.vanilla is None:
        return {}
    values = vanilla_values(MarketModel(book.market, book.market.grid(trade.schedule)), deal.vanilla)
    return dict(zip(trade.projection.coupons, values.tolist()))


def _shown(contract: Contract) -> Iterator[tuple[str, Flow, str | None]]:
    """Each flow with its leg's name, and what it depends on besides rates."""
    right, names = contract.right, [leg.name for leg in contract.every_leg]
    first = right.exercises[0] if right else None
    reached = set(first.flows) if first else set()
    leg_flows = {flow for leg in contract.legs for flow in leg.flows}
    made = [flow for flow in first.flows if flow not in leg_flows] if first else []
    for number, leg in enumerate(contract.listed_legs, 1):
        name = f"{leg.name} {number}" if names.count(leg.name) > 1 else leg.name
        for flow in leg.flows:
            if right is None or first is None or leg.name == "payment" or leg is contract.funding:
                yield "premium" if flow.riskless else name, flow, "if_alive" if leg is contract.funding else None
            elif right.cancels:
                yield name, flow, "unless_cancelled" if flow in reached else None
            elif flow in reached:
                yield name, flow, "if_exercised"
            elif flow.start < first.effective < flow.end:
                alike = [f for f in made if f.end == flow.end and bool(f.index) == bool(flow.index)]
                if alike:
                    made.remove(alike[0])
                    yield name, alike[0], "if_exercised"
    if right and first and not right.cancels:
        yield from (("accrued", flow, "if_exercised") for flow in made)
        yield from (("fee", flow, "if_exercised") for flow in first.fees)


def _rows(contract: Contract, market: Market, quoted: dict[Flow, float]) -> Iterator[dict[str, Any]]:
    shown, timeline = list(_shown(contract)), market.timeline
    flows = [flow for _, flow, _ in shown]
    pending = {flow for _, flow, condition in shown if condition == "if_exercised"}
    ledger = Ledger(market, flows, spread=contract.discount_spread, pending=pending)
    forecast = ledger.on(market.curves)
    by_rule = coupon_rates(contract, market) if contract.rule else {}
    rates = [by_rule.get(flow, rate) for flow, rate in zip(flows, forecast.rates)]

    def day(time: float | None) -> str | None:
        return timeline.label(time) if timeline.calendar and time is not None else None

    for n in np.flatnonzero(ledger.unpaid).tolist():
        leg, flow, condition = shown[n]
        observed = [rate for _, rate in flow.index]
        known = all(map(ledger.is_known, observed)) and not flow.daily
        basis = "known" if known else "quoted_vol" if flow in quoted else "intrinsic" if flow.payoff else "forward"
        rate = quoted[flow] / forecast.units[n] if basis == "quoted_vol" and forecast.units[n] else rates[n]
        size = contract.position * flow.notional
        fixing = forecast.observed[ledger.numbers[observed[0]]] if len(observed) == 1 else forecast.fixings[n]
        fixing = plain(apart(forecast.read[n])[0]) if isinstance(flow.payoff, Expression) else fixing
        is_period = flow.end > flow.start
        yield {
            "leg": leg,
            "start": day(flow.start) if is_period else None,
            "end": day(flow.end) if is_period else None,
            "fixing_date": day(observed[0].day) if observed and not flow.daily else None,
            "payment_date": day(flow.pay),
            "time": flow.pay,
            "accrual": flow.accrual if is_period else None,
            "notional": size,
            "fixing": float(fixing) if observed else None,
            "rate": float(rate) if is_period or observed else None,
            "amount": float(size * flow.accrual * rate) + 0.0,
            "discount_factor": float(forecast.discounts[n]),
            "present_value": float(contract.position * forecast.units[n] * rate) + 0.0,
            "basis": basis,
            "condition": condition,
        }
