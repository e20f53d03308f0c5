"""A deal's observations, and its cash flows on all the paths of a block at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.numerics.arrays import Array, Value, tail_sums
from lmmtool.products.deal import Call, Coupon, Deal
from lmmtool.products.payoff import positive
from lmmtool.products.rules import Rule

Observed = Callable[[int], Value]
TINY = 1e-300  # keeps a ratio finite on a path whose rates have exploded


class Role(IntEnum):
    """The rows that an exercise date needs."""

    DEFLATOR = 0
    SWAP = 1  # the linear flows that exercise gives
    NEXT_SWAP = 2  # those of the next exercise date
    NEXT_BOND = 3
    COUPONS = 4  # what the structured coupons from this date on turn out to pay
    FEATURES = 5  # and on: the regression's variables, each times the deflator


@dataclass(frozen=True)
class _CouponRows:
    coupon: Coupon
    rates: list[tuple[float, int, int]]
    payment: int
    funding: int | None


def _coupon_rows(requests: Requests, coupons: Sequence[Coupon]) -> list[_CouponRows]:
    made = []
    for coupon in coupons:
        rates = [
            (weight, *(requests.add(rate.date + rate.in_arrears, leg) for leg in (rate.floating, rate.fixed)))
            for weight, rate in coupon.index
        ]
        funding = None if coupon.funding is None else requests.add(coupon.known, coupon.funding)
        made.append(_CouponRows(coupon, rates, requests.add(coupon.known, coupon.payment), funding))  # type: ignore[arg-type]
    return made


def _cash_flows(coupons: list[_CouponRows], rule: Rule | None, observed: Observed, smoothing: float) -> list[Value]:
    fixings = [sum(w * observed(top) / (observed(bottom) + TINY) for w, top, bottom in rows.rates) for rows in coupons]
    rates = [rows.coupon.payoff(fixing, smoothing) for rows, fixing in zip(coupons, fixings)]
    paid = rule.apply(fixings, rates, smoothing) if rule else ((rate, 1.0) for rate in rates)
    return [
        rate * observed(rows.payment) + (0.0 if rows.funding is None else alive * observed(rows.funding))
        for rows, (rate, alive) in zip(coupons, paid)
    ]


class Plan:
    """One deal's rows among the requests."""

    def __init__(self, deal: Deal, requests: Requests, has_vol_state: bool) -> None:
        self.deal = deal
        units = np.eye(len(deal.flows)) if deal.is_linear else None
        # Linear flows are simulated only when they are the whole deal; otherwise the curve prices them exactly.
        self._linear = (
            [] if units is None else [requests.add(k, flow * units[k]) for k, flow in enumerate(deal.flows) if flow]
        )
        self._coupons = _coupon_rows(requests, deal.coupons)
        call = deal.call
        self._entered = _coupon_rows(requests, call.coupons if call else ())
        self._european = requests.add(call.dates[0], call.flows[0]) if call and not call.needs_rule else None
        self.rows = (
            self._exercise_rows(call, requests, has_vol_state) if call and call.needs_rule else np.zeros((0, 0), int)
        )

    def _exercise_rows(self, call: Call, requests: Requests, has_vol_state: bool) -> Array:
        """[exercise, role]. A negative entry -1 - n stands for row n of what `extended` appends."""
        end, count, rows = self.deal.last, len(call.dates), []
        for k, date in enumerate(call.dates):
            swap = requests.add(date, call.flows[k])
            later = k + 1 < count
            next_swap = requests.add(date, call.flows[k + 1]) if later else swap
            next_bond = requests.bond(date, call.dates[k + 1] if later else date + 1)
            curve = [requests.bond(date, date + int(np.ceil(share * (end - date)))) for share in (0.2, 0.5, 1.0)]
            features = [swap, next_bond, *curve]
            features += [requests.signal(date)] if has_vol_state else []
            features += [-1 - count - k] if call.coupons else []
            rows.append([requests.bond(date, date), swap, next_swap, next_bond, -1 - k, *features])
        return np.array(rows)

    def extended(self, values: Array) -> tuple[Array, Array]:
        """The values and rows for the exercise rule, with the structured coupons worked out."""
        call = self.deal.call
        assert call is not None
        if not call.coupons:
            return values, self.rows
        flows = np.array(_cash_flows(self._entered, None, values.__getitem__, 1.0))
        starts = np.searchsorted([coupon.date for coupon in call.coupons], call.dates)
        known = np.array([call.coupons[n].known == date for n, date in zip(starts, call.dates)])
        own = np.unique(self.rows[self.rows >= 0])
        rows = np.where(self.rows < 0, len(own) - 1 - self.rows, np.searchsorted(own, self.rows))
        return np.concatenate([values[own], tail_sums(flows)[starts], flows[starts] * known[:, None]]), rows

    def unconditional(self, observed: Observed, smoothing: float) -> Value:
        """Each path's value, apart from a call that needs an exercise rule."""
        total = sum(_cash_flows(self._coupons, self.deal.rule, observed, smoothing))
        total = total + sum(map(observed, self._linear))
        return total if self._european is None else total + positive(observed(self._european))

    def exercised(self, observed: Observed, stops: Array, smoothing: float) -> Value:
        """What the call pays on each path, given the exercise at which the path stops."""
        call = self.deal.call
        assert call is not None
        total = sum(observed(row) * (stops == k) for k, row in enumerate(self.rows[:, Role.SWAP]))
        entry = np.array([*call.dates, np.iinfo(np.int64).max])[stops]
        flows = _cash_flows(self._entered, None, observed, smoothing)
        return total + sum(flow * (entry <= coupon.date) for flow, coupon in zip(flows, call.coupons))
