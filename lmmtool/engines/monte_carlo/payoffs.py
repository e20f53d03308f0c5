"""A deal's observations, and its cash flows on all the paths of a block at once."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmmtool.engines.blur import blurred
from lmmtool.engines.deal import Call, Deal
from lmmtool.engines.monte_carlo.coupon_rows import (
    CouponRows,
    IndexRows,
    Observed,
    coupon_rows,
    fixings_and_rates,
)
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.numerics.arrays import Array, Value, tail_sums
from lmmtool.products.expression import apart
from lmmtool.products.payoff import Payoff, Step, positive, sharp
from lmmtool.products.rules import State, run

_RUNS = 4
_OWN_FEATURES = 4
# Of a rate and of a spread. They only round off a regression variable's corners, so no price rests on them.
_TYPICAL_VOLS = (0.007, 0.003)


class Role(IntEnum):
    """The rows that an exercise date needs."""

    DEFLATOR = 0
    SWAP = 1  # the linear flows that exercise gives
    NEXT_SWAP = 2  # those of the next exercise date
    NEXT_BOND = 3
    COUPONS = 4  # what the structured coupons that it enters or cancels turn out to add
    FEATURES = 5  # and on: the regression's variables, each times the deflator


class Paid(NamedTuple):
    """A deal's coupons on some paths, before any call."""

    observed: Observed
    flows: list[Value]  # each one's deflated payment
    states: list[State]  # the leg's, after each


class _Run(NamedTuple):
    rows: CouponRows  # as seen at an exercise date
    deviation: float  # that its rate still has to go
    coupons: range


