"""What a term sheet says: legs of dated flows, and perhaps a right to enter or to cancel them.

Times are years from today. A contract knows no model and no tenor grid.
"""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

from lmmtool.dates.rolls import Cycle
from lmmtool.market.index import IndexRate
from lmmtool.market.standard_swaps import SwapRate
from lmmtool.numerics.arrays import Array
from lmmtool.products.expression import Expression
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import Knock, Rule, TargetRedemption

Index = tuple[tuple[float, IndexRate | SwapRate], ...]  # a weighted sum of rates


class Option(NamedTuple):
    """A payoff that the market quotes: a caplet or a payer for the sign 1, a floorlet or a receiver for -1."""

    strike: float
    sign: float
    digital: bool = False


class Daily(NamedTuple):
    """A coupon that is the sum of a payoff over its days."""

    days: Array  # those that have not fixed
    payoff: Payoff  # of one day
    known: Payoff  # what the other days have earned


@dataclass(eq=False, slots=True)  # never changed, but a frozen one takes several times as long to make
class Flow:
    """Pays notional x accrual x a rate: `rate` plus the index, or for a structured coupon the index's `payoff`."""

    start: float
    end: float
    pay: float
    accrual: float
    notional: float  # positive if received
    rate: float = 0.0
    index: Index = ()
    payoff: Payoff | Expression | None = None
    option: Option | None = None
    discounted: bool = False  # divided by 1 + accrual x fixing, as a FRA is
    compounds: bool = False  # a zero-coupon leg's one payment
    daily: Daily | None = None
    ex_date: float | None = None  # from when a bond's price is without it, if that is before it is paid
    riskless: bool = False  # whether a discount spread leaves it alone
    knots: tuple[tuple[float, float], ...] = ()  # under ACT/ACT ICMA: the regular dates, each with its years

    @property
    def due(self) -> float:
        """When it leaves the trade's value."""
        return self.pay if self.ex_date is None else self.ex_date

    def paying(self, rate: float, index: Index = ()) -> "Flow":
        """A plain flow over the same period."""
        return Flow(self.start, self.end, self.pay, self.accrual, self.notional, rate, index, knots=self.knots)


def payment(time: float, amount: float) -> Flow:
    return Flow(time, time, time, 1.0, amount, 1.0)


@dataclass(frozen=True, eq=False)
class Leg:
    name: str
    flows: tuple[Flow, ...]
    period: float = 0.0  # as its terms state it; zero for single payments
    day_count: str = ""
    accreting: tuple[Flow, ...] = ()  # the periods whose interest a zero-coupon leg compounds
    indivisible: str = ""  # the key, if any, that keeps a floating leg's rate from starting again within a period

    @property
    def starts(self) -> list[float]:
        return [flow.start for flow in self.accreting or self.flows]

    @cached_property
    def is_structured(self) -> bool:
        return any(flow.payoff for flow in self.flows)

    @property
    def sets_exercise_dates(self) -> bool:
        """Whether a right keeps to its periods by default. How a floating leg fixes moves no right's dates."""
        return self.is_structured and not self.indivisible

    @cached_property
    def is_fixed(self) -> bool:
        return not any(flow.index or flow.payoff for flow in self.flows)


class Cut(NamedTuple):
    """Where an exercise divides the legs."""

    time: float
    entry: str
    pays: float  # the business day on which a fee, a bond's price or accrued interest changes hands
    on_roll: bool  # whether it stands for a coupon date, whose forms on two legs can lie a weekend apart
    keeps_fixing: bool = False  # whether the rest of a period has its term rate; a stub that is entered has not


class Lifecycle(NamedTuple):
    """What has happened to a trade. Its past fixings are the market's, and a rule's state follows from those."""

    booked: date | None = None  # the day from which its periods count
    atm: float | None = None  # what `strike: atm` came to then
    exercised: date | Literal["yes", "no"] | None = None
    side: float | None = None  # of that exercise, where two had its date
    settlement_amount: float | None = None


@dataclass(frozen=True, eq=False)
class Exercise:
    day: float  # of the decision
    cut: Cut
    flows: tuple[Flow, ...]  # what it enters, or cancels
    fee: float = 0.0
    between: bool = False  # whether it is one of the dates that an American has more than at half the frequency
    side: float = 1.0  # -1 for the other party's, in a bond that both may end

    @property
    def effective(self) -> float:
        return self.cut.time

    @property
    def settles(self) -> float:
        """When it is paid, if it is settled in cash."""
        return max(min(flow.start for flow in self.flows), self.effective)

    @property
    def fees(self) -> tuple[Flow, ...]:
        return (payment(self.cut.pays, -self.fee),) if self.fee else ()


