"""docs/keys.md is current and complete, and says what a config does."""

import re

import pytest

from lmmtool import InputError
from lmmtool.config.load import read_config
from lmmtool.config.reference import HEADINGS, listed_keys, page
from lmmtool.config.schema import json_schema, spec_classes
from tests.helpers import ROOT

STORED = (ROOT / "docs" / "keys.md").read_text("utf-8")


def row(heading, key):
    """Its type, default and meaning."""
    table = STORED.partition(f"\n### {heading}\n")[2].partition("\n#")[0]
    return re.search(rf"^\| `{key}` \| (.*) \|$", table, re.M)[1].split(" | ")


def test_the_page_is_current():
    assert page() == STORED, "run: python -m lmmtool.config.reference > docs/keys.md"


def test_every_key_has_a_meaning_in_the_json_schema():
    schema = json_schema()
    parts = schema["$defs"] | {"Config": schema}
    keys = [(name, key, own) for name, part in parts.items() for key, own in part["properties"].items()]
    assert [(name, key) for name, key, own in keys if not own.get("description", "").endswith(".")] == []


def test_every_key_of_the_json_schema_is_on_the_page():
    names = {"Config", *json_schema()["$defs"]}
    specs = [spec for spec in spec_classes() if spec.__name__ in names and spec.__module__.startswith("lmmtool")]
    assert {spec.__name__ for spec in specs if spec in HEADINGS} == names
    for spec in specs:
        listed = {key for base in spec.__mro__ if base in HEADINGS for key in listed_keys(base)}
        assert listed - {"type"} == spec.model_fields.keys() - {"type"}


def test_the_pages_links_each_find_one_heading():
    anchors = [re.sub(r"[`,]", "", line).lower().replace(" ", "-") for line in re.findall(r"^#+ (.*)", STORED, re.M)]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\(#(.*?)\)", STORED)) <= set(anchors)


def test_a_key_that_many_products_share_stands_once():
    assert [STORED.count(f"\n| `{key}` |") for key in ("trade_date", "lookback", "notice", "exercise")] == [1] * 4


def test_required_fitted_and_derived_defaults_are_told_apart():
    assert row("`market`", "curve")[1] == "required"
    assert row("Model `g2`", "sigma")[1] == "fitted"
    assert row("`funding`", "lending")[1] == "`borrowing`"
    assert row("`var`", "method")[:2] == ["`revaluation` or `greeks`", "`revaluation`"]


@pytest.mark.parametrize(("section", "key"), [("simulation", "paths"), ("risk", "horizon"), ("events", "days")])
def test_the_stated_default_and_limits_are_those_that_a_config_meets(section, key):
    def read(**overrides):
        source = {"version": 1, "market": {"curve": {"flat_forward": "3%"}}, section: overrides}
        return getattr(getattr(read_config(source, {}).config, section), key)

    kind, default, _ = row(f"`{section}`", key)
    low, high = (int(end.replace(",", "")) for end in re.fullmatch(r"integer \((\S+) to (\S+)\)", kind).groups())
    assert (read(), read(**{key: low}), read(**{key: high})) == (int(default.strip("`")), low, high)
    for beyond in (low - 1, high + 1):
        with pytest.raises(InputError, match="out of range"):
            read(**{key: beyond})
