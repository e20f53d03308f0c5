"""Value at risk of a zero bond, whose change on each day is known."""

import numpy as np
import pandas as pd
import pytest

from lmmtool import InputError
from lmmtool.analytics.history.scenarios import history_of
from lmmtool.analytics.value_at_risk import tail
from lmmtool.config.load import read_config
from lmmtool.pricing.loading import load_book, load_desk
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


def test_a_day_of_weight_three_counts_as_three_days():
    changes, weights = np.array([-5.0, 2.0, -9.0, -1.0, 4.0]), np.array([3, 2, 1, 3, 1])
    assert tail(changes, 0.75, weights / 7) == pytest.approx((5.0, (9 + 1.5 * 5) / 2.5))
    assert tail(changes, 0.6, weights / 7) == pytest.approx(tail(changes.repeat(weights), 0.6)) == (5.0, 6.0)


TENORS = ("1Y", "5Y", "10Y")
DAYS = pd.bdate_range("2026-01-20", "2026-03-17").date
LEVELS = np.round(3.5 + np.random.default_rng(1).normal(0, 0.05, (len(DAYS), 3)).cumsum(axis=0), 3)


def levels(header="Date,1Y,5Y,10Y", spelling="%Y-%m-%d", order=1, mark=","):
    rows = [",".join([day.strftime(spelling), *map(str, row)]) for day, row in zip(DAYS, LEVELS.tolist())]
    return "\n".join([header, *rows[::order]]).replace(",", mark) + "\n"


def changes(folder, text, values="levels", pillars=TENORS, **var):
    """Of a 7Y zero bond, in log price."""
    curve = write(folder / "curve.csv", "time,zero_rate\n" + "".join(f"{tenor},0.03\n" for tenor in pillars))
    history = {"file": write(folder / "h.csv", text), "unit": "percent"} | ({"values": values} if values else {})
    bond = {"z": {"type": "zero_bond", "end": 7}}
    study = run(config({"curve": {"zero_rates": curve}}, {"m": MARKET}, bond, var={"history": history} | var), "var")
    pnl = study.tables["pnl"].select_dtypes(float).iloc[:, 0].to_numpy()
    return np.log1p(pnl / np.exp(-0.21)), {each["code"] for each in study.warning_details} - {"history_short"}


MOVES = np.diff(LEVELS, axis=0) / 100
LOG_CHANGES = -(0.6 * 5 * MOVES[:, 1] + 0.4 * 10 * MOVES[:, 2])
LONG = "date,tenor,rate\n" + "".join(f"{d},{t},{x}\n" for d, row in zip(DAYS, LEVELS) for t, x in zip(TENORS, row))


@pytest.mark.parametrize(
    "text",
    [
        levels(),
        levels("Par yields,,,\nSource: made up,,,\n\nDate,1 Yr,5 Yr,10 Yr", "%m/%d/%Y", -1),
        levels("Day,12M,5 years,10Y (%)", "%d-%b-%Y", mark="\t"),
        levels() + levels().splitlines()[5] + "\n2026-01-24,.,.,.\n",
        LONG,
        "".join(",".join(line.split(",")[::-1]) + "\n" for line in levels().splitlines()),
    ],
    ids=["plain", "titled", "tabs", "repeat and holiday", "long", "dates last"],
)
def test_a_history_of_levels_reads_alike_however_it_is_saved(text, tmp_path):
    assert changes(tmp_path, text)[0] == pytest.approx(LOG_CHANGES, abs=1e-12)


def test_levels_are_never_taken_for_moves(tmp_path):
    with pytest.raises(InputError, match="looks like a level"):
        changes(tmp_path, levels(), None)
    rows = "".join(f"{day},{100 * move[1]:.6f},{100 * move[2]:.6f}\n" for day, move in zip(DAYS[1:], MOVES))
    found, codes = changes(tmp_path, f"Moves\ndate,5Y,10Y\n{rows}Total,1,1\n", None, missing="interpolate")
    assert (found, codes) == (pytest.approx(LOG_CHANGES, abs=1e-12), {"rows_left_out"})


def test_a_pillar_that_the_history_lacks_moves_with_its_neighbours(tmp_path):
    between = pytest.approx(-7 * (0.6 * MOVES[:, 1] + 0.4 * MOVES[:, 2]), abs=1e-12)
    assert changes(tmp_path, levels(), pillars=["7Y"]) == (between, {"history_incomplete"})
    assert changes(tmp_path, levels(), pillars=["7Y"], missing="interpolate") == (between, set())
    assert not changes(tmp_path, levels(), pillars=["1Y", "7Y"], missing="hold")[0].any()


