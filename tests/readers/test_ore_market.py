"""ORE's market-data files."""

from datetime import date

import numpy as np
import pytest

from lmmtool import InputError
from lmmtool.base import notes
from lmmtool.readers.market.vol_table import read_vols
from lmmtool.spec.market import SwaptionsSpec
from tests.helpers import MARKET, config, prices, run, swap, write
from tests.market.test_curve_building import bond, market
from tests.readers.test_exports import SOFR, files


def ore(*lines):
    return "".join(f"20260415 {line}\n" for line in lines)


def labels(built):
    return [quote.label for quote in built.curve_source.quotes]


def test_ore_basis_swaps_carry_a_curve_that_has_no_swaps():
    lines = ore(
        *("IR_SWAP/RATE/EUR/2D/1D/5Y 0.02", "IR_SWAP/RATE/EUR/2D/3M/5Y 0.022", "MM/RATE/EUR/2D/6M 0.023"),
        *("BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/5Y 0.001", "IMM_FRA/RATE/EUR/1/2 0.021"),
    )
    plain = (
        "curve,instrument,start,tenor,quote,against\nESTR,ois,,5Y,0.02,\nEURIBOR3M,swap,,5Y,0.022,\n"
        "EURIBOR3M,fra,2026-06-17,2026-09-16,0.021,\nEURIBOR6M,deposit,,6M,0.023,\nEURIBOR6M,basis,,5Y,0.001,EURIBOR3M\n"
    )
    read, written = (market(text, preset="EUR-EURIBOR-6M") for text in (lines, plain))
    assert labels(read) == labels(written)
    assert read.curves.projection.log_discounts[0] == written.curves.projection.log_discounts[0]
    with notes.collect() as made:
        single = market(lines.replace("6M/3M", "3M/6M"), preset="EUR-EURIBOR-6M")
    assert "a spread on the shorter index" in made.warnings[0]
    assert list(single.curves.projection.log_discounts) == list(written.curves.projection.log_discounts)
    # The Euribor basis is quoted as two swaps, so that the 6M swap's rate is the 3M one's plus the spread.
    outright = market(plain.replace("basis,,5Y,0.001,EURIBOR3M", "swap,,5Y,0.023,"), preset="EUR-EURIBOR-6M")
    assert read.curves.projection.log_discounts == pytest.approx(outright.curves.projection.log_discounts, abs=1e-13)


def test_ore_imm_fras_count_from_spot():
    lines = "20260316 IR_SWAP/RATE/EUR/2D/3M/5Y 0.02\n20260316 IMM_FRA/RATE/EUR/1/2 0.021\n"
    built = market(lines, preset="EUR-EURIBOR-3M", asof=date(2026, 3, 16))
    assert labels(built)[0] == "EURIBOR3M fra 2026-06-17/2026-09-16"


@pytest.mark.parametrize(("month", "label"), [(None, "Dec26"), ("first", "Dec26"), ("last", "Sep26")])
def test_ores_releases_key_a_future_by_different_months(month, label, tmp_path):
    file = write(
        tmp_path / "m.txt", ore("OI_FUTURE/PRICE/USD/2026-12/XCME:SR3/3M 96", "IR_SWAP/RATE/USD/2D/1D/5Y 0.04")
    )
    source = {"file": file} | ({"futures_month": month} if month else {})
    study = run(config({"asof": "2026-04-15", "conventions": "USD-SOFR", "curve": {"quotes": source}}), "bootstrap")
    assert label in study.tables["curve_quotes"].to_csv()
    assert any("1.8.17" in text for text in study.warnings) == (month is None)


def test_ore_indices_never_merge_and_dated_ois_are_read():
    built = market(
        ore(
            *("MM/RATE/USD/0D/1D 0.05", "IR_SWAP/RATE/USD/2D/1D/1Y 0.05", "IR_SWAP/RATE/USD/USD-SOFR/2D/1D/2Y 0.04"),
            *("IR_SWAP/RATE/USD/SOFR/20260618/1D/20260730 0.035", "OI_FUTURE/PRICE/USD/2026-05/XCME:SR1/1M 96"),
            "OI_FUTURE/PRICE/USD/2026-06/XCBT:FF/1M 95",
        )
    )
    assert labels(built) == ["SOFR future May26 1M", "SOFR ois 2026-06-18/2026-07-30", "SOFR ois 2Y"]
    growth = bond(built, date(2026, 6, 18)) / bond(built, date(2026, 7, 30))
    assert growth == pytest.approx(1 + 0.035 * 42 / 360, abs=1e-13)


def test_ore_zero_rates_and_discount_factors():
    lines = ore(
        *("ZERO/RATE/USD/USD-SOFR/A360/1Y 0.04", "ZERO/RATE/USD/LENDING/A365/1Y 0.07"),
        "DISCOUNT/RATE/USD/USD1D/2027-04-15 0.95",
    )
    assert bond(market(lines, kind="zero_rates"), date(2027, 4, 15)) == pytest.approx(np.exp(-0.04 * 365 / 360))
    assert bond(market(lines, kind="discount_factors"), date(2027, 4, 15)) == pytest.approx(0.95)


def test_ore_shifts_go_by_term(tmp_path):
    def price(shift, *lines):
        name = write(tmp_path / "v.txt", ore("SWAPTION/RATE_SLNVOL/EUR/2Y/5Y/ATM 0.2", *lines))
        vols = {"file": name, "type": "shifted_lognormal", "shift": shift}
        quotes = {"asof": "2026-04-15", "conventions": "EUR-ESTR", "curve": {"flat_forward": 0.02}, "swaptions": vols}
        return prices(config(quotes, {"m": MARKET}, {"p": swap("swaption", "atm", 2, 7)})).price["p"]

    assert price(0.01, "SWAPTION/SHIFT/EUR/5Y 0.03", "SWAPTION/SHIFT/EUR/9Y 0.01") == pytest.approx(price(0.03), 5e-5)


def test_a_repeated_ore_key_takes_its_first_value_unless_the_config_says(tmp_path):
    lines = ore("IR_SWAP/RATE/USD/2D/1D/5Y 0.04", "IR_SWAP/RATE/USD/2D/1D/5Y 0.05")
    with notes.collect() as made:
        assert list(market(lines).curve_source.rates) == [0.04]
    assert "conflicting duplicate" in made.warnings[0]
    with pytest.raises(InputError, match="conflicting duplicate"):
        market(lines, duplicates="fail")


def test_ore_caps_on_two_terms_are_not_settled_in_silence():
    keys = ("USD/2Y/1D/0/0/0.04 0.01", "USD/SOFR/2Y/3M/0/0/0.04 0.02", "USD/5Y/3M/0/0/0.04 0.02")
    lines = "".join(f"20260317 CAPFLOOR/RATE_NVOL/{key}\n" for key in keys)
    with notes.collect() as made:
        read = read_vols(files(lines), SwaptionsSpec(file="t", type="normal"), "caps", SOFR)
    assert [quote.value for quote in read] == [0.01] and "those on 1D" in made.warnings[0]
