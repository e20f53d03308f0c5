"""Value at risk of a zero bond, whose change on each day is known."""

import pytest

from tests.helpers import MARKET, config, flat_market, run, write


def test_expected_shortfall_weighs_the_day_on_the_tails_edge_by_its_share(tmp_path):
    """The worst quarter of ten days is two days and a half."""
    moves = [40, -10, 100, 5, -30, 70, 0, 20, -60, 10]
    history = write(tmp_path / "moves.csv", "day,curve\n" + "".join(f"d{n},{bp}bp\n" for n, bp in enumerate(moves)))
    var = {"history": {"file": history}, "confidence": 0.75}
    source = config(flat_market(0.05), {"m": MARKET}, {"z": {"type": "zero_bond", "end": 1}}, var=var)
    row = run(source, "var").tables["var"].iloc[0]
    worst, second, third = (1 / 1.05 - 1 / (1.05 + bp / 1e4) for bp in (100, 70, 40))
    assert (row.value_at_risk, row.expected_shortfall) == pytest.approx((third, (worst + second + third / 2) / 2.5))
