"""Every product type: when it runs, and the function that builds it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.market.market import Market
from lmmtool.market.timeline import PaperTimeline, Placement, Span, Timeline
from lmmtool.numerics.arrays import Array
from lmmtool.products import strips, swaps
from lmmtool.products.deal import Deal
from lmmtool.products.terms import Terms
from lmmtool.spec import products as spec

_BUILDERS: dict[type, Callable[[Any, Terms], Deal]] = {
    spec.ZeroBond: swaps.zero_bond,
    spec.Caplet: lambda product, terms: (strips.digital if "digital" in product.type else strips.cap)(product, terms),
    spec.Cap: strips.cap,
    spec.CmsCap: strips.cms_cap,
    spec.SpreadCap: strips.spread_cap,
    spec.SpreadOption: strips.spread_option,
    spec.BarrierCap: strips.barrier_cap,
    spec.RatchetCap: strips.ratchet_cap,
    spec.FlexiCap: strips.flexi_cap,
    spec.Swap: swaps.swap,
    spec.Swaption: swaps.swaption,
    spec.Bermudan: swaps.swaption,
    spec.RangeBermudan: swaps.range_bermudan,
    spec.TriggerSwap: swaps.trigger_swap,
    spec.Tarn: swaps.tarn,
    spec.CancellableSwap: swaps.cancellable_swap,
}


def observes_fixings(product: spec.AnyProduct) -> bool:
    """Whether it needs a grid as fine as the caplets', and not just the swaps' dates."""
    if isinstance(product, spec.CancellableSwap):
        return not isinstance(product.coupon, spec.FixedCoupon)
    return not isinstance(product, spec.ZeroBond | spec.Swap | spec.Swaption | spec.Bermudan | spec.SpreadOption)


def span_of(product: spec.AnyProduct, timeline: Timeline) -> Span:
    holder = getattr(product, "coupon", product)
    longest = max(getattr(holder, key, 0.0) for key in ("cms_tenor", "long_tenor", "short_tenor"))
    beyond = max(longest - timeline.period, 0.0)
    if isinstance(product, spec.ZeroBond):
        return Span(end=product.end)
    if isinstance(product, spec.Caplet | spec.SpreadOption):
        return Span(expiry=product.expiry, beyond=beyond)
    if isinstance(product, spec.Strip):
        usual = float(timeline.standard(timeline.period, timeline.period).nominal[timeline.first_caplet])
        return Span(usual if product.start is None else product.start, product.end, beyond=beyond)
    return Span(product.start, product.end, product.expiry, product.tenor, getattr(product, "notice", None), beyond)


@dataclass(frozen=True, eq=False)
class Trade:
    """A product placed on its grid, which can be built on any market."""

    name: str
    product: spec.AnyProduct
    placement: Placement
    atm: float | None = None

    def _terms(self, market: Market) -> Terms:
        placement = self.placement
        return Terms(market.grid(placement.schedule), placement.first, placement.last, self.atm)

    def deal(self, market: Market) -> Deal:
        terms = self._terms(market)
        product, size = self.product, 1.0
        if isinstance(product, spec.Swaption | spec.Bermudan | spec.RangeBermudan | spec.CancellableSwap):
            # A negative notional is a short position: the other side then holds the right.
            notionals = np.atleast_1d(product.notional)
            if notionals.min() < 0 < notionals.max():
                raise InputError("its notionals change sign. Make them all positive (long) or all negative (short).")
            size = -1.0 if notionals.min() < 0 else 1.0
            product = product.changed(notional=np.abs(product.notional).tolist())
        deal = replace(_BUILDERS[type(product)](product, terms), atm=terms.atm, position=size)
        if isinstance(product, spec.ZeroBond) and self.is_off_grid:
            ratio = market.curves.discount.discount(np.array([product.end]))[0] / terms.grid.discounts[terms.last]
            return replace(deal, flows=deal.flows * ratio)
        return deal

    @property
    def is_off_grid(self) -> bool:
        """Only a zero bond can be, since the curve prices it at any time."""
        schedule, end = self.placement.schedule, getattr(self.product, "end", None)
        return schedule.calendar is None and isinstance(end, float) and schedule.find(end) is None

    def calibration_strikes(self, deal: Deal, market: Market) -> Array | None:
        if isinstance(self.product, spec.RangeBermudan) and self.product.effective_strikes:
            return swaps.effective_strikes(deal, self._terms(market), market)
        return deal.strikes


def place(name: str, product: spec.AnyProduct, timeline: Timeline, until: float) -> Trade:
    span = span_of(product, timeline)
    if (reach := timeline.reach(span)) > until + (1e-4 if isinstance(timeline, PaperTimeline) else 0.03):
        raise InputError(
            f"it needs the tenor grid to reach {label(reach)}, but that ends at {label(until)}. Extend tenor.end."
        )
    if isinstance(product, spec.ZeroBond) and isinstance(timeline, PaperTimeline):
        if product.method in ("auto", "analytic"):
            span = Span(end=float(timeline.points(reach)[-1]) if reach else 0.0)
        return Trade(name, product, timeline.place(span, until))
    placement = timeline.place(span, until)
    if placement.last <= placement.first:
        raise InputError("it does not end after it starts. Correct its dates.")
    return Trade(name, product, placement)
