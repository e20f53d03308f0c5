import numpy as np
import pytest

from lmmtool.numerics.gaussian_steps import standard_nodes
from lmmtool.numerics.lognormal_sums import lognormal_slopes, lognormal_sums

LOADS = np.array([0.0, 1e-3, 0.4, 1.0, 2.5])


@pytest.mark.parametrize("spacing", [2.0, 0.1, 0.1 / 128])
def test_the_series_are_the_exponentials(spacing):
    nodes, amounts = standard_nodes(spacing), np.array([1.0, 0.0, 0.3, 2.0, 0.5])
    terms = np.exp(LOADS[:, None] * nodes - LOADS[:, None] ** 2 / 2)
    found = lognormal_sums(np.array([amounts, amounts]), np.array([LOADS, LOADS[::-1]]), nodes)
    assert found == pytest.approx(np.array([amounts @ terms, amounts @ terms[::-1]]), rel=1e-12, abs=0)


def test_the_slopes_are_those_of_a_shifted_normal_law():
    """Under a normal law with the mean m, each term has the mean exp(load m)."""
    nodes, mean = standard_nodes(0.1), -0.7
    masses = np.exp(-((nodes - mean) ** 2) / 2)
    to_amounts, to_loads = lognormal_slopes(masses / masses.sum(), LOADS, nodes)
    assert to_amounts == pytest.approx(np.exp(LOADS * mean), rel=1e-12)
    assert to_loads == pytest.approx(mean * np.exp(LOADS * mean), rel=1e-12)
