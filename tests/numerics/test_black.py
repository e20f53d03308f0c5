import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from lmmtool.numerics.black import LOGNORMAL, NORMAL, VolType, intrinsic


@pytest.mark.parametrize("strike", [0.005, 0.03, 0.09])
def test_prices_are_quantlibs(strike):
    def call(kind, vol):
        return kind.time_value(0.03, strike, 4.0, vol) + intrinsic(0.03, strike, 1)

    assert call(LOGNORMAL, 0.3) == pytest.approx(ql.blackFormula(ql.Option.Call, strike, 0.03, 0.6), rel=1e-13)
    assert call(VolType(shift=0.02), 0.3) == pytest.approx(
        ql.blackFormula(ql.Option.Call, strike, 0.03, 0.6, 1.0, 0.02), rel=1e-13
    )
    assert call(NORMAL, 0.01) == pytest.approx(ql.bachelierBlackFormula(ql.Option.Call, strike, 0.03, 0.02), rel=1e-11)


@given(
    st.sampled_from([LOGNORMAL, VolType(shift=0.02), NORMAL]),
    st.floats(0.02, 1.0),
    st.floats(0.05, 30),
    st.floats(-25, 25),
)
def test_implied_vols_round_trip_far_from_the_money(kind, vol, time, distance):
    vol *= 0.03 if kind.normal else 1
    move = distance * vol * time**0.5
    strike = 0.03 + move if kind.normal else (0.03 + kind.shift) * np.exp(np.clip(move, -20, 20)) - kind.shift
    assert kind.implied(0.03, strike, time, kind.time_value(0.03, strike, time, vol)) == pytest.approx(vol, rel=1e-12)


def test_no_vol_gives_an_impossible_price():
    assert np.isnan(LOGNORMAL.implied(0.03, 0.04, 1.0, np.array([-1e-6, 0.031]))).all()


def test_normal_vols_at_the_money_have_their_closed_form_however_small():
    values = 10.0 ** np.array([0, -3, -12, -150])
    assert NORMAL.implied(0.03, 0.03, 4.0, values) == pytest.approx(values * np.sqrt(np.pi / 2), rel=1e-13, abs=0)
    assert 0 < NORMAL.implied(0.03, 0.03, 4.0, 5e-324) < 1e-199
