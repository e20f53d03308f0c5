import ast
import re

import pytest

from lmmtool import InputError
from lmmtool.base import notes
from lmmtool.base.codes import CODES
from lmmtool.base.digest import acknowledged_line, miss_lines, reviewed, warning_lines
from tests.helpers import ROOT, config, flat_market, hull_white, run, swap

SPREAD = {"type": "cms_spread_option", "expiry": 2, "long_tenor": 3, "short_tenor": 1, "strike": 0}


def test_each_code_is_one_line_and_the_gravest_comes_first():
    with notes.collect() as made:
        notes.warn("paths_rounded", "rounded.", "Round.")
        for n in range(6):
            with notes.prefixed(notes.product(f"p{n}")):
                notes.warn("stub_joined", "a stub.", "Keep it.")
                notes.warn("price_off_quotes", f"off by {n % 5}.", "Fit it.", amount=-1000 * (n % 5))
    assert warning_lines(made) == [
        "the product 'p4': off by 4. Fit it. This is the largest of 6 in run.json, for the products 'p4', 'p3', 'p2', "
        "'p1' and 2 more. [price_off_quotes, size 4,000]",
        "the products 'p0', 'p1', 'p2', 'p3' and 2 more: a stub. Keep it. [stub_joined]",
        "rounded. Round. [paths_rounded]",
    ]
    assert len(made.warnings) == 13


def test_warnings_about_one_file_share_a_line_and_a_remedy():
    with notes.collect() as made, notes.prefixed("a.csv: "):
        for text in ("one.", "two.", "three.", "four.", "four."):
            notes.warn("rows_left_out", text, "Mend.")
    assert warning_lines(made) == ["a.csv: one. two. three. Mend. run.json has 1 more like these. [rows_left_out]"]
    assert made.warnings[-1] == "a.csv: four. Mend."


def test_misses_share_a_line_only_if_they_read_alike():
    with notes.collect() as made:
        for name, text in (("a", "by 1."), ("b", "by 2."), ("c", "by 1.")):
            with notes.prefixed(notes.model(name)):
                notes.miss(text)
    assert miss_lines(made) == ["models 'a', 'c': by 1.", "model 'b': by 2."]


def night(trades, size, rows):
    with notes.collect() as made:
        for name in trades:
            with notes.prefixed(notes.product(name)):
                notes.warn("price_off_quotes", f"off by {size}.", "Fit it.")
        for line, row in enumerate(rows, size):
            notes.warn("rows_left_out", f"curve{size}.csv, line {line}: left out '{row} 3.{size}%'.", "Mend.")
    return made


def test_a_warning_is_new_by_its_code_and_trade_and_not_by_its_figures():
    made = reviewed(night("abc", 2, ["5Y", "7Y"]), {"price_off_quotes": ["b"]}, night("a", 1, ["5Y"]))
    assert [note.status for note in made.entries] == ["open", "acknowledged", "new", "open", "new"]
    assert [line.split(":")[:2] for line in warning_lines(made)][:3] == [
        ["New", " the product 'c'"],
        ["New", " curve2.csv, line 3"],
        ["the product 'a'", " off by 2. Fit it. [price_off_quotes]"],
    ]
    assert acknowledged_line(made) == "Acknowledged warnings, not shown: price_off_quotes 1."


def test_a_study_gives_one_line_for_all_models_and_products_and_scenarios_do_not_repeat_it():
    book = {"s": SPREAD, "t": SPREAD, "b": swap()}
    source = config(flat_market(), dict.fromkeys("mn", hull_white()), book, scenarios={"up": {"curve": 0.001}})
    study = run(source, "scenarios")
    assert study.warnings[0].startswith("models 'm', 'n': the products 's', 't': the model has one factor")
    assert sum("one factor" in text for text in study.warnings) == 1
    assert sum("one factor" in text for text in study.all_warnings) == 4


@pytest.mark.parametrize(("trades", "left"), [("all", []), (["s", "t"], []), (["s", "gone"], ["t"]), ("t", ["s"])])
def test_a_config_acknowledges_a_code_for_all_trades_or_some(trades, left):
    source = config(flat_market(), {"m": hull_white()}, {"s": SPREAD, "t": SPREAD})
    study = run(source | {"warnings": {"acknowledge": {"one_factor_spread": trades}}})
    assert re.findall(r"the product '(\w)'.*one_factor_spread", "\n".join(study.warnings)) == left
    assert sum("one factor" in text for text in study.all_warnings) == 2


def test_an_unknown_code_is_refused_with_the_nearest():
    with pytest.raises(InputError, match=r"warnings\.acknowledge.*Did you mean 'stub_joined'"):
        run(config(flat_market(), warnings={"acknowledge": {"stub_joind": "all"}}))


@pytest.mark.slow
def test_the_source_the_catalogue_and_the_manual_have_the_same_codes():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "lmmtool").rglob("*.py"))
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    firsts = [call.args[0] for call in calls if ast.unparse(call.func) in ("notes.warn", "_warn_of_extrapolation")]
    used = {node.value for first in firsts for node in ast.walk(first) if isinstance(node, ast.Constant)}
    row = r"^\| `(\w+)` \| (low|medium|high) \| \S[^|]* \| \S[^|]* \|$"  # with its meaning, and what to do
    listed = re.findall(row, (ROOT / "docs/warnings.md").read_text("utf-8"), re.M)
    assert used == set(CODES)
    assert sorted(listed) == sorted((code, gravity.name.lower()) for code, gravity in CODES.items())


def test_the_same_fault_in_another_file_is_new():
    def gaps(*files):
        with notes.collect() as made:
            for file in files:
                notes.warn("vol_gaps", f"{file}: 1 gap is interpolated.", "Fill it.")
        return made

    made = reviewed(gaps("0318/swaptions_18.csv", "0318/caps_18.csv"), {}, gaps("0317/swaptions_17.csv"))
    assert [note.status for note in made.entries] == ["open", "new"]
