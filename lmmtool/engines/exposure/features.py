"""The stretches of a trade's life, and what its regression reads in each.

Nothing fixes and nothing is decided within a stretch. The numeraire is the bond that pays at its end. The variables are
some longer bonds, the flows of the next exercise, the rates of the next coupon and of a later one as they then stand,
the rule's state and any vol state. A compounded rate that has begun stands with what it has accrued.
"""

from itertools import pairwise

import numpy as np

from lmmtool.engines.exposure.basis import Basis, products_of
from lmmtool.engines.exposure.claims import DIGITS, Claims
from lmmtool.engines.grid.trade import Trade
from lmmtool.engines.monte_carlo.coupon_rows import CouponRows
from lmmtool.numerics.arrays import Array
from lmmtool.products.payoff import Payoff

_LONGEST, _SHORTEST = 1.05, 7 / 365
_PIECES = 4  # at least, from today to any date: a fit is linear in time, and an option's value is not
_MOST_RATES, _MOST_OTHERS = 3, 4
_LEAST_HEDGE = 1.0  # years. The bridge lets a shorter bond's move be foreseen a little, so its gains have a mean
_LATER = 0.6  # the place of the later coupon among those that are left


def knots_of(times: Array) -> Array:
    """The ends of the stretches: today, these times, and some days between them."""
    knots = [0.0]
    for start, end in pairwise(np.union1d([0.0], times[times > 0]).tolist()):
        count = int(np.ceil((end - start) / np.clip(end / _PIECES, _SHORTEST, _LONGEST) - 1e-6))
        knots += [round(round(365 * (start + (end - start) * n / count)) / 365, DIGITS) for n in range(1, count)]
        knots.append(end)
    return np.array(knots)


class Features:
    """The slots are: the numeraire, any exercise, the bonds, the two coupons' legs; and then, not of bonds, the
    states."""

    def __init__(
        self,
        trade: Trade,
        knots: Array,
        claims: Claims,
        coupons: list[CouponRows],
        is_one_factor: bool,
        has_vol_state: bool,
        grid_end: float,
    ) -> None:
        self._knots, self._claims, self._coupons, contract = knots, claims, coupons, trade.contract
        self.is_structured, self.has_vol_state = bool(claims.is_regressed.any()), has_vol_state
        is_level = is_one_factor and not has_vol_state  # whether one bond tells the whole curve
        self._shares = np.array([1.0] if is_one_factor else [1.0, 0.5, 0.2])
        end, ends = contract.end + max(contract.swap_tenors, default=0.0), knots[1:]
        lives = np.maximum(np.minimum(np.maximum(end, ends + _LEAST_HEDGE), grid_end) - ends, 0)
        self.maturities = (ends[:, None] + np.outer(lives, np.append(0.0, self._shares))).ravel()  # of the bonds
        self.is_hedged = lives >= _LEAST_HEDGE / 2  # by stretch
        self._exercise = bool(len(claims.days)) and (self.is_structured or not is_level)
        self._plain = self._exercise + len(self._shares)
        self._rates = min(max(len(each.rates.rates) for each in coupons), _MOST_RATES) if self.is_structured else 0
        self.observed = 1 + self._plain + 4 * self._rates
        self.hedges = np.arange(1, 2 if is_one_factor else 1 + self._plain)
        # By stretch: the first coupon that has not fixed.
        self.next_coupons = np.array([np.append(claims.known > start, True).argmax() for start in knots[:-1]], int)

    def _pair(self, start: float) -> list[CouponRows]:
        """The next coupon to fix, or the middle one of a daily coupon's next slices; and the later one."""
        known = self._claims.known
        if not len(left := np.flatnonzero(known > start)):
            return [self._coupons[-1]] * 2
        first = left[known[left] == known[left].min()]
        return [self._coupons[first[len(first) // 2]], self._coupons[left[int(_LATER * len(left))]]]

    def portfolios(self, first_bond: int, gains: Array, first_observation: int) -> Array:
        """[stretch, slot]"""
        starts, days = self._knots[:-1], self._claims.days
        bonds = first_bond + np.arange(len(starts) * (1 + len(self._shares))).reshape(
            len(starts), 1 + len(self._shares)
        )
        slots = [bonds[:, :1], bonds[:, 1:]]
        if self._exercise:
            slots.insert(1, gains[np.minimum(days.searchsorted(starts, "right"), len(days) - 1), None])
        if self._rates:
            legs = [
                [each.rates.rates[n % len(each.rates.rates)][1][0][1:] for each in pair for n in range(self._rates)]
                for pair in map(self._pair, starts.tolist())
            ]
            slots.append(first_observation + np.array(legs, int).reshape(len(starts), 4 * self._rates))
        return np.hstack(slots)

    def variables(self, stretch: int, ratios: int) -> Array:
        """[variable, ratio]. A coupon on a sum of rates has that as one variable, and the next coupon's comes
        second."""
        plain, rates, every = self._plain, self._rates, np.eye(ratios)
        sums = []
        for n, each in enumerate(self._pair(self._knots[stretch]) if rates else ()):
            own, weights = every[plain + n * rates :][:rates], [weight for weight, _ in each.rates.rates[:rates]]
            sums += [weights @ own[: len(weights)]] if isinstance(each.coupon.payoff, Payoff) else list(own)
        return np.array([every[0], *sums, *every[1:plain], *every[plain + 2 * rates :]])

    def basis(self, states: int) -> tuple[Basis, int]:
        """With so many numbers in the rule's state; and the number of features."""
        legs, others = 1 + self._plain + 2 * np.arange(2 * self._rates), states + self.has_vol_state
        tops = np.concatenate([1 + np.arange(self._plain), legs, self.observed + np.arange(others)])
        bottoms = np.concatenate([np.zeros(self._plain, int), legs + 1, np.full(others, -1)])
        splined = 1 + self.is_structured
        # Under one factor, the bonds and the rates leave little but one more direction.
        curve = min(len(tops) - others - splined, _MOST_OTHERS - 1 if len(self._shares) > 1 else 1)
        features = splined + min(curve + others, _MOST_OTHERS + 1)
        return Basis(tops, bottoms, splined, products_of(features, splined)), features
