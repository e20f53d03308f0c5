"""`type: auto`: the model and the calibration that suit a trade, from its own terms and what the market quotes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import percent
from lmmtool.engines.deal import Deal
from lmmtool.engines.grid.trade import Trade
from lmmtool.market.grid import KINDS, Kind
from lmmtool.market.market import Market
from lmmtool.models import registry
from lmmtool.models.open_parameters import is_open, unknowns_of
from lmmtool.products.contract import Contract
from lmmtool.products.memory import Memory
from lmmtool.spec.lmm import ExponentialCorrelation, MarketCorrelation, TableVol
from lmmtool.spec.models import AnyModel, AutoSpec, LmmSpec, QuasiGaussianSpec
from lmmtool.spec.settings import CalibrateSpec

_MEAN_REVERSION, _DECAY = 0.03, 0.05
_FACTORS = 3
_TARGETS = {"swaptions": "the swaption matrix", "coterminals": "co-terminals", "caplets": "caplets"}
_DISPLACEMENT = 0.1  # under normal quotes: nearly normal rates, with the slight skew that markets have


class Choice(NamedTuple):
    spec: AnyModel
    reason: str
    calibration: str = "none: it is priced on the quotes"
    assumed: str = ""


def _kinds_read(deal: Deal) -> set[Kind]:
    if deal.vanilla:
        return {deal.vanilla.options.kind}
    kinds: set[Kind] = {"swaption" if rate.tenor else "caplet" for coupon in deal.coupons for _, rate in coupon.index}
    return kinds or {"swaption"}


def _joined(*parts: str) -> str:
    return "; ".join(filter(None, parts))


class _Chooser:
    def __init__(self, auto: AutoSpec, deal: Deal, contract: Contract, market: Market, may_adjust: bool) -> None:
        self.auto, self.deal, self.contract, self.market = auto, deal, contract, market
        self.has_vols = all(map(market.quotes, _kinds_read(deal)))
        is_adjustable = may_adjust and any(coupon.is_adjustable for coupon in deal.coupons)
        self.adjusts = self.has_vols and is_adjustable and not deal.vanilla
        self.informed = {quote.informs for quote in market.prices}

    def choices(self) -> Iterator[Choice]:
        """The best first."""
        deal, is_mid_curve = self.deal, bool(self.deal.vanilla and self.deal.vanilla.is_mid_curve)
        if deal.is_linear:
            yield Choice(registry.QUOTES, "its flows are linear, so the curves price it", "none")
        elif self.has_vols and registry.methods(registry.QUOTES, deal) and not is_mid_curve:
            yield self._on_quotes()
        if not any(map(self.market.quotes, KINDS)):
            raise InputError("its price depends on vols, and the market has none. Add market.swaptions or market.caps.")
        if deal.is_spread:
            yield self._lmm("it pays on a spread, which needs several factors")
        elif deal.is_path_dependent:
            yield self._lmm("its coupons depend on earlier fixings, and so on the vols of future periods")
        elif is_mid_curve:
            yield self._lmm("its swap starts long after its expiry, and no such option is quoted")
        else:
            yield self._hull_white()

    def _on_quotes(self) -> Choice:
        if self.deal.call and not self.deal.vanilla:
            reason = "it is a European on an irregular swap, for which one quoted swaption stands"
            return Choice(registry.QUOTES, reason, assumed="the curve moves in parallel")
        if self.deal.vanilla:
            return Choice(registry.QUOTES, "it is a quoted option")
        assumed = "the curve moves in parallel, for the convexity of its swap rate" * (
            "swaption" in _kinds_read(self.deal)
        )
        return Choice(registry.QUOTES, "each coupon is a payoff of one rate, which its smile prices", assumed=assumed)

    def _shared(self) -> dict[str, Any]:
        stated = {key: value for key in ("simulation", "tenor") if (value := getattr(self.auto, key))}
        return stated | ({"adjusters": True} if self.adjusts else {})

    def _strike(self) -> tuple[Any, str]:
        right, deal = self.contract.right, self.deal
        if right and right.is_irregular:
            return "deal", "of each exercise's own tenor" + " and strike" * (not deal.coupons)
        if deal.strikes is not None and not (self.adjusts and not deal.call) and not deal.is_linear:
            return "deal", "at its strike"
        return "atm", "at the money"

    def _smile(self) -> tuple[str, str]:
        """What is fitted of it, and what is assumed."""
        if self.adjusts:
            return "adjusters give its coupons their prices on the smile", ""
        if isinstance(self.contract.rule, Memory) and self.deal.has_jumps and not self.deal.is_spread:
            text = "its formula has memory, so its barriers get no adjusters, and have the model's own skew."
            notes.warn("barriers_unadjusted", text, "Book it as a tarn if it is one, or compare it with a smile model.")
        if not self.has_vols:
            return "", "the market lacks the vols of its rates, so they follow from the others"
        return "", "its coupons have the model's own skew" * (bool(self.deal.coupons) and self.deal.strikes is None)

    def _hull_white(self) -> Choice:
        reversion, (strike, where), (adjusted, assumed) = self.auto.mean_reversion, self._strike(), self._smile()
        targets: list[Any] = ["coterminals" if self.market.quotes("swaption") else "caplets"]
        fitted, source = f"{_TARGETS[targets[0]]} {where}", ""
        if is_open(reversion) and "mean_reversion" in self.informed:
            targets, source = [*targets, "prices"], "mean reversion from the quoted prices of callables"
        elif reversion is None:
            reversion, assumed = _MEAN_REVERSION, _joined(f"a mean reversion of {percent(_MEAN_REVERSION)}", assumed)
            if self.deal.needs_policy:
                text = f"no quoted price gives its mean reversion, so {percent(_MEAN_REVERSION)} is assumed."
                notes.warn("mean_reversion_assumed", text, "Add Bermudans to market.prices, or set mean_reversion.")
        elif is_open(reversion):
            raise InputError("no quoted price can fit its model's mean_reversion. Add Bermudans to market.prices.")
        how = CalibrateSpec.model_construct(to=targets, strike=strike)
        spec = QuasiGaussianSpec.model_construct(type="quasi_gaussian").changed(
            mean_reversion=reversion, skew=0.0, calibrate=how, **self._shared()
        )
        reason = "it has a right to exercise, and one rate drives it" if self.deal.call else "one rate drives it"
        return Choice(spec, reason, _joined(fitted, source, adjusted), assumed)

    def _correlation(self) -> tuple[Any, str, str]:
        """Its spec, its source, and what is assumed."""
        stated, exponential = self.auto.correlation, ExponentialCorrelation.model_construct(type="exponential")
        if stated and not any(is_open(value) for _, value in stated):
            return stated, "", ""
        if "correlation" in self.informed:
            return stated or exponential, "correlation from the quoted prices of spread options", ""
        if stated:
            raise InputError("no quoted price can fit its model's correlation. Add spread options to market.prices.")
        if self.market.correlation is not None:
            return MarketCorrelation.model_construct(type="market"), "correlation from market.correlation", ""
        assumed = f"forwards u years apart have the correlation exp(-{_DECAY:g} u)"
        if self.deal.is_spread:
            remedy = "Add spread options to market.prices, or market.correlation, or set the model's correlation."
            notes.warn(
                "correlation_assumed", f"the market gives no correlation, so it is assumed that {assumed}.", remedy
            )
        return exponential.changed(beta=_DECAY), "", assumed

    def _lmm(self, reason: str) -> Choice:
        market, deal = self.market, self.deal
        (correlation, source, assumed), (adjusted, skew) = self._correlation(), self._smile()
        on_swaps, has_matrix = any(rate.tenor for c in deal.coupons for _, rate in c.index), market.quotes("swaption")
        on_index = market.quotes("caplet") and ("caplet" in _kinds_read(deal) or not has_matrix)
        # With swap rates the grid outlasts the trade, so its co-terminals are no concern of the trade's.
        exact: Any = "coterminals" if deal.call and has_matrix and not on_swaps else "caplets" if on_index else None
        targets: list[Any] = [
            *dict.fromkeys(["swaptions"] * has_matrix + ["caplets"] * on_index + [exact] * bool(exact))
        ]
        strike, where = self._strike() if exact else ("atm", "at the money")
        fitted = " and ".join(_TARGETS[target] for target in targets)
        targets += ["prices"] * ("prices" in source)
        kinds = [market.vol_type(kind) for kind in KINDS]
        spec = LmmSpec.model_construct(type="lmm").changed(
            volatility=TableVol.model_construct(type="piecewise"),
            correlation=correlation,
            factors=_FACTORS,
            displacement=_DISPLACEMENT if any(kind.normal for kind in kinds) else max(kind.shift for kind in kinds),
            calibrate=CalibrateSpec.model_construct(to=targets, strike=strike, exact=exact),
            **self._shared(),
        )
        return Choice(spec, reason, _joined(f"{fitted} {where}", source, adjusted), _joined(assumed, skew))


def choose(auto: AutoSpec, trade: Trade, market: Market, may_adjust: bool) -> Choice:
    """The best that has the trade's `method`, or else the last."""
    deal, method = trade.on_curves, trade.product.method
    for choice in _Chooser(auto, deal, trade.contract, market, may_adjust).choices():
        if method == "auto" or method in registry.methods(choice.spec, deal):
            break
    return choice


