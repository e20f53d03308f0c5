"""A formula's change in price is what its Greek says: the calibrations' noise is kept out of it, or is counted."""

import numpy as np
import pytest

import lmmtool
from tests.helpers import MARKET, config, dated_market, flat_market, hull_white, lmm, run, swap, write

SWAPTION = {"type": "swaption", "side": "payer", "strike": 0.04, "expiry": "2Y", "tenor": "2Y", "method": "analytic"}
PLAIN = lmm({"type": "constant"}, displacement=0.03, factors=2, calibrate={"to": ["coterminals"]})
SHOCKS = {"small": 0.1, "large": 20.0}  # bp


def source():
    scenarios = {name: {"vols": f"{size}bp"} for name, size in SHOCKS.items()}
    return config(dated_market("sofr"), {"m": PLAIN}, {"s": SWAPTION}, "4Y", "1Y", scenarios=scenarios)


@pytest.fixture
def redrawn(monkeypatch):
    """Each calibration has random numbers of its own, as where a nearby model ranks its Sobol dimensions otherwise."""
    from lmmtool.engines.monte_carlo import instruments
    from lmmtool.models.lmm.calibration import LmmCalibration

    corrected = LmmCalibration._corrected

    def anew(self):
        monkeypatch.setattr(instruments, "CALIBRATION", instruments.CALIBRATION + 100)
        return corrected(self)

    monkeypatch.setattr(LmmCalibration, "_corrected", anew)


def test_a_shock_is_its_vega_however_small(redrawn):
    vega = run(source(), "vega", None).tables["vega"]["vega"].iloc[-1]
    changes = run(source(), "scenarios", None, threads=1).tables["scenarios"].set_index("scenario")["change"]
    assert {name: changes[name] / size for name, size in SHOCKS.items()} == pytest.approx(
        dict.fromkeys(SHOCKS, vega), rel=0.02
    )


def test_a_shock_that_the_corrections_do_not_suit_gets_new_ones():
    """At three times the vol the formula is further off, and the fit must still hold in the simulation."""
    option = swap("swaption", 0.04, 10, 20)
    models = {"m": lmm({"type": "constant"}, factors=1, calibrate={"to": ["coterminals"]}), "black": MARKET}
    terms = config(flat_market(0.04, 0.15), models, {"s": option}, scenarios={"up": {"vols": 0.3}})
    row, black = (each for _, each in run(terms, "scenarios").tables["scenarios"].iloc[2:].iterrows())
    assert row.price == pytest.approx(black.price, abs=4 * row.std_error + 2 * row.numerical_error)


def test_a_prices_numerical_error_is_the_spread_that_its_calibration_leaves(redrawn):
    trades = {"formula": SWAPTION, "paths": SWAPTION | {"method": "monte_carlo"}, "swap": swap("swap", 0.04, 1, 4)}
    tables = [run(source() | {"products": trades}, misses=None).tables["prices"] for _ in range(12)]
    spreads = np.std([table.price for table in tables], axis=0, ddof=1)
    ratios = tables[0].numerical_error[:2] / spreads[:2]
    assert ratios.between(0.5, 4).all()
    assert np.isnan(tables[0].numerical_error[2])


def test_theta_holds_the_corrections_and_the_explain_shows_their_noise_under_model(request):
    plain = run(source(), "theta", None).tables["theta"]["theta"][0]
    request.getfixturevalue("redrawn")
    study = run(source(), "theta", None)
    assert study.tables["theta"]["theta"][0] == pytest.approx(plain, rel=0.01)
    new = lmmtool.load(source(), overrides={"market.asof": "2026-03-18"})
    table = new.explain(lmmtool.load(source())).set_index("part")
    parts, errors = table.amount, table.numerical_error.dropna()
    assert parts["time"] == pytest.approx(plain, rel=0.01)
    assert 0.1 * abs(plain) < abs(parts["model"]) < 3 * errors["model"]
    assert list(errors.index) == ["model", "total"]


def test_a_quiet_days_value_at_risk_is_its_vega(redrawn, tmp_path):
    moves = write(tmp_path / "moves.csv", "day,swaption\nquiet,0.01\nworst,-0.1\n")
    study = run(source() | {"var": {"history": {"file": moves, "unit": "bp"}, "confidence": 0.5}}, "var", None)
    vega = run(source(), "vega", None).tables["vega"]["vega"].iloc[-1]
    assert study.tables["var"]["value_at_risk"][0] == pytest.approx(0.1 * vega, rel=0.02)


@pytest.mark.slow
def test_a_stochastic_vols_theta_owes_nothing_to_its_calibrations_numbers(monkeypatch):
    """It was anything from -28 to 50, with a standard error under 1, for -8."""
    bermudan = swap(strike=0.04, start="2028-04-06", end="2031-04-06", notional=1e6)
    models = {"plain": hull_white(), "m": hull_white(skew=0.2, stochastic_vol={"vol_of_vol": 0.6})}
    for purpose in (100, 200):
        monkeypatch.setattr("lmmtool.engines.monte_carlo.instruments.CALIBRATION", purpose)
        table = run(config(dated_market("sofr"), models, {"b": bermudan}), "theta", None).tables["theta"]
        assert table.theta[1] == pytest.approx(table.theta[0], abs=4 * table.std_error[1] + 0.1 * abs(table.theta[0]))
