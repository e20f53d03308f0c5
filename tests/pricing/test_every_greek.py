"""Every product under a model of each family: the fast Greeks against bumps, and the totals against scenarios."""

from functools import cache
from math import log
from unittest.mock import patch

import numpy as np
import pytest
from scipy.special import ndtr

from lmmtool.config.load import read_config
from lmmtool.models import registry
from lmmtool.pricing import plan
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.planner import trade_of
from tests.catalogue import models, products
from tests.helpers import agree, config, desk_market, flat_market, hull_white, lmm, prices, run

FAMILIES = ["lmm", "markov", "hull_white", "g2", "stochastic_abcd"]
PRODUCTS = products(0.05, 0.01)
# A simulated jump is smoothed for the adjoint and crossed by a bump, so the two agree only to their noise.
JUMPS = ("digital", "range", "barrier", "flexi", "trigger", "tarn")
SHOCKS = {"delta": ("curve", 1e-4, 1e-4), "vega": ("vols", 1e-3, 1e-2)}  # the key, the shock and the Greek's unit
# Each path that a bump takes across a kink adds an error of the bump's order, so smooth payoffs get a tiny one. A jump
# needs a large one, and many paths: if none crosses, the standard error does not show what is missing.
BUMPS = {"lattice": 0.1, "smooth": 1e-4, "jumps": 0.5}
CASES = [(family, group) for family in FAMILIES for group in BUMPS if group != "lattice" or family in FAMILIES[1:4]]
WITH_ADJOINT = [
    ("lmm", "smooth"),
    ("lmm", "jumps"),
    ("stochastic_abcd", "smooth"),
    ("stochastic_abcd", "jumps"),
    ("markov", "lattice"),
    ("hull_white", "lattice"),
    ("hull_white", "smooth"),
    ("hull_white", "jumps"),
]

every_case = pytest.mark.parametrize(("family", "group", "greek"), [(*case, g) for case in CASES for g in SHOCKS])


@cache
def source(family, group):
    paths = {"paths": 16_384 if group == "jumps" else 2048, "training_paths": 4096 if group == "jumps" else 2048}
    whole = config(flat_market(), {family: models(0.02)[family]}, PRODUCTS, end=6, simulation=paths)
    book = load_book(read_config(whole, {}))
    spec = book.config.models[family]

    def group_of(name):
        if methods := registry.methods(spec, trade_of(book, name, spec).on_curves):
            return "lattice" if "lattice" in methods else "jumps" if any(w in name for w in JUMPS) else "smooth"
        return None

    return whole | {"products": {name: terms for name, terms in PRODUCTS.items() if group_of(name) == group}}


@cache
def greeks(family, group, greek, method):
    sizes = {key: BUMPS[group] if method == "bump" else getattr(plan, key) for key in ("_ON_PATHS", "_ACROSS_JUMPS")}
    with patch.multiple(plan, **sizes):
        table = run(source(family, group), greek, overrides={"risk.method": method}).tables[greek]
    return table.fillna({"std_error": 0.0}).query("product != 'TOTAL'")


# Elsewhere both methods run the same bumps, which the test of the totals holds against scenarios.
@pytest.mark.slow
@pytest.mark.parametrize("greek", SHOCKS)
@pytest.mark.parametrize(("family", "group"), WITH_ADJOINT)
def test_fast_greeks_are_those_of_bumps_on_the_same_paths(family, group, greek):
    fast, wrong = greeks(family, group, greek, "fast"), {}
    assert (fast["method"] == "adjoint").mean() > 0.5
    bump = greeks(family, group, greek, "bump")
    assert list(fast["product"]) == list(bump["product"])
    for name, own in fast.query("method != 'bump'").groupby("product"):
        other = bump.loc[own.index]
        size, noise = other[greek].abs().max(), (group == "jumps") * np.hypot(own["std_error"], other["std_error"])
        if ((gaps := (own[greek] - other[greek]).abs()) > 1e-4 * size + 4 * noise + 1e-12).any():
            wrong[name] = f"{gaps.max():.2g} beside {size:.2g}"
    assert not wrong, str(wrong)