def choose_for_all(auto: AutoSpec, trades: Sequence[Trade], market: Market) -> AnyModel:
    """One model with dynamics, at the money: that of the trade which asks most of it."""

    def needs(trade: Trade) -> tuple[bool, ...]:
        deal = trade.on_curves
        return (
            deal.is_spread,
            deal.is_path_dependent,
            bool(deal.vanilla and deal.vanilla.is_mid_curve),
            deal.needs_policy,
        )

    lead = max(trades, key=needs)
    *_, choice = _Chooser(auto, lead.on_curves, lead.contract, market, False).choices()
    assert choice.spec.calibrate is not None
    return choice.spec.changed(calibrate=choice.spec.calibrate.changed(strike="atm"))


def fitted_to_prices(auto: AutoSpec, market: Market) -> list[AnyModel]:
    """Models with just the parameters that the market's prices would fit."""
    informed, how = (
        {quote.informs for quote in market.prices},
        CalibrateSpec.model_construct(to=["coterminals", "prices"]),
    )
    correlation = auto.correlation or ExponentialCorrelation.model_construct(type="exponential")
    specs: dict[str, AnyModel] = {
        "mean_reversion": QuasiGaussianSpec.model_construct(
            type="quasi_gaussian", mean_reversion=auto.mean_reversion, skew=0.0
        ),
        "correlation": LmmSpec.model_construct(type="lmm", correlation=correlation),
    }
    specs = {key: spec.changed(calibrate=how) for key, spec in specs.items() if key in informed}
    return [spec for spec in specs.values() if unknowns_of(spec)]
