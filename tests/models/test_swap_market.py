"""The swap market model."""

import numpy as np
import pytest

from lmmtool import InputError
from lmmtool.engines.monte_carlo.paths import Requests
from lmmtool.numerics.black import LOGNORMAL
from lmmtool.numerics.sabr import Sabr
from lmmtool.numerics.sobol import tiles
from lmmtool.spec.settings import SimulationSpec
from tests.helpers import MARKET, agree, config, dated_market, flat_market, lmm, markov, prices, run, swap, valued

HOW = {"calibrate": {"to": ["coterminals"]}}
SHAPE = {"type": "sabr", "beta": 0.5, "nu": 0.3, "rho": -0.3}
SEPARABLE = {"type": "lmm", "rates": "swap", "volatility": {"type": "exponential", "b": 0.05}, "factors": 1} | HOW


def test_its_simulated_coterminals_have_blacks_prices_at_every_strike():
    vols = np.linspace(0.3, 0.15, 19)
    model = lmm({"type": "constant", "sigma": 1}, rates="swap", factors=3, multipliers=vols.tolist())
    cases = [(expiry, strike) for expiry in (1, 8, 19) for strike in (0.03, 0.05, 0.09)]
    products = {f"{e} {k}": swap("swaption", k, e, 20, "payer" if k >= 0.05 else "receiver") for e, k in cases}
    table = prices(config(flat_market(), {"m": model}, products, end=20, paths=65_536))
    for expiry, strike in cases:
        annuity = np.sum(1.05 ** -np.arange(expiry + 1.0, 21))
        black = annuity * LOGNORMAL.time_value(0.05, np.array([strike]), float(expiry), vols[expiry - 1])[0]
        agree(table.loc[f"{expiry} {strike}"], black, 5e-4 * black)


@pytest.mark.parametrize("name", ["eur", "sofr"])
def test_a_broken_dated_european_has_its_quoted_price(name):
    model = SEPARABLE | {"displacement": 0.1, "calibrate": {"to": ["coterminals"], "strike": "deal"}}
    trade = swap("swaption", {"eur": 0.005, "sofr": 0.045}[name], "2029-05-14", "2041-05-14")
    table = prices(config(dated_market(name), {"m": model, "market": MARKET}, {"p": trade}, paths=65_536))
    agree(table.loc["m", "p"], table.loc["market", "p"], 5e-4 * table.price["market", "p"])


def test_a_caplet_is_that_of_the_thesis_equations_in_the_terminal_measure():
    """Guo's (2.18) by small Euler steps."""
    n, draw, dt = 5, np.random.default_rng(1), 1 / 50
    rates, vols = np.full((n, 100_000), 0.05), np.array([0, 0.3, 0.25, 0.22, 0.2])[:, None]
    for _ in range(2 * 50):
        annuities = np.ones_like(rates)
        for k in range(n - 2, 0, -1):
            annuities[k] = 1 + annuities[k + 1] * (1 + rates[k + 1])
        weighted = np.cumprod(1 + rates, axis=0) / (1 + rates[0]) * annuities
        terms = weighted * rates * vols / (1 + rates)
        drifts = -vols * (np.cumsum(terms[::-1], axis=0)[::-1] - terms) / weighted
        half = draw.standard_normal(50_000)
        rates[1:] *= np.exp((drifts - vols**2 / 2) * dt + vols * np.sqrt(dt) * np.concatenate([half, -half]))[1:]
    later = 1 + (1 + rates[4])
    own, following = 1 + rates[2] * (1 + later * (1 + rates[3])), 1 + rates[3] * later
    caplet = 1.05**-5 * np.maximum(own - 1.06 * following, 0)
    model = lmm({"type": "constant", "sigma": 1}, rates="swap", factors=1, multipliers=vols[1:, 0].tolist())
    row = prices(
        config(flat_market(), {"m": model}, {"p": {"type": "caplet", "expiry": 2, "strike": 0.06}}, end=5, paths=65_536)
    )
    agree(row.loc["p"], caplet.mean(), 4 * caplet.std() / np.sqrt(len(caplet)))


def test_the_last_sabr_coterminal_has_hagans_smile():
    model = {"type": "lmm", "rates": "swap", "volatility": {"type": "constant", "sigma": 0.2}, "smile": SHAPE}
    strikes = np.array([0.035, 0.05, 0.07])
    products = {str(k): swap("swaption", k, 1, 2, "payer" if k >= 0.05 else "receiver") for k in strikes.tolist()}
    vols = prices(config(flat_market(), {"m": model}, products, end=2, paths=131_072)).implied_vol
    assert vols.tolist() == pytest.approx(
        Sabr(0.05, 1, 0.2 * 0.05**0.5, 0.5, 0.3, -0.3, 0).vols(strikes, LOGNORMAL), abs=1e-3
    )


