"""The one spread over the market's curve at which a bond is worth what ORE's curves and default risk make it."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from lmmtool.base.errors import InputError
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array
from lmmtool.products.contract import Contract
from lmmtool.products.ledger import amounts
from lmmtool.readers.ore import values
from lmmtool.readers.ore.schedules import advance
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.curves import Curves
from lmmtool.readers.ore_setup.files import SetUp, curve_id
from lmmtool.readers.ore_setup.indices import days_on
from lmmtool.readers.ore_setup.pieces import listed_quotes, period_of, years_of


class _Credit(NamedTuple):
    survival: Callable[[Array], Array]  # by its own time
    recovery: float
    differences: list[str]
    pace: float = 1.0  # of its own time, in a year of 365 days


def _credit(setup: SetUp, curves: Curves, name: str) -> _Credit:
    if not name:
        return _Credit(np.ones_like, 0.0, [])
    if not (stated := setup.today("DefaultCurves").get(name)):
        raise InputError(f"{setup.file_of('marketConfigFile')} has no default curve {name}. Add it.")
    whole = setup.config("DefaultCurve", stated)
    config = next(iter(whole.items("Configurations", "Configuration")), whole)
    kind, written = config.need("Type").text, config.text_of("RecoveryRate", "0")
    recovery = (
        setup.quote(written) if "/" in written else values.rate(Element("RecoveryRate", config.line, text=written))
    )
    if recovery is None or recovery >= 1:
        raise InputError(f"the default curve {name} has no recovery rate below 100%. Add {written}.")
    if kind == "YieldCurve":
        curve, loss = curves.built(config.need("ReinterpretedYieldCurve").text), 1 - recovery
        return _Credit(lambda times: curve.discount(times) ** (1 / loss), recovery, [])
    if kind not in ("HazardRate", "SpreadCDS"):
        raise InputError(f"lmmtool reads no default curve of the type {kind}, as {name} is. Leave the bond out.")
    read = (
        (next((p for p in reversed(parts) if p[-1:] in "MY"), parts[-1]), value)
        for parts, value in listed_quotes(setup, config)
    )
    weekdays = days_on(setup.asof, "weekends", "following")
    ends = ((advance(weekdays, setup.asof, period_of(tenor)), value) for tenor, value in read if years_of(tenor))
    if not (quotes := sorted(((end - setup.asof).days / 365, value) for end, value in ends)):
        raise InputError(f"the market data has no quotes for the default curve {name}. Add them.")
    years, rates = np.array([*quotes, (200.0, quotes[-1][1])]).T
    knots = years * (pace := 365 / 360 if re.fullmatch(r"A(ct|CT|ctual)?/?360", config.text_of("DayCounter")) else 1.0)
    if kind == "HazardRate":
        totals, differences = np.cumsum(rates * np.diff(knots, prepend=0)), []
    else:
        totals = rates * years * 365 / 360 / (1 - recovery)
        differences = ["its hazard rate is the CDS spread over the loss on default, and is not bootstrapped"]
    return _Credit(lambda times: np.exp(-np.interp(times, [0, *knots], [0, *totals])), recovery, differences, pace)


def _reference(setup: SetUp, name: str) -> str:
    if name in setup.today("IndexForwardingCurves"):
        return curve_id(setup.today("IndexForwardingCurves")[name])
    if not (stated := setup.today("YieldCurves").get(name)):
        raise InputError(f"{setup.file_of('marketConfigFile')} has no curve '{name}' to discount it on. Add it.")
    return curve_id(stated)


def discount_spread(
    setup: SetUp, curves: Curves, data: Element, contract: Contract, market: Market
) -> tuple[float, list[str]]:
    """Of its flows on today's forwards, without any call; and how its price may still differ."""
    key = _reference(setup, data.need("ReferenceCurveId").text)
    curve, credit = curves.built(key), _credit(setup, curves, data.text_of("CreditCurveId"))
    differences = [*credit.differences, *curves.differences([key])]
    spread, recovery = 0.0, credit.recovery
    if stated := setup.today("Securities").get(data.need("SecurityId").text):
        tags, security = ("SpreadQuote", "RecoveryRateQuote", "PriceQuote"), setup.config("Security", stated)
        quoted, own, price = (setup.quote(security.text_of(tag)) for tag in tags)
        spread, recovery = quoted or 0.0, recovery if own is None else own
        differences += ["it has no spread, where ORE implies one from its price"] * (
            quoted is None and price is not None
        )
    if not (flows := [flow for flow in contract.held if not market.timeline.is_paid(flow.due)]):
        return 0.0, []
    pays, sizes = np.array([flow.pay for flow in flows]), np.array(amounts(contract, flows, market))
    discounted = sizes * curve.discount(pays) * np.exp(-spread * pays)
    if data.tag == "CallableBondData":  # it recovers a share of its value, and ORE reads its survival by ACT/365F
        value = discounted @ credit.survival(pays) ** (1 - recovery)
    else:  # it recovers a share of its notional, in the middle of a coupon's period
        edges = np.unique(np.maximum([contract.start, *(flow.end for flow in flows if flow.start < flow.end)], 0.0))
        middles = (edges[1:] + edges[:-1]) / 2
        outstanding = (pays > middles[:, None]) @ (sizes * [flow.start == flow.end for flow in flows])
        recovered = recovery * outstanding * curve.discount(middles) * np.exp(-spread * middles)
        survival = credit.survival(credit.pace * pays)
        value = discounted @ survival - recovered @ np.diff(credit.survival(credit.pace * edges))
    ours = sizes * market.curves.discount.discount(pays)
    try:
        found = (
            float(brentq(lambda x: ours @ np.exp(-x * pays) - value, -0.5, 0.99, xtol=1e-13)) if sizes.any() else 0.0
        )
    except ValueError:
        raise InputError("no one spread gives its value on ORE's curves. Check its credit curve.") from None
    if contract.right or contract.has_optional_flows:
        differences.append(
            "one spread stands for its reference curve and default risk, which is exact only without options"
        )
    if data.tag == "CallableBondData":
        if "CallableBond" in setup.engines and setup.engines["CallableBond"].text_of("Engine") == "Grid":
            differences.append("ORE's Grid engine leaves out the running coupon")
        if contract.right and any(each.effective == pays.min() for each in contract.right.exercises):
            differences.append("an exercise on the next coupon date keeps that coupon, and in ORE does not")
        if contract.right and sum(flow.start == flow.end for flow in flows) > 1:
            differences.append("its call or put is on the notional that is left, and in ORE on an earlier one")
    return found, differences
