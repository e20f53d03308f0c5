"""ORE's netting set definitions, as the terms of `exposure.netting_sets`."""

from collections.abc import Iterator
from typing import Any

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.market.fx import Fx
from lmmtool.readers.ore import values
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp
from lmmtool.readers.ore_setup.markets import spots

_BUSINESS_DAYS = {"D": 5 / 7, "W": 5, "M": 21}  # ORE's margin period is of calendar days
_USUAL_PERIOD = 10
_NEVER_POSTS = {"Bilateral": "", "CallOnly": "own_threshold", "PostOnly": "their_threshold"}


def definitions(setup: SetUp) -> dict[str, Element]:
    sets = (each for root in setup.roots("csaFile", "NettingSetDefinitions") for each in root.every("NettingSet"))
    return {name.text: each for each in sets for name in each.within("NettingSetId")}


def _margin_period(element: Element) -> int:
    count, unit = values.period(element)
    if (days := round(count * _BUSINESS_DAYS[unit])) > limits.MARGIN_PERIOD:
        element.refuse_value(f"above the limit of {limits.MARGIN_PERIOD} business days", "Shorten it")
    return days


def _size(element: Element) -> float:
    if (amount := values.number(element)) < 0:
        element.refuse_value("which is negative", "Correct it")
    return amount


def _differences(terms: Element) -> Iterator[str]:
    if len({terms.get(f"MinimumTransferAmount{side}", _size, 0.0) for side in ("Pay", "Receive")}) > 1:
        yield "its two minimum transfers differ, and the one for what we receive is taken both ways"
    if any(each.text.upper() != "1D" for each in terms.within("CallFrequency", "PostFrequency")):
        yield "its collateral is called daily here"
    if any(terms.get(f"CollateralCompoundingSpread{side}", values.number, 0.0) for side in ("Pay", "Receive")):
        yield "its collateral earns no spread here"
    if terms.get("ApplyInitialMargin", values.flag, False):
        yield "its initial margin is left out"


def netting_terms(setup: SetUp, definition: Element, currency: str) -> tuple[dict[str, Any], list[str]]:
    """For trades in this currency; and how those terms differ from ORE's."""
    if not definition.get("ActiveCSAFlag", values.flag, True):
        return {}, []
    terms, rate = definition.need("CSADetails"), 1.0
    differences, amount = list(_differences(terms)), terms.find("IndependentAmount")
    if (stated := terms.text_of("CSACurrency", currency)) != currency:
        quotes, joined = spots(setup, currency, [stated])
        if not joined:
            raise InputError(f"the market data has no FX spot that turns its {stated} into {currency}. Add one.")
        rate = Fx(currency, quotes).rate(stated)
        differences.append(f"its amounts are turned from {stated} into {currency} at today's spot")
    sizes = {
        "their_threshold": terms.get("ThresholdReceive", _size, 0.0),
        "own_threshold": terms.get("ThresholdPay", _size, 0.0),
        "minimum_transfer": terms.get("MinimumTransferAmountReceive", _size, 0.0),
        "independent_amount": amount.get("IndependentAmountHeld", values.number, 0.0) if amount else 0.0,
    }
    collateral: dict[str, Any] = {key: round(min(rate * size, 1e18), 2) for key, size in sizes.items() if size}
    if never := terms.get("Bilateral", lambda each: each.choice(_NEVER_POSTS), ""):
        collateral[never] = "infinite"
    period = terms.get("MarginPeriodOfRisk", _margin_period, _USUAL_PERIOD)
    return {"collateral": collateral | {"margin_period": period}}, differences
