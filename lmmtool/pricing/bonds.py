"""What is said of a bond beside its price."""

from dataclasses import replace
from typing import NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Refit
from lmmtool.market.factors import BASIS_POINT
from lmmtool.pricing.curvature import gamma_bump
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.valuation import Valuation
from lmmtool.products.bond_quotes import Settlement, Yields, settlement, yields
from lmmtool.spec.bonds import BondTerms


class BondResult(NamedTuple):
    settlement: Settlement
    clean_price: Estimate
    yields: Yields
    yield_error: float | None  # of the yield to worst
    duration: Estimate | None = None
    convexity: Estimate | None = None


def bond_result(valuation: Valuation, n: int, price: Estimate) -> BondResult | None:
    """The effective duration and convexity are to a shift of all continuous zero rates, with the model refitted."""
    trade, market = valuation.job.trades[n], valuation.market
    if not isinstance(terms := trade.product, BondTerms):
        return None
    at, size = settlement(trade.contract, terms, market), gamma_bump(valuation, n) * BASIS_POINT
    dirty = Estimate(at.dirty(price.replicates))
    found, error = yields(trade.contract, market, at, price.mean), None
    if price.noise and found.to_worst is not None:
        error = abs((yields(trade.contract, market, at, price.mean + price.noise).to_worst or 0.0) - found.to_worst)
    result = BondResult(at, dirty - Estimate.exact(at.accrued), found, error)
    if abs(dirty.mean) <= 1e-9 * abs(at.outstanding) or not at.outstanding:
        return result

    def shifted(shift: float) -> Estimate:
        moved = replace(market, curves=market.curves.shifted(shift))
        value = valuation.bumped(moved, Refit.WARM_START).values([n])[0]
        return Estimate(settlement(trade.contract, terms, moved).dirty(value.replicates))

    try:
        with notes.collect():  # a shifted market would only repeat the warnings
            up, down = shifted(size), shifted(-size)
    except InputError as fault:
        text = f"it has no effective duration, since a shift of the curve fails: {fault}"
        with notes.prefixed(notes.product(trade.name)):
            notes.warn("second_order_failed", text, "Check the quotes that it names.")
        return result
    duration, convexity = (down - up) / (2 * size * dirty.mean), (up + down - dirty - dirty) / (size**2 * dirty.mean)
    return result._replace(duration=duration, convexity=convexity)
