"""A trade as a list of claims, and how many of each it holds after each exercise.

A claim is a portfolio of bonds times two factors, which are known on each path from its start. A linear flow has no
factors and is always known. A coupon has its rate, a term rate its move, a funding flow whether the deal is alive, and
a cash settlement its amount. Before its start a claim is either in a regression, or stood for by another.
"""

from typing import NamedTuple

import numpy as np

from lmmtool.engines.deal import Deal
from lmmtool.engines.exposure.amounts import Amounts
from lmmtool.engines.grid.trade import Trade
from lmmtool.engines.monte_carlo.coupon_rows import CouponRows
from lmmtool.numerics.arrays import Array

DIGITS = 9  # of a time, so that those of one day are equal


class _Claim(NamedTuple):
    portfolio: int
    start: float
    until: float
    counts: Array  # by state
    gate: int = 0  # its factors. Number 0 is one
    move: int = 0
    is_regressed: bool = False
    is_paid: bool = True  # at its end; otherwise another takes its place


class Claims:
    """The states are the exercises, and last none. The linear claims come first, each with its own row of `Amounts`.

    The factors are: one; each sum of coupons' rates; each gate; each term rate's move; each settlement.
    """

    def __init__(self, trade: Trade, deal: Deal, amounts: Amounts, coupons: list[CouponRows], first_bond: int) -> None:
        """`first_bond` is the row of the first settlement's bond."""
        right, counts, call = trade.contract.right, amounts.counts, deal.call
        exercises = right.useful if right and call else ()
        self.days = np.round([each.day for each in exercises], DIGITS)
        self.sides = np.array([each.side for each in exercises])
        in_cash = exercises if right and right.settlement != "physical" else ()
        self.settlements = np.array([each.settles for each in in_cash])
        self.known = np.round(trade.schedule.events[[coupon.known for coupon in deal.coupons]], DIGITS)
        self._amounts, self._dues = amounts, np.array([flow.due for flow in counts.ledger.flows])
        by_state = counts.held + np.vstack([counts.exercises[: len(exercises)], 0 * counts.held])
        # Par-yield settlement is one coupon that no flow stands for.
        dues = [flow.due for flow in trade.projection.coupons] or [e.settles for e in (right.useful if right else ())]
        firsts = np.array([*(call.firsts if call else ()), len(coupons)])
        held = deal.holds_coupons + (call.sign if call else 0.0) * (np.arange(len(coupons))[:, None] >= firsts)
        self.rate_sums: list[list[int]] = []  # the coupons in each
        later = self._coupons(coupons, dues, held)
        self.gates = [n for n in counts.funding if (self._dues[counts.funding[n] != 0] > 0).any()]
        self._first_move = 1 + len(self.rate_sums) + len(self.gates)
        for gate, n in enumerate(self.gates, 1 + len(self.rate_sums)):
            later += self._funding(counts.funding[n], self.known[n], held[n], gate)
        flows, times = amounts.fixing_flows, amounts.fixing_times
        moves = self._first_move + np.arange(len(flows))
        later += map(_Claim, amounts.payments, times, self._dues[flows], by_state.T[flows], 0 * moves, moves)
        decided = len(later)
        for k, settles in enumerate(self.settlements.tolist()):
            own = np.eye(1, len(by_state), k)[0]
            later.append(_Claim(first_bond + k, self.days[k], settles, own, 0, self._first_move + len(flows) + k))

        self.linear, columns = amounts.linear, list(map(np.array, zip(*later))) or [np.zeros(0, int)] * 8
        self.portfolios, self.gates_of, self.moves_of = columns[0], columns[4], columns[5]  # of the others alone
        self.starts = np.round(np.concatenate([np.full(self.linear, -1.0), columns[1]]), DIGITS)
        self.ends = np.round(np.concatenate([self._dues, times, columns[2]]), DIGITS)
        self.is_regressed = np.concatenate([np.zeros(self.linear, bool), columns[6]]).astype(bool)
        self.is_paid = np.concatenate([np.arange(self.linear) < len(self._dues), columns[7]]).astype(bool)
        # [state, claim]. An exercise that is settled in cash is weighed by the flows that it would have entered.
        self.held = np.hstack([by_state, by_state[:, flows], columns[3].reshape(-1, len(by_state)).T])
        self.weighed = self.held * (np.arange(len(self.starts)) < self.linear + decided)
        if in_cash:
            self.held[:, : self.linear + decided] = self.held[-1, : self.linear + decided]

    def _coupons(self, coupons: list[CouponRows], dues: list[float], held: Array) -> list[_Claim]:
        """A daily coupon's slices in one step are one claim."""
        sums: dict[tuple[int, bytes], list[int]] = {}
        for n, rows in enumerate(coupons):
            if dues[n] > 0 or self.known[n] > 0:
                sums.setdefault((rows.payment, held[n].tobytes()), []).append(n)
        self.rate_sums, first = list(sums.values()), self._amounts.first_observation
        return [
            _Claim(first + coupons[n].payment, self.known[n], max(dues[n], self.known[n]), held[n], factor, 0, True)
            for factor, (n, *_) in enumerate(self.rate_sums, 1)
        ]

    def _funding(self, counts: Array, known: float, held: Array, gate: int) -> list[_Claim]:
        amounts, claims = self._amounts, []
        for flow in np.flatnonzero(counts).tolist():
            due, own = max(self._dues[flow], known), counts[flow] * held
            claims.append(_Claim(flow, known, due, own, gate, 0, True))
            for n in np.flatnonzero(amounts.fixing_flows == flow).tolist():
                fixes = round(amounts.fixing_times[n], DIGITS)
                if fixes > known:
                    claims.append(_Claim(len(self._dues) + n, known, fixes, own, gate, 0, True, False))
                payment, move = amounts.payments[n], self._first_move + n
                claims.append(_Claim(payment, max(known, fixes), due, own, gate, move, fixes <= known))
        return claims

    @property
    def last(self) -> float:
        """From then on it is worth nothing."""
        return float(max(self.ends[self.held.any(axis=0)].max(initial=0.0), self.days.max(initial=0.0)))
