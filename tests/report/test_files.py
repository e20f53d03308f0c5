from datetime import date

import yaml
from hypothesis import example, given
from hypothesis import strategies as st

from lmmtool.app.results import Column, store
from lmmtool.report.files import csv_bytes
from lmmtool.report.yaml_bytes import yaml_bytes

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
SCALARS = NUMBERS | st.integers() | st.booleans() | st.none() | st.text(st.characters(codec="utf-8"), max_size=12)


@given(st.lists(NUMBERS | st.none()))
@example([])
@example([None])
@example([digits * 10.0**power for power in range(-12, 19) for digits in (1, -1.25)])
def test_a_column_of_numbers_is_written_as_python_writes_them(values):
    cells = ["" if value is None else repr(value) for value in values]
    assert csv_bytes({"price": Column(float, values)}).decode() == "\n".join(["price", *cells, ""])


@given(st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text("ab1 :-", max_size=4), inner)))
@example(["12", "1.5", "1_0", "2026-03-17", date(2026, 3, 17), "no", "Null", "", "-", 1e-5, 1e16, 1, 1.0, True])
def test_yaml_reads_back_with_the_same_types(data):
    back = yaml.safe_load(yaml_bytes({"data": data}))
    assert repr(back).replace("-0.0", "0.0") == repr({"data": data}).replace("-0.0", "0.0")


def test_only_collections_of_bare_scalars_go_on_one_line():
    text = yaml_bytes({"hw": {"type": "g2", "volatility": [0.01, 0.02]}, "names": ["a b"]})
    assert text == b'hw:\n  type: g2\n  volatility: [0.01, 0.02]\nnames:\n- "a b"\n'


def test_a_column_of_money_that_begins_with_a_whole_number_is_not_cut():
    rows = [{"scenario": "a", "model": "m", "change": change} for change in (0, -1.5)]
    assert store({"pnl": [row | {"currency": None} for row in rows]}, ())["pnl"]["change"].values == [0.0, -1.5]
