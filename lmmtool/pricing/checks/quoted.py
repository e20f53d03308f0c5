"""What the quotes alone make of a trade, or of a callable's coupons, against what its model does."""

from dataclasses import replace

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.engines.deal import Deal
from lmmtool.engines.replication import on_swap_rates
from lmmtool.models import registry
from lmmtool.models.market_model import MarketModel
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.valuation import Valuation

_CLOSE = 0.005  # of the options' prices
_CLOSE_TO_REPLICATION = 0.03  # which itself rests on how the curve is taken to move
_NOISE = 4.0  # standard errors
_DUST = 1e-7  # of the notional


def market_price(valuation: Valuation, n: int, price: Estimate) -> float | None:
    """None for a trade that the quotes cannot price. A model that is far from them is warned of."""
    deal = valuation.job.trades[n].deal(valuation.market)
    if deal.is_linear:
        return None
    if valuation.model.quotes:
        return price.mean
    if registry.methods(registry.QUOTES, deal):
        if (found := _quoted(valuation, n, deal)) is None:
            return None
        if not (deal.vanilla and deal.vanilla.is_mid_curve):
            _compare("it", price, *found, _remedy(deal))
        return found[0]
    if deal.call and deal.is_strip and not deal.has_adjusters:
        stated, prepared = (replace(each, call=None, flows=0 * deal.flows) for each in (deal, valuation.deal(n)))
        if found := _quoted(valuation, n, stated):
            _compare(
                "its coupons, without the call,", valuation.with_deal(n, prepared).values([n])[0], *found, _remedy(deal)
            )
    return None


def _remedy(deal: Deal) -> str:
    if not (deal.vanilla or deal.has_adjusters) and any(coupon.is_adjustable for coupon in deal.coupons):
        return "Set adjusters: true, or fit the model to these options."
    is_called = deal.call is not None and bool(deal.coupons)
    other = "use a smile model" if is_called else "take its price from a model of type market"
    return f"Fit the model to these options, or {other}."


def _quoted(valuation: Valuation, n: int, deal: Deal) -> tuple[float, float, float] | None:
    """The price, the size of its options, and how far a model may be from it."""
    try:
        with notes.collect():
            parts = MarketModel(valuation.job.market, valuation.grid).parts(deal)
    except InputError:  # there are no such quotes, or they have no meaning for it, as lognormal ones on a negative rate
        return None
    size = valuation.job.trades[n].contract.notional
    is_rough = not deal.vanilla and bool(deal.call or on_swap_rates(deal))
    options = float(np.abs(parts).sum())
    allowed = (_CLOSE_TO_REPLICATION if is_rough else _CLOSE) * options + _DUST * size
    return deal.position * float(parts.sum() + deal.flows @ valuation.grid.discounts), options, allowed


def _compare(what: str, price: Estimate, quoted: float, options: float, allowed: float, remedy: str) -> None:
    if abs(gap := price.mean - quoted) > allowed + _NOISE * price.noise:
        share = f" ({100 * abs(gap) / options:.1f}% of its options' value apart)" if abs(gap) < 10 * options else ""
        text = f"the model prices {what} at {price.mean:.6g}, and the quotes at {quoted:.6g}{share}."
        notes.warn("price_off_quotes", text, remedy, amount=gap)