@dataclass(frozen=True, eq=False)
class Right:
    """The holder's right to exercise once."""

    exercises: tuple[Exercise, ...]  # those still to come
    cancels: bool
    notice: int | None = None
    expiry: float | None = None  # of a European, as it would be quoted
    settlement: str = "physical"
    is_daily: bool = False  # whether its dates stand for every day

    @property
    def par_yield(self) -> bool:
        return self.settlement == "par_yield"

    @cached_property
    def amortises(self) -> bool:
        """Whether the notional that an exercise enters falls or grows."""
        periods = [flow for flow in self.useful[0].flows if flow.end > flow.start]
        return any(flow.compounds for flow in periods) or len({abs(flow.notional) for flow in periods}) > 1

    @cached_property
    def is_irregular(self) -> bool:
        """Whether co-terminal swaptions at one strike are unlike its exercises. A bond's call at par is no fee."""
        periods = [flow for flow in self.useful[0].flows if flow.end > flow.start]
        if any(flow.payoff for flow in periods):
            return self.amortises
        steps = len({(bool(f.index), f.rate) for f in periods}) > len({bool(f.index) for f in periods})
        return self.amortises or steps or any(e.fee not in (0, -e.flows[0].notional) for e in self.useful)

    @cached_property
    def useful(self) -> tuple[Exercise, ...]:
        """Nobody exercises if the same can be had later for no more."""
        if any(exercise.side < 0 for exercise in self.exercises):
            return self.exercises
        return (
            *(now for now, then in pairwise(self.exercises) if now.flows != then.flows or not 0 <= then.fee <= now.fee),
            self.exercises[-1],
        )


@dataclass(frozen=True, eq=False)
class Contract:
    legs: tuple[Leg, ...]
    start: float
    end: float
    cycle: Cycle | None
    rule: Rule | None = None  # how the structured leg's past changes what it pays
    funding: Leg | None = None  # paid only while the rule keeps the deal alive
    right: Right | None = None
    payments: tuple[Flow, ...] = ()  # owed whatever is exercised
    strikes: tuple[tuple[float, float], ...] = ()  # from each time on, for a calibration at the deal's strike
    lifecycle: Lifecycle = field(default_factory=Lifecycle)
    exercised: Exercise | None = None  # the one that was made
    unrecorded: tuple[Exercise, ...] = ()  # those of the last month, if nothing says whether one was made
    position: float = 1.0  # -1 if the contract described is the other side's, who then holds the right
    discount_spread: float = 0.0
    adjusters: bool = False

    @property
    def atm(self) -> float | None:
        return self.lifecycle.atm

    @property
    def notional(self) -> float:
        """The largest, whatever its sign."""
        return max((abs(flow.notional) for leg in self.legs for flow in leg.flows), default=0.0)

    @property
    def held(self) -> list[Flow]:
        """What is paid if no right is used from now on."""
        legs = self.every_leg if self.right is None or self.right.cancels else ()
        return [*self.payments, *(flow for leg in legs for flow in leg.flows)]

    @property
    def every_leg(self) -> tuple[Leg, ...]:
        return (*self.legs, *filter(None, [self.funding]))

    @property
    def listed_legs(self) -> tuple[Leg, ...]:
        """As they are shown, with its single payments as a leg of their own."""
        return (*self.every_leg, Leg("payment", self.payments))

    @cached_property
    def coupons(self) -> list[Flow]:
        """The structured flows, in order."""
        return sorted((flow for leg in self.legs for flow in leg.flows if flow.payoff), key=lambda flow: flow.start)

    @property
    def is_adjustable(self) -> bool:
        """Whether a coupon has its barriers or strikes on one rate, and they owe nothing to earlier coupons."""
        is_plain = self.rule is None or isinstance(self.rule, Knock | TargetRedemption)
        return is_plain and any(len(f.index) == 1 and isinstance(f.payoff, Payoff) for f in self.coupons)

    @property
    def has_optional_flows(self) -> bool:
        """Whether it holds a structured coupon that is still to be paid."""
        return any(flow.payoff and flow.due > 0 for flow in self.held)

    @property
    def swap_tenors(self) -> set[float]:
        return {rate.tenor for flow in self.coupons for _, rate in flow.index if isinstance(rate, SwapRate)}

    @cached_property
    def last_payment(self) -> float:
        flows = [*self.payments, *(flow for leg in self.every_leg for flow in leg.flows)]
        return max((flow.pay for flow in flows), default=0.0)
