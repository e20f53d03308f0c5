"""A twist of the curve, read off zero bonds."""

import math

import pytest

from tests.helpers import MARKET, config, run, write


@pytest.mark.parametrize(("years", "move"), [(3, -0.0012), (15, 0.002), (30, 0.006), (40, 0.006)])
def test_a_twist_runs_from_short_today_to_long_at_thirty_years_and_beyond(tmp_path, years, move):
    zeros = write(tmp_path / "zeros.csv", "tenor,zero_rate\n3Y,3%\n15Y,3%\n30Y,3%\n40Y,3%\n")
    source = config(
        {"curve": {"zero_rates": zeros}},
        {"m": MARKET},
        {"bond": {"type": "zero_bond", "end": years}},
        scenarios={"steeper": {"curve": {"short": "-20bp", "long": "60bp"}}},
    )
    price = run(source, "scenarios").tables["scenarios"].set_index("scenario")["price"]
    assert price["steeper"] == pytest.approx(math.exp(-(0.03 + move) * years), rel=1e-12)
