import numpy as np
import pytest
from scipy.special import ndtr

from lmmtool.numerics.gaussian_steps import GaussianSteps, standard_nodes
from lmmtool.numerics.region import region
from lmmtool.numerics.sabr_chain import SabrChain, sinh_nodes
from lmmtool.numerics.tape import Var, backpropagate, total

Z = standard_nodes(0.1)
MASSES = np.exp(-Z * Z / 2) / np.sqrt(2 * np.pi) * 0.1


@pytest.mark.parametrize(("lower", "upper"), [(-0.77, 1.234), (0.333, 0.36)])
def test_a_region_is_integrated_to_its_exact_ends_even_inside_one_cell(lower, upper):
    weights = region([Z - lower, np.exp(upper) - np.exp(Z)], 8)
    assert weights @ MASSES == pytest.approx(ndtr(upper) - ndtr(lower), abs=1e-9)


def test_the_tape_differentiates_through_a_moving_boundary():
    level = Var(0.412)
    backpropagate(total(MASSES * region([Z - level], 8) / (1 + level)))
    wanted = -np.exp(-(0.412**2) / 2) / np.sqrt(2 * np.pi) / 1.412 - ndtr(-0.412) / 1.412**2
    assert level.adjoint == pytest.approx(wanted, rel=1e-7)


def test_a_gaussian_step_gives_a_lognormal_its_mean():
    middle = np.abs(Z) < 4
    means = GaussianSteps(Z, np.array([0.9])).back(0, np.exp(Z))
    assert means[middle] == pytest.approx(np.exp(0.9 * Z + 0.19 / 2)[middle], rel=1e-12)


@pytest.mark.parametrize("step", range(5))
def test_a_step_on_many_rows_agrees_with_its_dense_matrix(step):
    rhos = np.array([0.5, 0.01, 0.7, 0.95, 0.99])
    values, means = np.random.default_rng(1).uniform(1, 2, (4, len(Z))), np.empty((4, len(Z)))
    GaussianSteps(Z, rhos).back_rows(step, values, means)
    density = np.exp(-((Z - rhos[step] * Z[:, None]) ** 2) / (2 - 2 * rhos[step] ** 2))
    assert means == pytest.approx(values @ density.T / density.sum(axis=1), rel=1e-12)


def test_the_sabr_chain_is_a_martingale_and_its_two_directions_agree():
    x, start = sinh_nodes(0.5, 0.3, 0.0, 1e4, 101)
    chain = SabrChain(x, start, np.arange(6.0), np.full(5, 0.3), 0.5, 0.5, -0.7, 4)
    masses = chain.origin()
    for date in range(5):
        masses = chain.forward(date, masses, chain.plan(date))
    assert masses.sum(axis=1).min() >= 0
    assert (masses.sum(), masses.sum(axis=1) @ x) == pytest.approx((1, 1), abs=1e-12)
    values = payoff = np.sqrt(x)[:, None] * np.ones(masses.shape[1])
    for date in reversed(range(5)):
        values = chain.back(date, values, chain.plan(date))
    assert values[start, 0] == pytest.approx(np.sum(masses * payoff), rel=1e-12)


def test_masses_are_taken_through_every_step_in_turn():
    """A normal law's mean shrinks by each correlation."""
    start, rhos = np.exp(-((Z - 1.5) ** 2) / 2), np.array([0.9, 0.5, 0.97])
    masses = GaussianSteps(Z, rhos).forward_through(start / start.sum())
    assert masses @ Z == pytest.approx(1.5 * np.cumprod([1, *rhos]), rel=1e-10)
