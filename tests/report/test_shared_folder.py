"""Commands that share a folder add to its totals and its report."""

import json
import re

import pandas as pd
import pytest

from lmmtool.report.output import write_results
from tests.helpers import config, flat_market, hull_white, swap, write
from tests.report.test_page import results_of

SPREAD = {"type": "cms_spread_option", "expiry": 2, "long_tenor": 3, "short_tenor": 1, "strike": 0}


@pytest.fixture
def night(tmp_path):
    write(tmp_path / "moves.csv", "day,curve\na,5bp\nb,-8bp\n")
    trades = {"=b": swap(model="m", notional=1e6, labels={"desk": "a,1"}), "s": SPREAD}
    source = config(flat_market(), {"m": hull_white()}, trades, var={"history": {"file": "moves.csv"}})
    source |= {"scenarios": {"up": {"curve": "10bp"}}}

    source["models"]["other"] = hull_white(mean_reversion=0.2)
    trades["c"] = swap(model="other", notional=1e6)

    def go(*commands, out="out", old=None, **changes):
        for command in commands:
            write_results(
                results_of(tmp_path, source | changes, command, old and source | old), tmp_path / out, with_report=True
            )
        return tmp_path / out

    return go


def measures(folder):
    return set(pd.read_csv(folder / "totals.csv")["measure"])


def tables(folder):
    page = (folder / "report.html").read_text("utf-8").partition("<h2 id='Provenance'")[0]
    return sorted(re.findall("<section>.*?</section>", page))


def test_separate_commands_leave_the_totals_and_the_report_of_one_run(night):
    whole = night("run", out="whole", run={"measures": ["delta", "gamma", "vega", "var", "scenarios"]})
    pieced = night("var", "delta", "scenarios", "vega", "price")
    for name in ("totals.csv", "risk_plans.csv"):
        assert sorted((pieced / name).read_text().splitlines()) == sorted((whole / name).read_text().splitlines())
    # Rows and columns that several commands add come in the order of those commands.
    ours, theirs = (
        [sorted(re.findall("<t[dh][^>]*>([^<]*)", table)) for table in tables(own)] for own in (pieced, whole)
    )
    assert ours == theirs
    assert list(json.loads((pieced / "run.json").read_text())["earlier_commands"]) == [
        "var",
        "delta",
        "scenarios",
        "vega",
    ]


def test_a_command_that_is_run_again_replaces_its_own_rows(night):
    once = sorted((night("delta", "vega") / "totals.csv").read_text().splitlines())
    assert sorted((night("delta") / "totals.csv").read_text().splitlines()) == once


def test_an_earlier_commands_warnings_stay_in_the_report(night):
    folder = night("var", "compare", "bootstrap")
    assert "history_short" in (folder / "report.html").read_text("utf-8")
    assert not any("too few" in text for text in json.loads((folder / "run.json").read_text())["warnings"])


def test_another_config_or_a_changed_file_starts_afresh(night, tmp_path):
    night("delta")
    assert measures(night("vega", market=flat_market(0.04))) == {"price", "vega"}
    assert measures(night("var", "delta", "price")) == {"price", "delta", "gamma"}
    write(tmp_path / "moves.csv", "day,curve\na,6bp\nb,-8bp\n")
    assert measures(night("var")) == {"price"}


@pytest.mark.parametrize("name", ["delta.csv", "totals.csv", "run.json"])
def test_an_edited_file_is_not_trusted(night, name):
    folder = night("delta")
    if name == "run.json":
        write(folder / name, json.loads((folder / name).read_text()) | {"tables": {"delta": 1}, "warning_details": [1]})
    else:
        write(folder / name, (folder / name).read_text().replace("price", "forged").replace("=b", "forged"))
    page = (night("vega") / "report.html").read_text("utf-8")
    assert ("forged" in page, "Vega by expiry" in page) == (False, True)
    assert "forged" not in (folder / "totals.csv").read_text()


def headlines(folder):
    return re.findall("<dt>(.*?)<dd>([^<]*)", (folder / "report.html").read_text("utf-8"))


def test_a_comparison_leaves_the_marked_books_figures_at_the_top(night):
    marked = headlines(night("run"))
    assert headlines(night("compare")) == marked
    assert headlines(night("compare", out="alone"))[0] == marked[0]


def test_a_flag_of_one_command_keeps_the_others_results(night):
    night("vega")
    assert measures(night("delta", risk={"method": "bump"}, solve={"unknown": "strike"})) >= {"vega", "delta"}


def test_the_pnl_and_the_news_outlast_later_commands(night):
    yesterday = {"market": flat_market(0.049), "products": {"c": swap(model="other", notional=1e6)}}
    first = headlines(night("run", old=yesterday))
    page = (night("run", "delta") / "report.html").read_text("utf-8")
    assert headlines(night()) == first
    assert first[1][0] == "P&amp;L since the old config"
    assert "one_factor_spread" in page.partition("New warnings")[2].partition("</section>")[0]