@pytest.mark.slow
@every_case
def test_totals_are_those_of_the_matching_scenarios(family, group, greek):
    key, shock, unit = SHOCKS[greek]
    shock /= 20 if group == "lattice" else 1  # a range swaption's vega bends sharply, a tenth of a point away
    moved = source(family, group) | {"scenarios": {"up": {key: shock}, "down": {key: -shock}}}
    table = run(moved, "scenarios").tables["scenarios"].fillna({"change_std_error": 0.0})
    table = table.set_index(["product", "scenario"])[["change", "change_std_error"]] * unit / shock
    totals, wrong = greeks(family, group, greek, "fast").query("instrument == 'total'").set_index("product"), {}
    assert set(totals.index) == set(moved["products"])
    for name, own in totals.iterrows():
        (up, up_error), (down, down_error) = (table.loc[(name, side), :] for side in ("up", "down"))
        wanted, noise = (up - down) / 2, np.hypot(own["std_error"], (up_error + down_error) / 2)
        if abs(own[greek] - wanted) > 0.005 * abs(wanted) + 4 * noise + 1e-10:
            wrong[name] = f"{own[greek]:.4g} for {wanted:.4g}, with noise {noise:.2g}"
    assert not wrong, str(wrong)


def test_a_range_coupon_capped_by_its_target_is_a_digital_floorlet():
    """The one period pays the target, not the coupon, if the rate fixes below the range's end."""

    def value(rate=0.05, vol=0.2):
        below = ndtr((log(0.055 / rate) + vol**2) / (vol * 2**0.5))
        return (0.03 * below - rate) / (1 + rate) ** 3

    coupon = {"type": "range_accrual", "rate": 0.08, "upper": 0.055}
    tarn = {"type": "tarn", "side": "receiver", "start": 2, "end": 3, "coupon": coupon, "target": 0.03}
    model = lmm({"type": "constant"}, calibrate={"to": ["caplets"]})
    terms = config(flat_market(), {"m": model}, {"t": tarn}, paths=32_768)
    agree(prices(terms).loc["t"], value())
    for greek, up, down in (("delta", value(0.0501), value(0.0499)), ("vega", value(vol=0.21), value(vol=0.19))):
        total = run(terms, greek).tables[greek].query("instrument == 'total'").iloc[0]
        assert total["std_error"] < 0.05 * abs(total[greek])
        assert total[greek] == pytest.approx((up - down) / 2, abs=4 * total["std_error"])


def test_a_bump_takes_enough_paths_across_a_jump():
    tarn = PRODUCTS["tarn"]
    few, many = (
        run(config(flat_market(), {"m": hull_white()}, {"t": tarn}, paths=paths), "vega").tables["vega"].iloc[-1]
        for paths in (4096, 131_072)
    )
    assert few.vega == pytest.approx(many.vega, abs=4 * np.hypot(few.std_error, many.std_error))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["hull_white", "lmm"])
def test_a_jump_on_a_coupon_that_has_nearly_fixed(family):
    """The running coupon is 6 bp from the strike, with 2 bp of deviation left. Delta was 27% low."""
    flexi = {"type": "flexi_cap", "strike": 0.038, "exercises": 3, "start": "2025-10-02", "end": "2027-10-02"}
    shocks = {"up": {"curve": "1bp"}, "down": {"curve": "-1bp"}}
    terms = config(desk_market(), {"m": models(0.02)[family]}, {"f": flexi}, paths=2**19, scenarios=shocks)
    fast = run(terms, "delta", None).tables["delta"].iloc[-1]
    _, up, down = run(terms, "scenarios", None).tables["scenarios"].itertuples()
    noise = np.hypot(fast["std_error"], (up.change_std_error + down.change_std_error) / 2)
    assert (fast["method"], fast["delta"]) == ("adjoint", pytest.approx((up.change - down.change) / 2, abs=4 * noise))
    assert noise < 0.03 * fast["delta"]
