"""What vega and volga predict for a move of the vols, against Black's formula."""

import pytest
import QuantLib as ql

import lmmtool
from tests.helpers import MARKET, config, swap, write

RATE, STRIKE = 0.05, 0.06
SWAPTION = swap("swaption", STRIKE, 2, 5)
CAP = {"type": "cap", "end": 3, "strike": STRIKE}


def black(expiry, payments, vol):
    """The price and the vega."""
    annuity = sum((1 + RATE) ** -year for year in payments)
    formula = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), RATE, vol * expiry**0.5, annuity)
    return formula.value(), formula.vega(expiry)


def explained(tmp_path, product, tables, by_strike):
    """Each table is a template, its old vols, its new ones and further keys."""

    def study(side):
        market = {"curve": {"flat_forward": RATE}}
        for key, (text, *vols, more) in tables.items():
            file = write(tmp_path / f"{key}{side}.csv", text.format(*vols[side]))
            market[key] = {"file": file, "type": "lognormal", "unit": "percent", **more}
        return lmmtool.load(config(market, {"m": MARKET}, {"p": product}, risk={"by_strike": by_strike}))

    return study(1).explain(study(0)).set_index("part").loc["vol"]


def assert_explains(row, options, old, new):
    (before, vega), (after, _) = (map(sum, zip(*(black(*own, vol) for own in options))) for vol in (old, new))
    assert row.amount == pytest.approx(after - before, rel=1e-9)
    up, down = (sum(black(*own, old + h)[1] for own in options) for h in (1e-4, -1e-4))
    # The run takes volga over half a vol point.
    assert row.predicted - vega * (new - old) == pytest.approx((up - down) / 2e-4 * (new - old) ** 2 / 2, rel=0.01)


MATRIX = {"swaptions": ("expiry,3Y\n2Y,{}\n", [20], [21], {})}
WINGS = "expiry,tenor,-100bp,+100bp\n2Y,3Y,{},{}\n"
SMILE = "expiry,tenor,-100bp,ATM,+100bp\n2Y,3Y,{},{},{}\n"


@pytest.mark.parametrize(
    ("tables", "by_strike", "old", "new"),
    [
        (MATRIX, False, 0.2, 0.21),
        (MATRIX | {"swaption_smiles": (WINGS, [24, 19], [24, 19.3], {})}, True, 0.19, 0.193),
        (MATRIX | {"swaption_smiles": (WINGS, [4, -1], [4, -0.7], {"values": "spreads"})}, True, 0.19, 0.203),
        (MATRIX | {"swaption_smiles": (SMILE, [26, 22, 21], [26, 22.5, 21.2], {})}, True, 0.19, 0.197),
        ({"swaption_smiles": (SMILE, [24, 20, 19], [24, 21, 19.3], {})}, True, 0.19, 0.193),
    ],
    ids=["a matrix", "wings as vols", "wings as spreads", "a smile with its own ATM point", "a smile alone"],
)
def test_a_swaptions_vol_counts_once_however_it_is_quoted(tmp_path, tables, by_strike, old, new):
    assert_explains(explained(tmp_path, SWAPTION, tables, by_strike), [(2, [3, 4, 5])], old, new)


@pytest.mark.parametrize(("moved", "by_strike"), [([24.5, 19.5], False), ([26, 19.5], True)])
def test_a_cap_moves_with_its_maturitys_quotes_or_with_its_own(tmp_path, moved, by_strike):
    tables = {"caps": ("maturity,4%,6%\n3Y,{},{}\n", [24, 19], moved, {})}
    assert_explains(explained(tmp_path, CAP, tables, by_strike), [(1, [2]), (2, [3])], 0.19, 0.195)


@pytest.mark.parametrize("by_strike", [False, True])
def test_a_caplet_moves_with_its_expirys_quotes_or_with_its_own(tmp_path, by_strike):
    tables = {"caplets": ("expiry,4%,6%\n2Y,{},{}\n", [24, 19], [24.5, 19.5], {})}
    caplet = {"type": "caplet", "expiry": 2, "strike": STRIKE}
    assert_explains(explained(tmp_path, caplet, tables, by_strike), [(2, [3])], 0.19, 0.195)


def test_a_quote_that_is_gone_and_a_smile_that_turns_are_warned_of(tmp_path):
    def study(name, pillars, wings):
        curve = write(tmp_path / f"c{name}.csv", "tenor,zero_rate\n" + "".join(f"{t}Y,5%\n" for t in pillars))
        smile = write(tmp_path / f"s{name}.csv", SMILE.format(*wings))
        market = {
            "curve": {"zero_rates": curve},
            "swaption_smiles": {"file": smile, "type": "lognormal", "unit": "percent"},
        }
        return lmmtool.load(config(market, {"m": MARKET}, {"p": SWAPTION}))

    def warned(pillars, wings):
        (new := study("new", pillars, wings)).explain(study("old", (2, 5, 10), (24, 20, 19)))
        return [word for word in ("5Y, so", "by_strike") if word in " ".join(new.warnings)]

    assert warned((2, 5, 10), (25, 21, 20)) == []
    assert warned((2, 10), (24, 20, 19)) == ["5Y, so"]
    assert warned((2, 5, 10), (26, 20, 19)) == ["by_strike"]


def test_a_caplets_own_quote_counts_once_beside_swaption_smiles_that_are_spreads(tmp_path):
    tables = MATRIX | {"swaption_smiles": (WINGS, [4, -1], [4, -1], {"values": "spreads"})}
    tables["caplets"] = ("expiry,4%,6%\n2Y,{},{}\n", [24, 19], [24.5, 19.5], {})
    caplet = {"type": "caplet", "expiry": 2, "strike": STRIKE}
    assert_explains(explained(tmp_path, caplet, tables, by_strike=True), [(2, [3])], 0.19, 0.195)