def test_gaps_and_conflicts_are_no_days(tmp_path):
    lines = levels().splitlines(keepends=True)
    found, codes = changes(tmp_path, "".join(lines[:11] + lines[21:]))
    assert (found, codes) == (pytest.approx(np.delete(LOG_CHANGES, range(9, 20)), abs=1e-12), {"history_gaps"})
    holed = "".join([*lines[:4], f"{DAYS[3]},{LEVELS[3, 0]},,{LEVELS[3, 2]}\n", *lines[5:]])
    assert changes(tmp_path, holed)[0] == pytest.approx(np.delete(LOG_CHANGES, [2, 3]), abs=1e-12)
    filled = 5 / 9 * MOVES[2, 0] + 4 / 9 * MOVES[2, 2]
    assert changes(tmp_path, holed, missing="interpolate")[0][2] == pytest.approx(-3 * filled - 4 * MOVES[2, 2])
    with pytest.raises(InputError, match="has other figures than on line 5"):
        changes(tmp_path, levels() + f"{DAYS[3]},1,2,3\n")


@pytest.mark.parametrize(
    "text", [levels("Date,1 Yr,5 Yr,10 Yr", "%m/%d/%Y", -1), levels("Date,USOSFR1,USOSFR5,USOSFR10"), LONG]
)
@pytest.mark.parametrize("kind", ["quotes", "zero_rates"])
def test_the_same_file_gives_a_days_curve(text, kind, tmp_path):
    def quotes(asof):
        source = {"file": write(tmp_path / "h.csv", text), "unit": "percent", "instrument": "ois"}
        market = {"asof": asof, "conventions": "USD-SOFR", "curve": {kind: source}}
        return load_book(read_config(config(market), {})).market.curve_source.rates

    assert quotes(str(DAYS[7])) == pytest.approx(LEVELS[7] / 100)
    with pytest.raises(InputError, match="no row is of 2026-03-18"):
        quotes("2026-03-18")


@pytest.mark.parametrize(
    ("unit", "words"), [("percent", "1Yx5Y are about a hundred times"), ("bp", "5Y are about a hundredth")]
)
def test_rates_in_percent_beside_vols_in_bp_need_their_own_units(unit, words, tmp_path):
    vols = {"file": write(tmp_path / "v.csv", "expiry,5Y\n1Y,90\n"), "type": "normal", "unit": "bp"}
    rows = "".join(f"{day},{rate},{90 + n % 3 / 10}\n" for n, (day, rate) in enumerate(zip(DAYS, LEVELS[:, 1])))

    def days(header):
        history = {"file": write(tmp_path / "h.csv", f"{header}\n{rows}"), "values": "levels", "unit": unit}
        market = {"curve": {"zero_rates": write(tmp_path / "c.csv", "time,zero_rate\n5Y,0.035\n")}, "swaptions": vols}
        source = config(market, {"m": MARKET}, {"z": {"type": "zero_bond", "end": 5}}, var={"history": history})
        return len(run(source, "var").tables["pnl"].iloc[:, 0])

    assert days("Date,5Y (%),1Yx5Y (bp)") >= len(DAYS) - 1
    with pytest.raises(InputError, match=words):
        days("Date,5Y,1Yx5Y")


def test_a_zero_is_no_level_and_a_wrong_unit_or_kind_stops(tmp_path):
    lines = levels().splitlines(keepends=True)
    found, codes = changes(tmp_path, "".join([*lines[:4], f"{DAYS[3]},0,0,0\n", *lines[5:]]))
    assert (found, codes) == (pytest.approx(np.delete(LOG_CHANGES, [2, 3]), abs=1e-12), {"history_gaps"})
    with pytest.raises(InputError, match="a hundredth of the market's"):
        changes(tmp_path, levels("Date,1Y (bp),5Y (bp),10Y (bp)"))
    with pytest.raises(InputError, match="look like moves"):
        changes(tmp_path, "date,5Y\n" + "".join(f"{day},{100 * move:.4f}\n" for day, move in zip(DAYS, MOVES[:, 1])))
    assert changes(tmp_path, "".join([lines[0], *lines[1::5]]))[1] == {"history_gaps"}


def test_a_long_history_is_read_for_the_markets_currency_and_curve(tmp_path):
    def days(*series):
        rows = "".join(f"{day},5Y,{3 + n * step}%,{name}\n" for name, step in series for n, day in enumerate(DAYS[:3]))
        var = {"history": {"file": write(tmp_path / "h.csv", f"date,tenor,rate,ccy,curve\n{rows}"), "values": "levels"}}
        curve = {"zero_rates": write(tmp_path / "z.csv", "tenor,zero_rate\n5Y,0.03\n")}
        market = {"asof": "2026-03-17", "conventions": "USD-SOFR", "curve": curve}
        return [
            list(day.by_currency["USD"].quotes.values())
            for day in history_of(load_desk(read_config(config(market, var=var), {})))
        ]

    assert days(("EUR,ESTR", 0.5), ("USD,USD-SOFR", 0.25)) == [[pytest.approx(0.0025)]] * 2
    for other, message in (("EUR,ESTR", "no row is in USD"), ("USD,ESTR", "no quote 'ESTR 5Y'")):
        with pytest.raises(InputError, match=message):
            days((other, 0.5))