class Plan:
    """One deal's rows among the requests."""

    def __init__(self, deal: Deal, requests: Requests, events: Array, has_vol_state: bool) -> None:
        self.deal, self._events = deal, events
        self._runs: list[list[_Run]] = []
        self._running: list[dict[int, CouponRows]] = []
        units = np.eye(len(deal.flows)) if deal.is_linear else None
        # Linear flows are simulated only when they are the whole deal; otherwise the curve prices them exactly.
        self._linear = (
            [] if units is None else [requests.add(k, flow * units[k]) for k, flow in enumerate(deal.flows) if flow]
        )
        self._coupons = coupon_rows(requests, deal.coupons)
        self._states = len(deal.rule.start) if deal.rule and deal.is_structured else 0
        call = deal.call
        self._european = requests.add(call.dates[0], call.flows[0]) if call and not deal.needs_policy else None
        self.rows = (
            self._exercise_rows(call, requests, has_vol_state) if call and deal.needs_policy else np.zeros((0, 0), int)
        )

    def _exercise_rows(self, call: Call, requests: Requests, has_vol_state: bool) -> Array:
        """[exercise, role]. A negative entry -1 - n stands for row n of what `extended` appends."""
        structured, count, rows = self.deal.is_structured, len(call.dates), []
        end = requests.bonds - 1 if structured else self.deal.last
        for k, date in enumerate(call.dates):
            swap = requests.add(date, call.flows[k])
            later = k + 1 < count
            next_swap = requests.add(date, call.flows[k + 1]) if later else swap
            next_bond = requests.bond(date, call.dates[k + 1] if later else date + 1)
            curve = [requests.bond(date, date + int(np.ceil(share * (end - date)))) for share in (0.2, 0.5, 1.0)]
            features = [swap, next_bond, *curve]
            if structured:
                self._runs.append(self._runs_ahead(requests, date, call.firsts[k]))
                self._running.append(self._running_at(requests, date, call.firsts[k]))
                made = [-1 - n * count - k for n in range(1, 1 + _OWN_FEATURES + self._states)]
                features = [*made, swap, *curve[1:]]
            features += [requests.signal(date)] if has_vol_state else []
            rows.append([requests.bond(date, date), swap, next_swap, next_bond, -1 - k, *features])
        return np.array(rows)

    def _running_at(self, requests: Requests, date: int, first: int) -> dict[int, CouponRows]:
        """The coupons before the first that an exercise affects, if they have not fixed and the rule remembers them."""
        coupons = enumerate(self.deal.coupons[:first] if self.deal.rule else ())
        return {n: CouponRows(c, IndexRows.of(requests, c.index, date), 0, None) for n, c in coupons if c.known > date}

    def _runs_ahead(self, requests: Requests, date: int, first: int) -> list[_Run]:
        """The coupons that an exercise affects, in a few runs that lengthen. Each run's middle one stands for it."""
        coupons, runs = self.deal.coupons[first:], []
        edges = np.unique(np.rint(np.geomspace(1, len(coupons), _RUNS)).astype(int)).tolist() if coupons else []
        for low, high in pairwise([0, *edges]):
            middle = coupons[(low + high - 1) // 2]
            rates = IndexRows.of(requests, middle.index, date)
            payment = requests.add(date, np.sum([coupon.payment for coupon in coupons[low:high]], axis=0))
            time = max(self._events[middle.date] - self._events[date], 0.0) + middle.index[0][1].tail
            owed = [coupon.funding for coupon in coupons[low:high] if coupon.funding is not None]
            rows = CouponRows(middle, rates, payment, requests.add(date, np.sum(owed, axis=0)) if owed else None)
            runs.append(
                _Run(rows, _TYPICAL_VOLS[len(middle.index) > 1] * np.sqrt(time), range(first + low, first + high))
            )
        return runs

    def _expected_state(self, values: Array, k: int, states: Sequence[State]) -> State:
        """The leg's, just before the first coupon that an exercise affects. One that is running counts as it stands."""
        assert self.deal.call is not None
        rule, running = self.deal.rule, self._running[k]
        state = states[min(running, default=self.deal.call.firsts[k])]
        for n, rows in running.items():
            assert rule is not None
            fixing = rows.fixing(values.__getitem__)
            state = rule.step(n, state, fixing, rows.coupon.payoff(fixing), sharp).state
        return state

    def _outlook(self, values: Array, k: int, state: State) -> list[Array]:
        """Roughly what exercise is worth, what its first coupon is, and the rates of its first and last coupons.

        `state` is the leg's before those. From there on, every rate is taken to fix at its forward.
        """
        assert self.deal.call is not None
        deflator, swap = values[self.rows[k, [Role.DEFLATOR, Role.SWAP]]]
        rule, rates, worth = self.deal.rule, [], []
        for observed, deviation, coupons in self._runs[k]:
            fixing, payoff = observed.fixing(values.__getitem__), observed.coupon.payoff
            rate = blurred(payoff, fixing, deviation) if deviation and isinstance(payoff, Payoff) else payoff(fixing)
            alive: Value = 1.0
            if rule:
                steps = []
                for period in coupons:
                    steps.append(rule.step(period, state, fixing, rate, sharp))
                    state = steps[-1].state
                rate, alive = sum(paid.rate for paid in steps) / len(steps), sum(p.alive for p in steps) / len(steps)
            funding = 0.0 if observed.funding is None else alive * values[observed.funding]
            worth.append(self.deal.call.sign * (rate * values[observed.payment] + funding))
            rates.append(fixing)
        if not worth:
            return [swap, *[deflator] * (_OWN_FEATURES - 1)]
        near, far = apart(rates[0]), apart(rates[-1])
        return [swap + sum(worth), worth[0], near[0] * deflator, (near[-1] if len(near) > 1 else far[0]) * deflator]

    def paid(self, observed: Observed, step: Step = sharp) -> Paid:
        coupons = self._coupons
        steps = list(run(self.deal.rule, *fixings_and_rates(coupons, observed, step), step))
        flows = [
            paid.rate * observed(planned.payment)
            + (0.0 if planned.funding is None else paid.alive * observed(planned.funding))
            for planned, paid in zip(coupons, steps)
        ]
        return Paid(observed, flows, [paid.state for paid in steps])

    def extended(self, values: Array, paid: Paid | None = None) -> tuple[Array, Array]:
        """The values and rows for the exercise rule, with the structured coupons worked out."""
        deal, call = self.deal, self.deal.call
        assert call is not None
        if not deal.is_structured:
            return values, self.rows
        _, cash, states = paid or self.paid(values.__getitem__)
        flows, firsts = call.sign * np.array([*cash, np.zeros(values.shape[1])]), list(call.firsts)
        states = [deal.rule.start if deal.rule else (), *states]
        reached = [self._expected_state(values, k, states) for k in range(len(firsts))]
        features = list(np.swapaxes([self._outlook(values, k, state) for k, state in enumerate(reached)], 0, 1))
        deflators = values[self.rows[:, Role.DEFLATOR]]
        features += [
            np.array([share[n] * each for share, each in zip(reached, deflators)]) for n in range(self._states)
        ]
        read = np.unique(self.rows[self.rows >= 0])
        rows = np.where(self.rows < 0, len(read) - 1 - self.rows, np.searchsorted(read, self.rows))
        return np.concatenate([values[read], tail_sums(flows)[firsts], *features]), rows

    def unconditional(self, paid: Paid) -> Value:
        """Each path's value, apart from a call that needs an exercise rule."""
        total = (sum(paid.flows) if self.deal.holds_coupons else 0.0) + sum(map(paid.observed, self._linear))
        return total if self._european is None else total + positive(paid.observed(self._european))

    def first_swap_gains(self, values: Array, discounts: Array) -> float:
        """The sum over paths of what the first exercise's linear flows gain from today until then."""
        assert self.deal.call is not None
        return float(np.sum(values[self.rows[0, Role.SWAP]] - self.deal.call.flows[0] @ discounts))

    def swaps_entered(self, stops: Array) -> tuple[Array, Array]:
        """The rows and paths of the observations that the call pays, apart from its coupons."""
        paths = np.flatnonzero(stops < len(self.rows))
        return self.rows[stops[paths], Role.SWAP], paths

    def exercised(self, paid: Paid, stops: Array) -> Value:
        """What the call pays on each path, given the exercise at which the path stops."""
        call, (observed, flows, _) = self.deal.call, paid
        assert call is not None
        total = sum(observed(row) * (stops == k) for k, row in enumerate(self.rows[:, Role.SWAP]))
        first = np.array([*call.firsts, len(self._coupons)])[stops]
        return total + sum(flow * (call.sign * (first <= n)) for n, flow in enumerate(flows) if n >= call.firsts[0])
