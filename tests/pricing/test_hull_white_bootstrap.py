"""Hull-White's fit follows a curve's move by its analytic slopes. Full recalibrations are the check."""

import numpy as np
import pytest

from tests.helpers import config, dated_market, flat_market, hull_white, market_2015, run, swap, valued

SHIFTED = {"curve": {"flat_forward": 0.01}, "swaptions": {"flat": 0.2, "type": "shifted_lognormal", "shift": 0.02}}
CASES = {
    "lognormal": (market_2015(), swap(strike=0.035, end=9)),
    "shifted": (SHIFTED, swap(strike=-0.002, end=9, side="receiver")),
    "two curves": (dated_market("eur"), swap(strike=0.012, start="2022-05-11", end="2031-05-11", notice=10)),
    "paid with a lag": (dated_market("sofr"), swap(strike=0.02, start="2026-09-08", end="2036-09-08", side="receiver")),
    "within periods": (
        dated_market("eur"),
        swap(strike=0.012, start="2022-05-11", end="2026-05-11", entry="accrued", exercise_every="3M"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("strike", ["atm", "deal"])
@pytest.mark.parametrize("with_smiles", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_deltas_are_those_of_fresh_fits(case, with_smiles, strike):
    market, trade = CASES[case]
    market = {key: value for key, value in market.items() if with_smiles or key != "swaption_smiles"}
    source = config(market, {"m": hull_white(calibrate={"to": ["coterminals"], "strike": strike})}, {"p": trade})
    fast, bump = (run(source, "delta", overrides={"risk.method": way}).tables["delta"] for way in ("fast", "bump"))
    assert set(fast["method"]) == {"adjoint"}
    assert fast["delta"].tolist() == pytest.approx(bump["delta"].tolist(), abs=1e-4 * bump["delta"].abs().max())


@pytest.mark.parametrize("dates", [[3, 1, 4, 4], [0, 2, 5, 1]], ids=["on nodes", "with both ends"])
def test_bonds_side_by_side_are_those_one_by_one(dates):
    lattice = valued(flat_market(), hull_white(), swap(end=5)).model.lattice.lattice
    weights = np.random.default_rng(1).normal(size=(4, 6))
    for row, date, each in zip(lattice.bond_rows(dates, weights), dates, weights, strict=True):
        assert row == pytest.approx(lattice.bonds(date, each), rel=1e-12)
