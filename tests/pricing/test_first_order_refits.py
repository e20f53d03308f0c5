"""Where a fit is iterated against its engine, the fast method follows a bump by the implicit function theorem.

The deals are long, since on short ones a round or two of the iteration is nearly as good.
"""

import pytest

from tests.helpers import (
    config,
    dated_market,
    desk_market,
    flat_market,
    hull_white,
    market_2015,
    markov,
    run,
    swap,
    write,
)

SABR = {"type": "sabr", "nu": 0.3, "sigma0": 0.05, "beta": 0.5, "rho": -0.7, "correlations_of": 0.05}
AT_THE_DEAL = {"to": ["coterminals"], "strike": "deal"}


def both_ways(source, command, **options):
    return (run(source, command, overrides={"risk.method": way}, **options).tables[command] for way in ("fast", "bump"))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["vega", "delta"])
def test_the_sabr_drivers_drift_keeps_its_correlations(command):
    model = markov(SABR, "sabr", "deal", refinement=0.5)
    fast, bump = both_ways(config(flat_market(0.02, 0.45), {"m": model}, {"b": swap(strike=0.02, end=14)}), command)
    assert list(fast[command]) == pytest.approx(list(bump[command]), rel=0.002)


@pytest.mark.slow
def test_a_skewed_quasi_gaussian_keeps_its_options_far_from_the_money():
    market = dated_market("sofr") | {"swaptions": {"flat": 0.009, "type": "normal"}, "swaption_smiles": None}
    trade = swap(strike=0.06, start="2026-09-08", end="2051-09-08")
    fast, bump = both_ways(config(market, {"m": hull_white(skew=0.3, calibrate=AT_THE_DEAL)}, {"b": trade}), "vega")
    assert list(fast["vega"]) == pytest.approx(list(bump["vega"]), rel=0.001)


def test_a_vol_on_its_bound_stays_there(tmp_path):
    quotes = write(tmp_path / "vols.csv", "expiry,1Y,10Y\n1Y,30%,30%\n3Y,30%,30%\n4Y,20%,20%\n6Y,30%,30%\n")
    market = market_2015() | {"swaptions": {"file": quotes, "type": "lognormal"}, "swaption_smiles": None}
    source = config(market, {"m": hull_white(skew=0.3, calibrate=AT_THE_DEAL)}, {"b": swap(strike=0.02, end=9)})
    assert run(source, misses=True).tables["parameters"]["on_bound"].any()
    fast, bump = both_ways(source, "vega", misses=True)
    assert list(fast["vega"]) == pytest.approx(list(bump["vega"]), abs=0.002 * bump["vega"].abs().max())


def test_fresh_fits_of_the_sabr_driver_show_its_vega():
    shocks = {"up": {"vols": 0.005}, "down": {"vols": -0.005}}
    model, trade = markov(SABR, "sabr", "deal", refinement=0.5), swap(strike=0.02, end=8)
    source = config(flat_market(0.02, 0.45), {"m": model}, {"b": trade}, scenarios=shocks)
    moved = run(source, "scenarios").tables["scenarios"].set_index("scenario")["price"]
    assert moved["up"] - moved["down"] == pytest.approx(run(source, "vega").tables["vega"]["vega"].iloc[-1], rel=0.005)


def test_a_fit_to_compounded_caplets_smiles_keeps_its_quotes():
    """The fit leaves out the caplet that has begun. A bump then left out a second one, and crashed."""
    model = hull_white(skew=None, calibrate={"to": ["caplets"], "strike": "smile"})
    shocks = {"up": {"vols": "1bp"}, "down": {"vols": "-1bp"}}
    source = config(desk_market(), {"m": model}, {"b": swap(strike=0.04, end=3)}, scenarios=shocks)
    _, up, down = run(source, "scenarios", None).tables["scenarios"]["price"]
    assert run(source, "vega", None).tables["vega"]["vega"].iloc[-1] == pytest.approx((up - down) / 2, rel=0.01)
