"""The 2015 caplet smiles hold arbitrage. A fresh fit of the 24Y one changes optimum within 0.1 bp of its forward."""

import numpy as np
import pytest

from lmmtool.market.factors import curve_factors
from lmmtool.pricing import plan
from lmmtool.pricing.sensitivities import Ladder, sensitivities
from tests.helpers import EXPONENTIAL, MARKET, config, market_2015, run, swap, valued

LOCAL_VOL = {
    "type": "lmm",
    "correlation": EXPONENTIAL,
    "factors": 1,
    "smile": {"type": "local_vol"},
    "calibrate": {"to": ["caplets"], "strike": "smile"},
}


@pytest.mark.parametrize("method", ["fast", "bump"])
def test_a_digitals_greeks_lie_between_its_neighbours(method):
    """Its largest delta was 7% off, and its gamma eight times too large."""
    trades = {str(year): {"type": "digital_caplet", "expiry": year, "strike": 0.03} for year in (23, 24, 25)}
    study = run(config(market_2015(), {"m": MARKET}, trades, risk={"method": method}), "delta")
    table = study.tables["delta"].query("instrument != 'total' and product != 'TOTAL'")
    before, own, after = table.groupby("product")["delta"].max()
    assert own == pytest.approx((before + after) / 2, rel=0.02)
    before, own, after = study.tables["gamma"]["gamma"][:3]
    assert before < own < after
    assert any("3 of its smiles hold arbitrage" in text for text in study.warnings)


@pytest.mark.slow
def test_local_vols_late_deltas_hold_for_any_small_bump_and_add_up(monkeypatch):
    """One bucket was 390 for 1.5."""
    monkeypatch.setattr("lmmtool.engines.monte_carlo.instruments._PATHS", (512, 512))
    base = valued(market_2015(), LOCAL_VOL, swap(strike=0.02, end=26), paths=1024)
    late, prices = curve_factors(base.job.market)[22:26], dict(enumerate(base.prices([0])))

    def deltas():
        found = sensitivities(base, prices, [Ladder("delta", late, late, [0])])[0][0]
        return np.append(found.means, found.total.mean)

    *buckets, total = usual = deltas()
    assert sum(buckets) == pytest.approx(total, abs=1e-4 * np.abs(buckets).max())
    monkeypatch.setattr(plan, "_ADJOINT", 5e-4)
    wider = deltas()
    assert wider == pytest.approx(usual, abs=1e-3 * np.abs(buckets).max())
