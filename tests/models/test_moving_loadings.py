"""Loadings and correlations that move with the time to fixing."""

from datetime import date, timedelta

import numpy as np
import pytest
import yaml

from lmmtool import InputError
from lmmtool.numerics.black import LOGNORMAL
from tests.helpers import ABCD, CONFIGS, agree, config, flat_market, lmm, prices, run, swap, valued, write

TEXTBOOK = yaml.safe_load((CONFIGS / "moving_loadings.yaml").read_text("utf-8"))
ROWS = np.array(TEXTBOOK["models"]["two_factors"]["volatility"]["loadings"])
SLIDING = {"indexed_by": "time_to_fixing"}
FORMS = [
    {"type": "exponential", "beta": 0.3, "long_term": 0.2},
    {"type": "schoenmakers_coffey", "long_term": 0.3, "eta": 0.9},
    {"type": "random_field", "rho": 0.4},
    {"type": "random_field", "rho": 0.4, "density": "varying"},
]


def given(rows=ROWS, **more):
    return {"type": "lmm", "volatility": {"type": "loadings", "loadings": rows.tolist(), **more}}


def dynamics(model, market=None, end=8, **more):
    return valued(market or flat_market(), model, swap(end=end), **more).model.dynamics


def test_the_textbook_ratchet_and_flexi_caps():
    """The values are a separate simulation's, to 0.1%. Hull prints 1.870 and 3.58, from 100,000 paths."""
    table = prices(CONFIGS / "moving_loadings.yaml")
    agree(table.loc["ratchet"], 1.86625, 0.002)
    agree(table.loc["flexi"], 3.563813, 0.004)


def test_a_caplet_has_the_mean_square_of_the_rows_that_it_passes():
    caplet = {"type": "caplet", "expiry": 6, "strike": 0.06, "method": "monte_carlo"}
    vol = np.sqrt(np.sum(ROWS[:6] ** 2) / 6)
    value = 1.05**-7 * LOGNORMAL.time_value(0.05, np.array([0.06]), 6.0, vol)[0]
    agree(prices(config(flat_market(), {"m": given()}, {"p": caplet}, end=7, paths=32_768)).loc["p"], value, 1e-6)


def test_rows_keep_their_period_on_a_finer_or_a_coarser_grid():
    fine = dynamics(given(period="1Y"), period="6M").period_loadings()
    assert fine[3, 4] == pytest.approx(ROWS[0]) and fine[3, 6] == pytest.approx(ROWS[1])
    coarse = dynamics(given(period="6M"), end=5).vols
    assert coarse[1, 3] == pytest.approx(np.sqrt(np.sum(ROWS[2:4] ** 2) / 2))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (given(ROWS[:3]), "has 3 rows, but the tenor grid needs 7"),
        (given() | {"factors": 1}, "Remove factors"),
        ({"type": "lmm", "volatility": {"type": "loadings", "loadings": [[0.1], [0.1, 0.2]]}}, "row 1 is not as long"),
        (given(100 * ROWS), "write 20% as 20%"),
    ],
)
def test_loadings_that_cannot_be_used_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        dynamics(model)


@pytest.mark.parametrize("factors", [2, "full"])
@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.get("density", form["type"]))
def test_a_form_by_time_to_fixing_repeats_todays_matrix(form, factors):
    today = dynamics(lmm(ABCD, correlation=form, factors=factors)).correlation[0]
    moving = dynamics(lmm(ABCD, correlation=form | SLIDING, factors=factors)).correlation
    for period in range(7):
        assert moving[period, period + 1 :, period + 1 :] == pytest.approx(today[1 : 8 - period, 1 : 8 - period])


def test_the_markets_matrix_by_time_to_fixing(tmp_path):
    matrix = write(tmp_path / "c.csv", ",1Y,2Y,3Y\n1Y,1,0.5,0.4\n2Y,0.5,1,0.9\n3Y,0.4,0.9,1\n")
    model = dynamics(lmm(correlation={"type": "market"} | SLIDING), flat_market() | {"correlation": matrix}, 4)
    assert model.correlation[:2, 2, 3] == pytest.approx([0.9, 0.5])


def test_a_reduced_form_by_time_to_fixing_prices_as_its_loadings_do():
    times = np.arange(7.0)
    values, vectors = np.linalg.eigh(np.exp(-0.85 * np.abs(times - times[:, None])))
    rows = (vectors * np.sqrt(values))[:, :-3:-1]
    rows *= 0.2 / np.linalg.norm(rows, axis=1, keepdims=True)
    form = {"type": "exponential", "beta": 0.85}
    models = {
        "rows": given(rows),
        "sliding": lmm(correlation=form | SLIDING, factors=2),
        "held": lmm(correlation=form, factors=2),
    }
    table = prices(config(flat_market(), models, {"p": swap("swaption", 0.05, 5, 8)}, end=8, paths=32_768))
    agree(table.loc["sliding", "p"], table.loc["rows", "p"])
    assert abs(table.price["held", "p"] / table.price["rows", "p"] - 1) > 0.02


@pytest.mark.parametrize("conventions", ["USD-SOFR", "EUR-EURIBOR-6M"])
@pytest.mark.parametrize("model", [given(), lmm(correlation=FORMS[1] | SLIDING, factors=2, spacing="time")])
def test_no_price_steps_on_the_day_that_the_grid_loses_a_date(conventions, model):
    trade = swap("swaption", 0.04, "2029-06-15", "2031-06-15", method="analytic")
    vols, passed = [], (0, 1, 2, 3, 4, 7, 8)
    for day in (date(2026, 6, 8) + timedelta(days) for days in passed):
        quotes = {"flat": 0.2, "type": "lognormal"}
        market = {"asof": str(day), "conventions": conventions, "curve": {"flat_forward": 0.04}, "swaptions": quotes}
        vols.append(run(config(market, {"m": model}, {"p": trade})).tables["prices"].implied_vol[0])
    assert np.abs(np.diff(vols) / np.diff(passed)).max() < 3e-4 * vols[0]
