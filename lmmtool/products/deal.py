"""A product resolved on its grid. Dates are event indices and amounts are weights on the grid's bonds."""

from dataclasses import dataclass

from lmmtool.market.grid import Options
from lmmtool.numerics.arrays import Array
from lmmtool.products.payoff import Payoff
from lmmtool.products.rules import Rule


@dataclass(frozen=True, eq=False)
class Rate:
    """`floating` over `fixed`, as they stand at `date`; a rate in arrears goes on moving until the next date."""

    date: int
    floating: Array
    fixed: Array
    in_arrears: bool = False


@dataclass(frozen=True, eq=False)
class Coupon:
    """Pays `payment` times the payoff of a weighted sum of rates, plus `funding`."""

    index: tuple[tuple[float, Rate], ...]
    payoff: Payoff
    payment: Array
    funding: Array | None = None

    @property
    def date(self) -> int:
        return max(rate.date for _, rate in self.index)

    @property
    def known(self) -> int:
        return max(rate.date + rate.in_arrears for _, rate in self.index)


@dataclass(frozen=True, eq=False)
class Call:
    """The right to enter, once, the linear `flows` of an exercise date and the coupons from that date on."""

    dates: tuple[int, ...]
    flows: Array  # [exercise, bond]
    coupons: tuple[Coupon, ...] = ()
    adjusters: bool = False  # whether the coupons' barriers are to be moved to match the market

    @property
    def needs_rule(self) -> bool:
        """Whether exercise is a decision under uncertainty, and not just the sign of a known value."""
        return len(self.dates) > 1 or bool(self.coupons)


@dataclass(frozen=True, eq=False)
class Vanilla:
    """The same deal as a sum of European options, for formulas."""

    options: Options
    sign: float
    notionals: Array
    digital: bool = False
    settled: float = 0.0  # the value of what has fixed before the current period and is not yet paid


@dataclass(frozen=True, eq=False)
class Deal:
    flows: Array
    last: int
    coupons: tuple[Coupon, ...] = ()
    rule: Rule | None = None
    call: Call | None = None
    vanilla: Vanilla | None = None
    strikes: Array | None = None  # by date, for a calibration at the deal's strike
    atm: float | None = None  # what `strike: atm` came to
    position: float = 1.0  # -1 if the deal described is the other side's, who then holds the call

    @property
    def every_coupon(self) -> tuple[Coupon, ...]:
        return self.coupons + (self.call.coupons if self.call else ())

    @property
    def is_linear(self) -> bool:
        return not self.coupons and self.call is None

    @property
    def is_path_dependent(self) -> bool:
        mixed = any(len({rate.date for _, rate in coupon.index}) > 1 for coupon in self.every_coupon)
        return self.rule is not None or mixed

    @property
    def is_spread(self) -> bool:
        return any(len(coupon.index) > 1 for coupon in self.every_coupon)
