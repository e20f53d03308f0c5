"""Collateral against closed forms, and against daily calls on a plain simulation."""

from datetime import date, timedelta

import numpy as np
import pytest

from tests.exposure.setting import CREDIT, NOTIONAL, REVERSION, VOL, tables_of, within_noise
from tests.helpers import swap
from tests.models.daily_hull_white import ASOF, ZERO, Formulas, is_business_day, shifted, years

FORMULAS, END = Formulas(REVERSION, VOL), date(2028, 6, 20)
BOND = {"z": {"type": "zero_bond", "end": str(END)}}


def under(products, dates, paths=16_384, **collateral):
    return tables_of(products, party=CREDIT | {"collateral": collateral}, dates=list(map(str, dates)), paths=paths)


def daily_values(until, count=65_536):
    """Each business day's value of the bond, and the last day's deflator."""
    draw, x, integral, values = np.random.default_rng(1), np.zeros(count), 0.0, {}
    for number in range((until - ASOF).days + 1):
        if is_business_day(day := ASOF + timedelta(number)):
            values[day] = NOTIONAL * FORMULAS.bond(day, END, x)
        integral = integral + x / 365
        x = x + (FORMULAS.y(years(day)) - REVERSION * x) / 365 + VOL * draw.standard_normal(count) / 365**0.5
    return values, np.exp(-ZERO * years(until) - integral)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"minimum_transfer": 60_000},
        {"threshold": 9_450_000, "minimum_transfer": 20_000, "margin_period": 3},
        {"independent_amount": -15_000, "margin_period": 20},
    ],
    ids=str,
)
def test_collateral_is_that_of_daily_calls(terms):
    """The days lie early and late in a step of the grid, over which so short a bond loses a fifth of its vol."""
    days = [date(2027, 4, 6), date(2027, 6, 15)]
    found = under(BOND, days, 65_536, **terms)["exposure"]
    for day, (_, row) in zip(days, found.iterrows()):
        (values, deflator), held = daily_values(day), 0.0
        for each in (each for each in values if each <= shifted(day, -terms.get("margin_period", 10))):
            called = np.maximum(values[each] - terms.get("threshold", 0), 0)
            held = np.where(np.abs(called - held) >= terms.get("minimum_transfer", 0), called, held)
        uncovered = values[day] - held - terms.get("independent_amount", 0)
        exposure = np.maximum(uncovered, 0)
        assert [row.epe, row.pfe] == pytest.approx(
            [np.mean(exposure * deflator), np.quantile(exposure, 0.95)], rel=0.03
        )
        assert row.ene == pytest.approx(np.mean((exposure - uncovered) * deflator), abs=0.02 * row.epe)


def test_a_large_payment_forces_a_call_whatever_the_minimum_transfer():
    """After it the balance starts afresh, so a month later it is that of a set whose first call comes that day."""
    paid, terms, day = date(2027, 2, 10), {"minimum_transfer": 400_000, "margin_period": 0}, date(2027, 3, 10)
    large = {"p": {"type": "zero_bond", "end": str(paid), "notional": 5_000_000}}
    row, (values, deflator) = under(BOND | large, [day], **terms)["exposure"].iloc[0], daily_values(day)
    assert row.epe == pytest.approx(np.mean(np.maximum(values[day] - values[paid], 0) * deflator), rel=0.03)


def test_a_party_that_never_posts_leaves_all_its_exposure():
    products, dates = {"s": swap("swap", 0.038, 0, 5)}, ["2027-08-10", "2029-11-05"]
    bare = tables_of(products, dates=dates)["exposure"]
    ours, theirs = (
        under(products, dates, margin_period=0, **{key: "infinite"})["exposure"]
        for key in ("their_threshold", "own_threshold")
    )
    assert ours.epe.tolist() == pytest.approx(bare.epe.tolist()) and ours.ene.max() < 1e-3
    assert theirs.ene.tolist() == pytest.approx(bare.ene.tolist()) and theirs.epe.max() < 1e-3
    assert under(products, dates, minimum_transfer=1e12)["exposure"].epe.tolist() == pytest.approx(bare.epe.tolist())


def test_the_peak_after_a_payment_is_in_the_cva():
    """Once we have paid the bond, the collateral that we posted for it is at risk for a margin period."""
    xva = under({"z": BOND["z"] | {"notional": -NOTIONAL}}, ["2027-01-05"])["xva"].iloc[0]
    before = under({"z": BOND["z"] | {"notional": -NOTIONAL}}, [ASOF + timedelta(30 * n + 15) for n in range(27)])[
        "exposure"
    ]
    survival = np.exp(-0.02 * np.array([years(END), years(shifted(END, 10))]))
    peak = 0.6 * -np.diff(survival)[0] * NOTIONAL * np.exp(-ZERO * years(END))
    within_noise(xva, "cva", peak + 0.6 * 0.02 * before.epe.sum() * 30 / 365, 0.005 * peak)
