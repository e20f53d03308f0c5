"""A future's price and convexity, against the forward rate that the curve ends up with."""

import pytest

from tests.helpers import config, run, write


@pytest.mark.parametrize(("cell", "convexity"), [("", 0.0), ("5bp", 0.0005), ("0.12%", 0.0012)])
def test_the_forward_is_the_futures_rate_less_its_convexity(tmp_path, cell, convexity):
    # The deposit ends on the day that the September contract begins, and that runs for 91 days.
    quotes = f"instrument,tenor,quote,convexity\ndeposit,2026-09-16,4%,\nfuture,Sep26,96.25,{cell}\n"
    market = {"asof": "2026-03-17", "conventions": "USD-SOFR", "curve": {"quotes": write(tmp_path / "q.csv", quotes)}}
    bonds = run(config(market), "bootstrap").tables["curve"].set_index("date")["discount_factor"]
    forward = (bonds["2026-09-16"] / bonds["2026-12-16"] - 1) * 360 / 91
    assert forward == pytest.approx(0.0375 - convexity, abs=1e-12)
