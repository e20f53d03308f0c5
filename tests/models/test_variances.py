"""The frozen-weight variances and their slopes, against the double sum and its differences."""

import numpy as np
import pytest

from lmmtool.models.lmm.variances import AtFullRank, ByFactors, OfForwards

N, FIRSTS = 7, np.array([1, 2, 4, 6])
RANDOM = np.random.default_rng(1)
VOLS = RANDOM.uniform(0.1, 0.3, (N, N))
TIMES = RANDOM.uniform(0.2, 1, (4, N)) * (np.arange(N) <= FIRSTS[:, None])
SWAPS = RANDOM.uniform(0, 1, (4, N)) * (np.arange(N) >= FIRSTS[:, None])
UNITS = (raw := RANDOM.normal(1, 1, (N, N, 3))) / np.linalg.norm(raw, axis=2, keepdims=True)
MOVING, HELD = UNITS @ UNITS.swapaxes(1, 2), np.broadcast_to(UNITS[0] @ UNITS[0].T, (N, N, N))
CASES = {
    "caplets": (OfForwards(np.eye(N)[FIRSTS], TIMES, VOLS), MOVING),
    "full_rank": (AtFullRank(SWAPS, TIMES, VOLS, MOVING), MOVING),
    "moving_factors": (ByFactors(SWAPS, TIMES, VOLS, UNITS), MOVING),
    "held_factors": (ByFactors(SWAPS, TIMES, VOLS, UNITS[0]), HELD),
}


@pytest.mark.parametrize(("terms", "correlation"), CASES.values(), ids=CASES)
def test_parts_and_slopes_are_those_of_the_double_sum(terms, correlation):
    def double_sum(kept, vols=VOLS):
        return np.einsum(f"op,oi,pi,pij,oj,pj->{kept}", TIMES, terms.weights, vols, correlation, terms.weights, vols)

    assert terms.total == pytest.approx(double_sum("o"), rel=1e-13)
    assert terms.by_period == pytest.approx(double_sum("op"), rel=1e-13)
    assert terms.by_forward == pytest.approx(double_sum("oi"), rel=1e-13)

    periods, forwards, factors = [0, 1, 4, N], [0, 3, 5, N], np.linspace([1, 2], [2, 0.5], N).T
    slopes = terms.block_slopes(np.array(periods[:-1]), np.array(forwards[:-1]), *factors)
    for p, i in np.ndindex(3, 3):
        move, block = np.zeros((N, N)), np.s_[periods[p] : periods[p + 1], forwards[i] : forwards[i + 1]]
        move[block] = np.outer(*factors)[block]
        # A central difference of a quadratic form is exact.
        assert slopes[:, p, i] == pytest.approx((double_sum("o", VOLS + move) - double_sum("o", VOLS - move)) / 2)
