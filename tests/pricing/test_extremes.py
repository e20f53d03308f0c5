"""Inputs at the edge of what is allowed end in a clear error or a miss, never a traceback or a silent gap."""

import pytest

from lmmtool import InputError
from tests.helpers import config, dated_market, flat_market, hull_white, lmm, markov, run, swap

CENTURY = {"b": swap(end=100)}


def test_correlations_that_round_to_one_are_a_miss():
    model = markov({"type": "one_step_covariance", "correlations_of": -0.2}, "normal")
    study = run(config(flat_market(0.03), {"m": model}, CENTURY), "calibrate", misses=True)
    assert "correlations_of gives a one-step correlation" in study.misses[0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_variance_that_overflows_is_an_error():
    with pytest.raises(InputError, match=r"models\.m: its variance explodes"):
        run(config(flat_market(0.03), {"m": hull_white(mean_reversion=-0.5)}, CENTURY))


def test_a_period_that_leaves_the_calendar_is_an_error():
    market = dated_market("sofr") | {"conventions": {"preset": "USD-SOFR", "cap_period": 100}}
    with pytest.raises(InputError, match=r"calendars cover.*cap_period"):
        run(config(market), "bootstrap")


def far(model):
    return config(flat_market(0.05, 0.1), {"m": model}, {"b": swap()})


def test_a_far_strike_has_its_vol_from_the_formula():
    table = run(far(hull_white(calibrate={"to": ["coterminals"], "strike": 0.9})), "calibrate").tables["calibration"]
    assert list(table["model_vol"]) == pytest.approx([0.1] * 4, rel=1e-6)


@pytest.mark.parametrize("model", [markov(strike=0.9), hull_white(calibrate={"to": ["coterminals"], "strike": 1e-6})])
def test_a_fit_to_strikes_that_have_no_price_is_a_miss(model):
    assert "4 of 4 coterminals lie too far" in run(far(model), "calibrate", misses=True).misses[0]


def test_one_option_without_a_price_is_a_warning():
    study = run(far(markov(strike=0.023)), "calibrate")
    assert any("1 of 4 coterminals lie too far" in text for text in study.warnings)


def test_480_forwards_at_full_rank_are_refused():
    source = config(flat_market(), {"m": lmm()}, {"b": swap("swaption", start=39, end=40)}, end=40, period="1M")
    with pytest.raises(InputError, match=r"would need 3\.\d GB.*fewer factors"):
        run(source)
