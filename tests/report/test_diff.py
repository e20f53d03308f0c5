import json

import pytest

from lmmtool.app.tables.columns import LAYOUTS
from lmmtool.report.diff import changes


def folder(path, **values):
    """Each table has a row for each of its values."""
    path.mkdir()
    for name, own in values.items():
        layout = LAYOUTS[name]
        rows = [[str(value) if column in layout.values.split() else "x" for column in layout.columns] for value in own]
        (path / f"{name}.csv").write_text("\n".join(map(",".join, [layout.columns, *rows])))
    (path / "run.json").write_text(json.dumps({"fingerprint": "", "files": {f"{name}.csv": "" for name in values}}))
    return path


@pytest.mark.parametrize(
    "name", ["theta", "explain", "var", "pnl", "reserve", "reserve_prices", "solve", "totals", "book_hedge"]
)
def test_a_table_is_judged_beside_the_prices(tmp_path, name):
    runs = (folder(tmp_path / str(value), prices=[1], **{name: [value]}) for value in (98, 100))
    assert {(own.file, own.relative, own.too_much) for own in changes(*runs, 0.01, 0)[1]} == {
        (f"{name}.csv", 0.02, True)
    }


def test_dust_in_one_part_of_a_change_does_not_count(tmp_path):
    runs = (folder(tmp_path / str(dust), explain=[100, dust]) for dust in (1e-9, 2e-9))
    assert [own.too_much for own in changes(*runs, 1e-6, 0)[1]] == [False]


def test_a_run_without_totals_compares_with_one_that_has_them(tmp_path):
    assert changes(folder(tmp_path / "a", prices=[1]), folder(tmp_path / "b", prices=[1], totals=[1]), 0, 0) == (2, [])
