import numba
import numpy as np
import pytest
from scipy.special import ndtri

from lmmtool.numerics.compiler.jit import leaf
from lmmtool.numerics.compiler.lanes import LANES, in_double, load, store, sum_of
from lmmtool.numerics.vector_math import exp, log, normal_quantile

SIZE = 64 * LANES


def on_lanes(formula, x):
    @leaf
    def apply(table):
        for p in range(0, SIZE, LANES):
            store(table, 0, p, formula(load(table, 0, p)))

    table = x.reshape(1, SIZE).copy()
    numba.njit(lambda table: apply(table))(table)
    return table[0].astype(float)


@pytest.mark.parametrize(("precision", "errors"), [(np.float64, (1e-11, 1e-8)), (np.float32, (3e-7, 2e-6))])
def test_the_polynomials_are_as_accurate_as_they_say(precision, errors):
    x = np.linspace(-4, 4, SIZE, dtype=precision) * (10 if precision is np.float64 else 1)
    assert on_lanes(exp, x) == pytest.approx(np.exp(x.astype(float)), rel=errors[0], abs=0)
    tails = np.geomspace(2.0**-33, 0.5, SIZE, dtype=precision) * np.resize([1, -1], SIZE).astype(precision)
    exact = np.sign(tails) * ndtri(np.abs(tails).astype(float))
    assert on_lanes(normal_quantile, tails) == pytest.approx(exact, abs=errors[1], rel=0)


def test_a_formula_takes_single_numbers_too():
    exponential, logarithm = numba.njit(lambda x: exp(x)), numba.njit(lambda x: log(x))
    assert max(abs(exponential(x) / np.exp(x) - 1) for x in np.linspace(-40, 40, 997)) < 1e-11
    assert max(abs(logarithm(x) - np.log(x)) for x in np.logspace(-90, 12, 997)) < 1e-10


@pytest.mark.parametrize(("precision", "widest"), [(np.float64, 700), (np.float32, 80)])
def test_the_exponential_saturates_and_keeps_nan(precision, widest):
    found = on_lanes(exp, np.resize([-1e9, np.inf, np.nan], SIZE).astype(precision))[:3]
    assert found == pytest.approx([np.exp(-widest), np.exp(widest), np.nan], rel=1e-5, abs=0, nan_ok=True)


def test_lanes_keep_their_precision_until_they_meet_double_ones():
    @numba.njit
    def combine(singles, doubles, out):
        single, double = load(singles, 0, 0), load(doubles, 0, 0)
        store(out, 0, 0, 0.1 / single)
        store(out, 1, 0, 0.1 / in_double(single))
        store(out, 2, 0, single - double)
        return sum_of(double)

    doubles = np.random.default_rng(0).uniform(1, 2, (1, LANES))
    singles, out = doubles.astype(np.float32), np.zeros((3, LANES))
    assert combine(singles, doubles, out) == pytest.approx(doubles.sum(), rel=1e-15)
    assert np.array_equal(out, np.vstack([np.float32(0.1) / singles, 0.1 / singles.astype(float), singles - doubles]))


def test_the_bounds_check_covers_the_last_lane():
    total = numba.njit(lambda table, column: sum_of(load(table, 0, column)), boundscheck=True)
    assert total(np.ones((1, LANES + 1)), 1) == LANES
    with pytest.raises(IndexError):
        total(np.ones((1, LANES + 1)), 2)