def test_without_vol_of_vol_and_at_beta_one_it_is_lognormal():
    plain = {"type": "lmm", "rates": "swap", "volatility": {"type": "constant", "sigma": 0.2}, "factors": 1}
    models = {"plain": plain, "sabr": plain | {"smile": SHAPE | {"beta": 1, "nu": 0}}}
    table = prices(config(flat_market(), models, {"b": swap(end=8)}, end=8, paths=32_768))
    agree(table.loc["sabr", "b"], table.loc["plain", "b"])


@pytest.mark.parametrize(
    ("model", "twin"),
    [
        (SEPARABLE, markov()),
        ({"type": "lmm", "rates": "swap", "smile": SHAPE} | HOW, markov(SHAPE | {"sigma0": 0.025, "drift": 0}, "sabr")),
    ],
    ids=["lognormal", "sabr"],
)
def test_it_is_near_the_swap_markov_functional_model(model, twin):
    table = prices(config(flat_market(vol=0.12), {"m": model, "twin": twin}, {"b": swap(end=11)}, end=11, paths=65_536))
    agree(table.loc["m", "b"], table.loc["twin", "b"], 0.01 * table.price["twin", "b"])


def test_a_compounded_cap_has_its_formula_and_parity():
    model = lmm({"type": "constant", "sigma": 0.07}, rates="swap", displacement=0.1, factors=1)
    cap = {"type": "cap", "start": "2026-04-20", "end": "2028-04-20", "strike": 0.037}
    products = {"formula": cap | {"method": "analytic"}, "cap": cap, "floor": cap | {"type": "floor"}}
    products["legs"] = swap("swap", 0.037, cap["start"], cap["end"], fixed_period="3M", float_period="3M")
    table = prices(config(dated_market("sofr"), {"m": model}, products, paths=65_536))
    agree(table.loc["cap"], table.loc["formula"], 2e-3 * table.price["formula"])
    agree(table.loc["cap"], table.price["floor"] + table.price["legs"], 4 * table.std_error["floor"])


def test_paths_go_on_from_a_later_date_as_they_would_have():
    model = valued(flat_market(), lmm(rates="swap", factors=2), swap(end=6)).model.paths
    requests = Requests(7)
    rows = [requests.bond(2, 5), requests.bond(4, 5)]
    outer = model.paths(requests, SimulationSpec()).run(tiles(1, 0, 0, 0, 64), keep_states=True)
    start = np.repeat(outer.states[2][:, :1], 64, axis=1)
    inner = model.paths(requests, SimulationSpec(), 2).run(tiles(1, 1, 0, 0, 4096), start).values
    assert inner[rows].mean(axis=1) == pytest.approx(outer.values[rows[0], 0], rel=1e-4)


def test_a_europeans_vega_and_delta_are_blacks():
    source = config(
        flat_market(), {"m": SEPARABLE, "market": MARKET}, {"p": swap("swaption", 0.05, 3, 8)}, end=8, paths=65_536
    )
    for greek in ("vega", "delta"):
        ours, black = run(source, greek).tables[greek].groupby("model")[greek].sum()
        assert ours == pytest.approx(black, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"coterminal_scales": 1}, "scale the swap rates already"), ({"smile": {"type": "multi_cir"}}, "only sabr")],
)
def test_what_belongs_to_forwards_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        run(config(flat_market(), {"m": SEPARABLE | changes}, end=5), "calibrate")


def test_a_sabr_drift_by_period_scales_each_periods_vol():
    smile = SHAPE | {"beta": 1, "nu": 0, "drift": [0.0, 0.4, -0.2]}
    caplets = {
        method: {"type": "caplet", "expiry": 3, "strike": 0.05, "method": method}
        for method in ("analytic", "monte_carlo")
    }
    vols = prices(config(flat_market(), {"m": lmm(factors=1, smile=smile)}, caplets, end=4, paths=65_536)).implied_vol
    assert vols.tolist() == pytest.approx(
        [0.2 * np.sqrt((1 + np.expm1(0.8) / 0.8 + np.exp(0.8) * np.expm1(-0.4) / -0.4) / 3)] * 2, abs=5e-4
    )
