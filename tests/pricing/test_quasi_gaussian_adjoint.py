"""The quasi-Gaussian simulation's Greeks: an adjoint, wide bumps of the vol of vol, and levels that follow both."""

from dataclasses import replace

import numpy as np
import pytest

from lmmtool.calibration.fit import Refit
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.market.factors import outright, vol_factors
from lmmtool.models.quasi_gaussian import calibration, formulas
from lmmtool.models.quasi_gaussian.nearby_values import NearbyValues
from lmmtool.numerics.sobol import tiles
from lmmtool.pricing import plan
from lmmtool.pricing.sensitivities import bump_of
from lmmtool.spec.settings import SimulationSpec
from tests.helpers import config, dated_market, desk_market, flat_market, hull_white, market_2015, run, swap, valued

GIVEN = hull_white(volatility=0.03, skew=0.6, stochastic_vol={"vol_of_vol": 1.5}, calibrate=None)
LEVELLED = hull_white(skew=0.3, stochastic_vol={"vol_of_vol": 0.9})
FITTED = hull_white(skew=None, stochastic_vol={}, calibrate={"to": ["coterminals"], "strike": "smile"})


def moved(model, part, size):
    """Each entry by another share of the size."""
    grid, shares = model.grid, size * np.cos(np.arange(model.grid.periods + 1))
    if part == "curve":
        grid = replace(grid, discounts=grid.discounts * (1 + shares), _options={})
        return replace(model, grid=grid)
    if part == "reversion":
        return replace(model, reversion=replace(model.reversion, speeds=model.reversion.speeds + shares[1:]))
    return replace(model, **{part: getattr(model, part) * (1 + shares[2:])})


@pytest.mark.parametrize(("notice", "at_mean_vol"), [(2, True), (20, False)])
@pytest.mark.parametrize("part", ["vols", "slopes", "reversion", "curve"])
def test_the_adjoint_is_the_slope_of_any_sum_of_observations(part, notice, at_mean_vol):
    """Compounded rates, bonds that have paid, signals, and a vol at which x passes its cap and the bracket zero."""
    model = replace(
        valued(dated_market("sofr"), GIVEN, swap(end=6, notice=notice)).model.paths, at_mean_vol=at_mean_vol
    )
    count, random, block = model.grid.periods + 1, np.random.default_rng(1), tiles(0, 0, 0, 0, 256)
    requests = Requests(count, list(range(count)), list(random.normal(size=(count, count))))
    requests.signal(3)
    paths, seeds = model.paths(requests, SimulationSpec()), random.normal(size=(count + 1, 256))
    up, down = (moved(model, part, size).paths(requests, SimulationSpec()) for size in (1e-7, -1e-7))
    found = sum(map(np.vdot, paths.adjoint(block, seeds), map(np.subtract, up.inputs(), down.inputs())))
    assert found == pytest.approx(np.vdot(seeds, up.run(block).values - down.run(block).values), rel=1e-5)


