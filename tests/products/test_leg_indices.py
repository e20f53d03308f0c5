"""Legs on another index, on swap rates and with their own fixings, and digital ones."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from lmmtool import InputError
from tests.helpers import prices, run

ZEROS, VOL, TODAY = {"ESTR": 0.02, "EURIBOR3M": 0.025, "EURIBOR6M": 0.03}, 0.008, date(2026, 3, 17)
DATES = [date(2027, 3, 17), date(2027, 9, 17), date(2028, 3, 17)]
LEG = {"type": "floating", "side": "receive", "start": "2027-03-17", "end": "2028-03-17", "notional": 1e6}
SEASONED = LEG | {"start": "2026-02-17", "end": "2026-08-17"}


def source(*legs, market=None, **terms):
    rows = "".join(f"{curve},{tenor},{rate}\n" for curve, rate in ZEROS.items() for tenor in ("1Y", "30Y"))
    curve = {"zero_rates": f"curve,tenor,zero_rate\n{rows}", "discount": "ESTR", "projection": "EURIBOR6M"}
    vols = {key: {"flat": VOL, "type": "normal"} for key in ("caplets", "swaptions")}
    quotes = {"asof": "2026-03-17", "conventions": "EUR-EURIBOR-6M", "curve": curve, **vols, **(market or {})}
    trade = {"type": "multi_leg", "legs": list(legs), **terms}
    return {"version": 1, "market": quotes, "models": {"m": {"type": "market"}}, "products": {"p": trade}}


def price(*legs, **terms):
    return prices(source(*legs, **terms)).price["p"]


def discount(day, curve="ESTR"):
    return np.exp(-ZEROS[curve] * (day - TODAY).days / 365)


def interest(dates, curve, spread=0.0):
    worth = [(discount(a, curve) / discount(b, curve) - 1) * discount(b) for a, b in pairwise(dates)]
    return 1e6 * sum(each * np.exp(-spread * (day - TODAY).days / 365) for each, day in zip(worth, dates[1:]))


def test_a_leg_pays_its_index_as_often_as_that_does():
    quarters = sorted([*DATES, date(2027, 6, 17), date(2027, 12, 17)])
    assert price(LEG | {"index": "EURIBOR3M"}) == pytest.approx(interest(quarters, "EURIBOR3M"), abs=1e-6)
    assert price(LEG | {"index": "ESTR", "payment_lag": 0}) == pytest.approx(interest(DATES[::2], "ESTR"), abs=1e-6)


def test_a_discount_spread_discounts_every_flow():
    assert price(LEG, discount_spread="1%") == pytest.approx(interest(DATES, "EURIBOR6M", 0.01), abs=1e-6)


def test_a_leg_on_another_index_earns_the_overnight_rate_across_its_start():
    leg = LEG | {"index": "ESTR", "start": "2026-03-17"}
    row = run(source(leg) | {"risk": {"horizon": 3}}, "theta").tables["theta"].iloc[0]
    assert row["carry"] == pytest.approx(price(leg) * np.expm1(0.02 * 3 / 365), abs=1e-6)


def test_a_leg_s_own_fixing_replaces_the_market_s():
    market = {"fixings": "date,rate\n2026-02-13,3%\n"}
    own = run(source(SEASONED | {"fixings": {"2026-02-13": "5%"}}, market=market))
    assert own.tables["prices"]["price"][0] == pytest.approx(5e4 * 181 / 360 * discount(date(2026, 8, 17)))
    assert not own.warnings
    wrong = run(source(SEASONED | {"fixings": {"2026-02-17": "5%"}}, market=market))
    assert [each["code"] for each in wrong.warning_details] == ["own_fixing_unused"]


def test_digitals_are_bachelier_s():
    expected = 0.0
    for start, end in pairwise(DATES):
        length, expiry = (end - start).days / 360, ((start - TODAY).days - 2) / 365
        forward = (discount(start, "EURIBOR6M") / discount(end, "EURIBOR6M") - 1) / length
        expected += 1e6 * length * discount(end) * norm.cdf((2 * forward + 0.01 - 0.08) / (2 * VOL * expiry**0.5))
    digital = LEG | {"rate": "8%", "gearing": 2, "spread": "1%"}
    annuity = price(LEG | {"type": "fixed", "rate": "100%", "period": "6M", "day_count": "ACT/360"})
    assert price(digital | {"type": "digital_cap"}) == pytest.approx(expected, rel=1e-6)
    assert price(digital | {"type": "digital_floor"}) == pytest.approx(annuity - expected, rel=1e-6)


def test_a_leg_on_a_spread_is_the_difference_of_its_two_swap_rates():
    model = {"models": {"m": {"type": "quasi_gaussian", "mean_reversion": 0.05, "skew": 0, "volatility": 0.01}}}
    long, short, spread = (
        prices(source(LEG | terms) | model).price["p"]
        for terms in ({"cms_tenor": 10}, {"cms_tenor": 2}, {"cms_tenor": 10, "short_tenor": 2})
    )
    assert long > 3e4 and spread == pytest.approx(long - short, abs=1)


def test_resets_of_listed_dates_count_from_each_period_s_end():
    """The last date has been moved from a Saturday to the 5th."""
    dates = ["2026-02-03", "2026-08-03", "2029-02-05"]
    leg = {"type": "floating", "side": "receive", "notional": 1e6, "period": "6M", "reset_period": "3M"}
    market = {"fixings": "date,index,rate\n2026-01-30,EURIBOR3M,4%\n"}
    flows = run(source(leg | {"dates": dates}, market=market), "cashflows").tables["cashflows"]
    growth = (1 + 0.04 * 90 / 360) * discount(date(2026, 5, 4), "EURIBOR3M") / discount(date(2026, 8, 3), "EURIBOR3M")
    assert flows["amount"][0] == pytest.approx(1e6 * (growth - 1), abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"index": "EURIBOR3M", "period": "6M"}, "not the term of EURIBOR3M"),
        ({"index": "SONIA"}, "no index in EUR"),
        ({"index": "EONIA"}, "no curve of that name"),
        ({"index": "ESTR", "type": "cap", "rate": 0.03}, "the vols are of EURIBOR6M"),
        ({"fixings": {"2027-03-15": "5%"}}, "after the valuation date"),
        ({"short_tenor": 2}, "Give that as cms_tenor"),
    ],
)
def test_what_a_leg_cannot_have_is_refused(terms, cause):
    with pytest.raises(InputError, match=cause):
        price(LEG | terms)
