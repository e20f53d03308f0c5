"""Smiles between their nodes, by hand on a curve so steep that each node has a forward of its own."""

import numpy as np
import pytest

from tests.helpers import MARKET, config, prices, swap, write

FORWARDS = np.array([0.02, 0.025, 0.032, 0.04, 0.045, 0.05])
BONDS = np.concatenate([[1], np.cumprod(1 / (1 + FORWARDS))])
OFFSETS = [-0.01, -0.005, 0.0, 0.005, 0.01]
# The options expire at 2Y, a third of the way from one row to the other.
ROWS = "1Y,{0}36%,30%,27%\n4Y,{0}27%,24%,24%\n"
BETWEEN = [0.33, 0.305, 0.28, 0.27, 0.26]


def vols(tmp_path, key, text, products):
    curve = write(tmp_path / "d.csv", "".join(f"{n},{float(bond)!r}\n" for n, bond in enumerate(BONDS)))
    market = {"curve": {"discount_factors": curve}, key: {"file": write(tmp_path / "v.csv", text), "type": "lognormal"}}
    return list(prices(config(market, {"m": MARKET}, dict(zip("abcde", products)))).implied_vol)


def caplets(centre):
    return [{"type": "caplet", "expiry": 2, "strike": float(centre + offset)} for offset in OFFSETS]


def test_a_swaption_reads_each_smile_at_its_own_distance_from_the_money(tmp_path):
    forward = (BONDS[2] - BONDS[4]) / (BONDS[3] + BONDS[4])
    products = [swap("swaption", float(forward + offset), 2, 4) for offset in OFFSETS]
    text = "expiry,tenor,-100bp,ATM,+100bp\n" + ROWS.format("2Y,")
    assert vols(tmp_path, "swaption_smiles", text, products) == pytest.approx(BETWEEN, abs=1e-9)


def test_so_does_a_caplet_whose_quotes_are_by_distance(tmp_path):
    text = "expiry,-100bp,ATM,+100bp\n" + ROWS.format("")
    assert vols(tmp_path, "caplets", text, caplets(FORWARDS[2])) == pytest.approx(BETWEEN, abs=1e-9)


def test_a_caplet_whose_quotes_are_by_strike_keeps_its_strike(tmp_path):
    text = "expiry,2.5%,3.5%,4.5%\n" + ROWS.format("")
    assert vols(tmp_path, "caplets", text, caplets(0.035)) == pytest.approx(BETWEEN, abs=1e-9)