def test_a_wide_bump_of_the_vol_of_vol_is_the_change_in_the_options():
    model = valued(flat_market(), LEVELLED, swap(end=5)).model.paths
    hats = np.array([[1, 0.6, 0.2, 0], [0, 0.4, 0.8, 1]])  # which overlap
    model, options = replace(model, knot_parts=list(hats * model.vols_of_vol)), model.grid.coterminals()
    nearby, base = NearbyValues(model, options), model.instrument_values(options)
    for bump in model.rough_bumps():
        up, down = (model.with_rough_values(model.rough_values + side * bump) for side in (1, -1))
        wanted = (up.instrument_values(options) - down.instrument_values(options)) / 2
        assert nearby(up, options) - base == pytest.approx(wanted, rel=1e-9, abs=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_levels_follow_a_quote_as_their_refinement_does(greek, monkeypatch):
    """The vol of vol is given, and the bump is so small that it takes no path across a strike. A callable would
    not do: its hedge's ratios move in a bump, and are held in the adjoint."""
    monkeypatch.setattr(plan, "_ON_PATHS", 1e-6)
    monkeypatch.setattr("lmmtool.models.quasi_gaussian.calibration._SETTLED", 1e-14)
    monkeypatch.setattr("lmmtool.models.quasi_gaussian.calibration._ROUNDS", 30)
    monkeypatch.setattr("lmmtool.models.quasi_gaussian.model.CALIBRATION_PATHS", 2048)
    monkeypatch.setattr("lmmtool.models.quasi_gaussian.nearby_values.CALIBRATION_PATHS", 2048)
    market = dated_market("sofr") | {"swaptions": {"flat": 0.009, "type": "normal"}, "swaption_smiles": None}
    model = LEVELLED | {"calibrate": {"to": ["coterminals"], "strike": "deal"}}
    cap = {"type": "cap", "strike": 0.045, "start": "2027-09-08", "end": "2031-09-08", "method": "monte_carlo"}
    source = config(market, {"m": model}, {"c": cap}, period="1Y", paths=2048)
    fast, bump = (run(source | {"risk": {"method": way}}, greek).tables[greek] for way in ("fast", "bump"))
    assert set(fast["method"]) == {"adjoint"}
    assert list(fast[greek]) == pytest.approx(list(bump[greek]), abs=1e-4 * bump[greek].abs().max())


@pytest.mark.slow
def test_a_european_that_is_fitted_has_the_markets_vega():
    """Whatever the smile's parameters do, the levels must undo it."""
    models = {"m": FITTED, "market": {"type": "market"}}
    source = config(market_2015(), models, {"s": swap("swaption", "atm", 4, 6)}, end=6, paths=2**16)
    table = run(source, "vega", None).tables["vega"]
    own, quoted = (table[table["model"] == name].reset_index() for name in models)
    # The calibration's paths are half as many, and their noise adds to that of these.
    assert (np.abs(own["vega"] - quoted["vega"]) <= 4 * 3**0.5 * own["std_error"] + 1e-12).all()
    assert own["std_error"].max() < 0.01 * quoted["vega"].max()


@pytest.mark.slow
def test_a_fitted_bermudans_deltas_are_those_of_full_bumps():
    source = config(market_2015(), {"m": FITTED}, {"b": swap(strike=0.02, end=4)}, end=4, paths=2**15)
    fast, bump = (run(source | {"risk": {"method": way}}, "delta", None).tables["delta"] for way in ("fast", "bump"))
    assert (np.abs(fast["delta"] - bump["delta"]) <= 4 * np.hypot(fast["std_error"], bump["std_error"]) + 1e-11).all()
    assert fast["std_error"].iloc[-1] < 0.01 * fast["delta"].iloc[-1]
    assert fast["delta"][:-1].sum() == pytest.approx(fast["delta"].iloc[-1], rel=1e-3)


def test_rounds_that_end_in_a_tiny_swing_keep_the_adjoint(monkeypatch):
    """A 30-year fit swung by 1.1e-6 of a variance, and its risk then took five times as long."""
    source = config(flat_market(), {"m": LEVELLED}, {"b": swap()}, paths=2048)
    settled = run(source, "vega").tables["vega"].iloc[-1]
    monkeypatch.setattr("lmmtool.models.quasi_gaussian.calibration._SETTLED", 0.0)
    swinging = run(source, "vega").tables["vega"].iloc[-1]
    assert (swinging["method"], swinging["vega"]) == ("adjoint", pytest.approx(settled["vega"], rel=1e-4))


@pytest.mark.slow
def test_the_vol_of_vols_response_does_not_hang_on_the_formulas_paths(monkeypatch):
    """By narrow differences it changed sign from one set of paths to the next."""
    monkeypatch.setattr(
        calibration.QuasiGaussianCalibration, "_refine_levels", lambda self: self.build(self.parameters)
    )
    monkeypatch.setattr(calibration.QuasiGaussianCalibration, "_corrections", lambda self: [0.0])
    monkeypatch.setattr(formulas, "_variance_paths", formulas._variance_paths.__wrapped__)
    responses = []
    for seed in (1, 2):
        monkeypatch.setattr(formulas, "tiles", lambda _, *rest, seed=seed: tiles(seed, *rest))
        base = valued(market_2015(), FITTED, swap(strike=0.02, end=20))
        before = base.model.paths.vols_of_vol
        market = bump_of(base, outright(vol_factors(base.job.market))).apply(1e-3)
        responses.append(base.bumped(market, Refit.FIRST_ORDER).model.paths.vols_of_vol - before)
    assert responses[1] == pytest.approx(responses[0], abs=0.3 * np.abs(responses[0]).max())


def test_an_option_that_no_path_reaches_adds_nothing_to_the_buckets():
    """Tomorrow's exercise is far from the money. The fit's last round was once added to every bucket."""
    model = LEVELLED | {"calibrate": {"to": ["coterminals"], "strike": "deal"}}
    trade = swap(strike=0.02, start="2025-03-20", end="2031-03-20", side="receiver")
    table = run(config(desk_market(), {"m": model}, {"b": trade}), "vega", None).tables["vega"]
    *buckets, total = table["vega"]
    assert sum(buckets) == pytest.approx(total, rel=1e-3)
    assert np.abs(table.query("expiry < 0.5")["vega"]).max() < 1e-4 * total
