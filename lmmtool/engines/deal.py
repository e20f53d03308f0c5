"""A contract as the engines see it. Dates are indices of a grid's events, and amounts are weights on its bonds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from lmmtool.dates.accruing import FixingDays
from lmmtool.engines.index_coupons import IndexCoupons
from lmmtool.market.grid import Options
from lmmtool.numerics.arrays import Array, Value
from lmmtool.products.expression import Expression
from lmmtool.products.payoff import Payoff, sharp
from lmmtool.products.rules import Rule, run


class Part(NamedTuple):
    """A rate as one date sees it, with a weight."""

    weight: float
    date: int
    floating: Array
    annuity: Array


@dataclass(frozen=True, eq=False)
class Rate:
    """`floating` over `annuity`. One that compounds in arrears goes on moving after `date`, until it is `known`.

    So does a daily one, which is `known` at `date` as far as bonds show it.
    """

    date: int
    floating: Array
    annuity: Array
    known: int
    tail: float  # the variance time that it has left at `date`
    forward: float
    tenor: float = 0.0  # of a quoted swap's rate
    end: int = 0  # the date at which a compounded rate's period ends
    days: FixingDays | None = None  # its fixings, where a model's own window will not do: see fixing_days.py
    parts: tuple[Part, ...] = ()  # whose sum a simulation then takes for it


Index = tuple[tuple[float, Rate], ...]  # a weighted sum of rates


class Size(NamedTuple):
    """The normal vol of an index within a step: `level` where it starts at `centre`, and linear around that."""

    level: float
    slope: float
    centre: float


@dataclass(frozen=True, eq=False)
class Step:
    """From `date` to the next, for the days of a coupon that lie there. They move as `index` does up to its own date:
    over this step or, if that is the grid's last, over the one before."""

    date: int
    index: Index
    size: Size | None = None  # for a simulation, which measures it

    @property
    def measured_at(self) -> int:
        return self.index[0][1].date


class Bridge(NamedTuple):
    """What a simulation adds to the rate of a slice of days. The last two are for a vol of one."""

    share: float  # of the step's move
    loadings: tuple[float, ...]  # on the step's own normals
    rest: float  # a variance over which the payoff is averaged

    @property
    def has_noise(self) -> bool:
        return bool(self.loadings or self.rest)


@dataclass(frozen=True, eq=False)
class Coupon:
    """Pays `payment` times the payoff of a weighted sum of rates, plus `funding`."""

    index: Index
    payoff: Payoff | Expression
    payment: Array
    funding: Array | None = None
    step: Step | None = None  # of a slice of a daily coupon, as is the next
    bridge: Bridge | None = None

    @property
    def date(self) -> int:
        return self.index[0][1].date if len(self.index) == 1 else max((rate.date for _, rate in self.index), default=0)

    @property
    def known(self) -> int:
        return self.step.date + 1 if self.step else max((rate.known for _, rate in self.index), default=0)

    @property
    def is_on_one_rate(self) -> bool:
        return len(self.index) == 1 and not getattr(self.payoff, "annuity", ())

    @property
    def is_adjustable(self) -> bool:
        return self.is_on_one_rate and isinstance(self.payoff, Payoff)

    @property
    def compounds(self) -> bool:
        return any(rate.known > rate.date for _, rate in self.index)


@dataclass(frozen=True, eq=False)
class Call:
    """The right to take, once, the linear `flows` of an exercise date, and to enter or cancel the coupons after it."""

    dates: tuple[int, ...]
    flows: Array  # [exercise, bond], net of any fee
    firsts: tuple[int, ...]  # the first of the deal's coupons that each exercise affects
    between: tuple[bool, ...]  # for an American: the dates that half the frequency would not have
    sides: tuple[float, ...]  # -1 where the other party decides. Two exercises of different parties may share a date
    cancels: bool = False

    def take(self, kept: Sequence[int]) -> "Call":
        dates, firsts, between, sides = zip(
            *((self.dates[k], self.firsts[k], self.between[k], self.sides[k]) for k in kept)
        )
        return replace(self, dates=dates, flows=self.flows[list(kept)], firsts=firsts, between=between, sides=sides)

    @property
    def sign(self) -> float:
        return -1.0 if self.cancels else 1.0


@dataclass(frozen=True, eq=False)
class Vanilla:
    """The same deal, apart from its linear flows, as a sum of European options."""

    options: Options
    signs: Array
    notionals: Array
    digital: bool = False
    on_grid: bool = True  # whether a dynamic model's formulas apply; the quotes always do
    caveat: str = ""  # where the quotes are not quite of these options
    is_mid_curve: bool = False


