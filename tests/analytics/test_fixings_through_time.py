"""The law of time, for each way in which a leg may fix."""

from datetime import date, timedelta

import pytest

from lmmtool import load
from tests.analytics.term_sheets import with_fixing_keys
from tests.analytics.test_law_of_time import STILL, TODAY, booked, walk
from tests.helpers import MARKET, config, write

SHEETS = with_fixing_keys(TODAY)


@pytest.mark.parametrize("name", SHEETS)
def test_value_plus_cash_grows_at_the_overnight_rate(tmp_path, name):
    assert walk(booked(tmp_path, *SHEETS[name], STILL), STILL) >= 3


@pytest.mark.parametrize(
    ("name", "day", "fixed", "days"),
    [
        ("in arrears", date(2026, 9, 24), ["EURIBOR3M"], 91),
        ("stub", date(2026, 6, 24), ["EURIBOR1M", "EURIBOR3M"], 61),
        ("in advance", date(2026, 3, 26), ["SOFR"], 1),
        ("floor", date(2026, 6, 24), ["SOFR"], 0),
    ],
)
def test_the_explain_of_a_fixing_day_has_the_surprise_and_the_vega(tmp_path, name, day, fixed, days):
    """The forward is about 3.56%. The fixing counts for so many days, or for none below a floor."""
    conventions, sheet = SHEETS[name]
    rows = "date,index,rate\n" + "".join(f"{day},{index},3.9%\n" for index in fixed)

    def study(asof, rate, vol, **more):
        curve = {"zero_rates": write(tmp_path / f"{asof}.csv", f"time,zero_rate\n9,{rate}\n")}
        market = {"asof": str(asof), "conventions": conventions, "curve": curve, **more}
        return load(config(market | {"caplets": {"flat": vol, "type": "normal"}}, {"m": MARKET}, {"t": sheet}))

    old = study(day, 0.036, 0.01)
    new = study(day + timedelta(1), 0.0362, 0.0102, fixings=write(tmp_path / "fixings.csv", rows))
    parts = new.explain(old).query("product == 't'").set_index("part")
    assert parts.amount["fixings"] == pytest.approx((0.039 - 0.0356) * days / 360, rel=0.05)
    assert parts.predicted["vol"] == pytest.approx(parts.amount["vol"], rel=0.03)
    assert (parts.amount["vol"] == 0) == (name == "stub")


@pytest.mark.parametrize(
    ("name", "day", "index", "later"),
    [("in advance", date(2026, 3, 26), "SOFR", 0), ("in arrears", date(2026, 9, 23), "EURIBOR3M", 1)],
)
def test_theta_does_not_read_a_fixing_that_is_published_later(tmp_path, name, day, index, later):
    """Desks keep one file of fixings for all days, so a rerun of an earlier day finds later ones in it."""
    conventions, sheet = SHEETS[name]
    curve = {"zero_rates": write(tmp_path / "zeros.csv", "time,zero_rate\n9,0.036\n")}
    market = {"asof": str(day), "conventions": conventions, "curve": curve, "caplets": {"flat": 0.01, "type": "normal"}}
    rows = write(tmp_path / "fixings.csv", f"date,index,rate\n{day + timedelta(later)},{index},3.9%\n")
    without, given = (
        load(config(market | more, {"m": MARKET}, {"t": sheet}, risk={"horizon": 2})).theta()["theta"].iloc[0]
        for more in ({}, {"fixings": rows})
    )
    assert given == without
