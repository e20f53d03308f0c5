"""The fast code against its plain versions, path by path and node by node."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from lmmtool.config.load import read_config
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.models.markov_functional import sweep
from lmmtool.numerics.sobol import normals, tiles
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.valuation import Valuation
from tests.helpers import ABCD, config, flat_market, lmm, markov, swap
from tests.models import plain_lmm, plain_sweep
from tests.models.test_lmm_smiles import CIR, MODELS

END = 6
BLOCK = tiles(7, 0, 0, 0, 128)
SMILES = {
    "plain": (lmm(ABCD, displacement=0.02), plain_lmm.no_smile),
    "mixture": (MODELS["mixture"], plain_lmm.local_vol),
    "stochastic_abcd": (MODELS["stochastic_abcd"], plain_lmm.stochastic_abcd),
    "mixed": (MODELS["stochastic_abcd"] | {"coterminal_scales": [1.2, 1.1, 0.9, 1, 1.3]}, plain_lmm.stochastic_abcd),
    "sabr": (lmm(factors=2, smile={"type": "sabr", "beta": 0.8, "nu": 0.3, "rho": -0.3}), plain_lmm.sabr),
    "multi_cir": (MODELS["multi_cir"], plain_lmm.multi_cir),
    "few_cir": (lmm(smile=CIR | {"factors": 2, "kappa": [2, 1], "r": [0.9, 0.8, 0.7, 0.5, 0.3]}), plain_lmm.multi_cir),
}
JUMPING = ["plain", "stochastic_abcd", "mixed"]
SETTINGS = [{}, {"measure": "terminal", "scheme": "log_euler"}, {"measure": 3, "steps_per_period": 2}]


def fitted(model, **simulation):
    source = read_config(config(flat_market(), {"m": model}, {"b": swap(end=END)}, simulation=simulation), {})
    job = jobs_of(load_book(source)).jobs[0]
    return Valuation(job).model.paths, job.simulation


class Twins:
    """Random portfolios of bonds at some dates, on the kernel's paths and on the plain ones."""

    def __init__(self, name, dates=range(END + 1), signal=True, **simulation):
        self.model, settings = fitted(SMILES[name][0], **simulation)
        self.smile, self.requests, draw = SMILES[name][1], Requests(END + 1), np.random.default_rng(1)
        for date in dates:
            self.requests.add(date, draw.uniform(0.1, 1, END + 1) * (np.arange(END + 1) >= date))
        self.signal = self.requests.signal(3) if signal and self.model.has_vol_state else None
        self.paths = self.model.paths(self.requests, settings)
        self.scheme, self.extension = self.paths._scheme, self.paths._extension

    def plain(self, scheme, weights, driver, origin):
        z = normals(self.paths._bridge, BLOCK)
        self.seen = plain_lmm.simulate(scheme, self.model.displacement, z, self.smile, driver, origin)
        return np.array([own @ self.seen[date][0] for own, date in zip(weights, self.requests.dates)])

    def expected(self):
        numeraire_today = 1.05**-self.scheme.numeraire
        return self.plain(
            self.scheme, self.requests.matrix() * numeraire_today, self.extension.driver, self.extension.origin
        )


@pytest.mark.parametrize("simulation", SETTINGS)
@pytest.mark.parametrize("name", SMILES)
def test_the_simulator_follows_its_equations(name, simulation):
    twins = Twins(name, **simulation)
    values, expected = twins.paths.run(BLOCK).values, twins.expected()
    # The kernel's exp and log are polynomials, and so is the normal tail in a variance's draw.
    assert values[: END + 1] == pytest.approx(expected[: END + 1], rel=1e-7 if "cir" in name else 1e-8)
    if twins.signal:
        own = twins.seen[3][1]
        vol_state = own[: END - 4].mean(axis=0) if name == "multi_cir" else own[-1]
        assert values[-1] == pytest.approx(expected[-1] * vol_state, abs=1e-6)


@pytest.mark.parametrize("name", JUMPING)
def test_long_jumps_hold_the_drifts_forwards(name):
    twins = Twins(name, dates=[3, 5], long_jumps=True)
    assert list(twins.scheme.dates) == [0, 3, 5]
    assert twins.paths.run(BLOCK).values[:2] == pytest.approx(twins.expected()[:2], rel=1e-7)