@dataclass(frozen=True, eq=False)
class Deal:
    flows: Array
    last: int
    coupons: tuple[Coupon, ...] = ()
    rule: Rule | None = None
    call: Call | None = None
    vanilla: Vanilla | None = None
    strikes: Array | None = None  # by date, for a calibration at the deal's strike
    position: float = 1.0  # -1 if the deal described is the other side's, who then holds the call
    on_index: IndexCoupons | None = None  # if the caplet vols price its coupons, and no `vanilla` does
    adjusters: bool = False  # whether the coupons' barriers and strikes are to be moved to match the market

    @property
    def _steps(self) -> list[Step]:
        return list(dict.fromkeys(coupon.step for coupon in self.coupons if coupon.step))

    @property
    def claims(self) -> list[Array]:
        """Every vector of bond weights that a lattice reads."""
        indices = [*(step.index for step in self._steps), *(coupon.index for coupon in self.coupons)]
        legs = (leg for index in indices for _, rate in index for leg in (rate.floating, rate.annuity))
        return [*(self.call.flows if self.call else ()), *(coupon.payment for coupon in self.coupons), *legs]

    def with_claims(self, claims: Sequence[Value]) -> "Deal":
        """In the order of `claims`; they may be on the adjoint's tape."""
        left, call = iter(cast(Sequence[Array], claims)), self.call

        def taken(index: Index) -> Index:
            return tuple((weight, replace(rate, floating=next(left), annuity=next(left))) for weight, rate in index)

        if call:
            call = replace(call, flows=np.fromiter(left, object, len(call.flows)))
        paid = [replace(coupon, payment=next(left)) for coupon in self.coupons]
        steps = {step: replace(step, index=taken(step.index)) for step in self._steps}
        coupons = [
            replace(coupon, index=taken(coupon.index), step=coupon.step and steps[coupon.step]) for coupon in paid
        ]
        return replace(self, call=call, coupons=tuple(coupons))

    @property
    def holds_coupons(self) -> bool:
        """Whether they are paid without any exercise."""
        return self.call is None or self.call.cancels

    @property
    def is_game(self) -> bool:
        """Whether the other party has a right too."""
        return self.call is not None and min(self.call.sides) < 0

    @property
    def is_structured(self) -> bool:
        """Whether the sign of a known exercise value says nothing: coupons hang on the exercise, or it is a game."""
        return self.is_game or (self.call is not None and self.call.firsts[0] < len(self.coupons))

    @property
    def needs_policy(self) -> bool:
        """Whether exercise is a decision under uncertainty, and not just the sign of a known value."""
        return self.call is not None and (len(self.call.dates) > 1 or self.is_structured)

    @property
    def has_adjusters(self) -> bool:
        return self.adjusters and any(coupon.is_adjustable for coupon in self.coupons)

    @property
    def is_linear(self) -> bool:
        return not self.coupons and self.call is None

    @property
    def is_path_dependent(self) -> bool:
        """Or has a formula with more cases than a lattice can take."""
        mixed = any(len({rate.date for _, rate in coupon.index}) > 1 for coupon in self.coupons)
        intricate = any(isinstance(c.payoff, Expression) and not c.payoff.suits_lattice for c in self.coupons)
        return self.rule is not None or mixed or intricate

    @property
    def has_rough_formula(self) -> bool:
        return any(isinstance(c.payoff, Expression) and c.payoff.is_rough for c in self.coupons)

    @property
    def has_jumps(self) -> bool:
        """Whether a coupon or the rule tests any condition, or a formula moves as abruptly."""
        tested: list[Value] = []

        def step(x: Value) -> Value:
            tested.append(x)
            return sharp(x)

        fixings = [c.payoff.reads([(w, np.float64(rate.forward)) for w, rate in c.index]) for c in self.coupons]
        list(run(self.rule, fixings, [c.payoff(fixing, step) for c, fixing in zip(self.coupons, fixings)], step))
        return bool(tested) or self.has_rough_formula

    @property
    def is_strip(self) -> bool:
        """Whether its coupons are each a payoff of one rate, which that rate's smile prices."""
        return bool(self.coupons) and self.rule is None and all(coupon.is_on_one_rate for coupon in self.coupons)

    @property
    def is_spread(self) -> bool:
        return any(len(coupon.index) > 1 for coupon in self.coupons)