def with_values(name, driver, values):
    if name in ("stochastic_abcd", "mixed"):  # a level for each step, of which the plain version reads the first
        return driver._replace(levels=values[0, 0], decays=values[:, 1], deviations=values[:, 2])
    if name == "sabr":
        return driver._replace(**dict(zip(("beta", "nu", "rho"), values[0, 0])))
    if "cir" in name:
        return driver._replace(rhos=values[0, 0])
    return driver and driver._replace(values=values)


@pytest.mark.parametrize(
    ("name", "simulation"),
    [
        *((name, own) for name in [*JUMPING, "mixture", "sabr", "multi_cir", "few_cir"] for own in SETTINGS),
        *((name, {"long_jumps": True}) for name in JUMPING),
    ],
)
def test_the_adjoint_is_the_derivative_of_the_equations(monkeypatch, name, simulation):
    monkeypatch.setattr("lmmtool.models.lmm.smiles.cir_model._LEVERAGE", 1e30)
    dates = [3, 5] if "long_jumps" in simulation else range(END + 1)
    twins, draw = Twins(name, dates, False, **{"steps_per_period": 2} | simulation), np.random.default_rng(2)
    # Today's forwards lie on a node of the local vol, where a central difference would straddle the kink.
    twins.paths._scheme = twins.scheme._replace(start=1.001 * twins.scheme.start)
    seeds, inputs = draw.uniform(0, 1, (len(dates), 128)), twins.paths.inputs()

    def value(start, loadings, weights, values, mixing):
        scheme = twins.scheme._replace(start=start[:END], loadings=loadings, mixing=mixing)
        driver = with_values(name, twins.extension.driver, values)
        return np.sum(seeds * twins.plain(scheme, weights, driver, start[END:]))

    for n, gradient in enumerate(twins.paths.adjoint(BLOCK, seeds)):
        move = 1e-7 * inputs[n] * draw.uniform(0, 1, inputs[n].shape)
        if name in ("stochastic_abcd", "mixed") and n == 3:
            move[:, 0] = move[0, 0]
        up, down = (value(*inputs[:n], inputs[n] + side * move, *inputs[n + 1 :]) for side in (1, -1))
        assert np.sum(gradient * move) * 1e7 == pytest.approx((up - down) / 2e-7, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("rates", ["swap", "libor"])
def test_the_sweep_follows_its_equations(rates):
    lattice, dates = fitted(markov(rates=rates))[0].lattice, np.arange(END + 1.0)
    variances = np.expm1(2 * 0.05 * dates)  # of a driver with mean reversion 5%
    correlations = np.sqrt(variances[:-1] / variances[1:])
    expected = plain_sweep.sweep(1.05**-dates, np.ones(END), 0.2 * np.sqrt(dates), correlations, rates == "libor")
    near = np.abs(lattice.driver.nodes) < 4
    for date in range(1, END):
        rate, inverse_numeraire = (
            CubicSpline(plain_sweep.X, own[date])(lattice.driver.nodes[near]) for own in expected
        )
        assert lattice.rates[date][near] == pytest.approx(rate, rel=1e-6)
        assert lattice.bonds(date, 1.0 * (dates == date))[near] == pytest.approx(
            1.05**-END * inverse_numeraire, rel=1e-6
        )


@pytest.mark.parametrize("rates", ["swap", "libor"])
def test_a_table_of_bonds_gives_what_rolling_them_back_does(rates, monkeypatch):
    tabled = fitted(markov(rates=rates))[0].lattice
    monkeypatch.setattr(sweep, "_MOST_TABLED", 0)
    rolled = fitted(markov(rates=rates))[0].lattice
    assert rolled.rolls_bonds and not tabled.rolls_bonds
    for date in range(END + 1):
        weights = np.random.default_rng(date).uniform(0, 1, END + 1) * (np.arange(END + 1) >= date)
        assert tabled.bonds(date, weights) == pytest.approx(rolled.bonds(date, weights), rel=1e-11)
