import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmmtool import InputError
from lmmtool.config.load import parse_override, read_config
from lmmtool.config.schema import json_schema
from tests.helpers import CONFIGS, write

TEXT = """version: 1
market:
  curve: {flat_forward: 5%}
models:
  no: &lmm {type: lmm, volatility: {type: constant, sigma: 20%}, factors: 1}
  twin: {<<: *lmm, displacement: 1e-2}
products:
  010: {type: cap, end: 5Y, strike: 300bp, notional: 1_000_000}
"""


def test_names_stay_text_and_numbers_are_read_by_their_key(tmp_path):
    config = read_config(write(tmp_path / "a.yaml", TEXT), {}).config
    assert list(config.models) == ["no", "twin"]
    assert config.models["twin"].displacement == 0.01
    assert (config.products["010"].strike, config.products["010"].notional) == (0.03, 1e6)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("notional", "notionl", ["line 8", "notionl", "'notional'"]),
        ("sigma: 20%", "sigm: 20%", ["line 5", "models.no.volatility.sigm", "'sigma'"]),
        ("type: cap", "type: capp", ["line 8", "'cap'"]),
        ("end: 5Y,", "end: 5Y, end: 6Y,", ["line 8", "repeated"]),
        ("end: 5Y,", "", ["line 8", "'end' is missing"]),
        ("300bp", "3", ["line 8", "out of range", "3%"]),
        ("300bp", "at the money", ["line 8", "not a number"]),
        ("version: 1", "version: 2", ["line 1", "version 1"]),
        ("  curve", "\tcurve", ["line 3", "spaces"]),
        ("{flat_forward: 5%}", "{}", ["line 3", "one source"]),
        ("factors: 1", "factors: 2", ["line 5", "correlation is missing"]),
    ],
)
def test_an_error_names_file_line_cause_and_remedy(tmp_path, old, new, words):
    with pytest.raises(InputError) as error:
        read_config(write(tmp_path / "a.yaml", TEXT.replace(old, new)), {})
    assert all(word in str(error.value) for word in ["a.yaml", *words]), error.value


def test_an_override_changes_one_place_only(tmp_path):
    path = write(tmp_path / "a.yaml", TEXT)
    models = read_config(path, dict([parse_override("models.no.volatility.sigma=30%")])).config.models
    assert (models["no"].volatility.sigma, models["twin"].volatility.sigma) == (0.3, 0.2)
    assert {
        model.displacement for model in read_config(path, {"models.*.displacement": "2%"}).config.models.values()
    } == {0.02}
    with pytest.raises(InputError, match="'twin'"):
        read_config(path, {"models.twn.factors": 2})


@pytest.mark.slow
def test_the_schema_is_json_and_closed():
    schema = json.loads(json.dumps(json_schema()))
    assert schema["required"] == ["version"] and [each["required"] for each in schema["oneOf"]] == [
        ["market"],
        ["markets"],
    ]
    assert all(part["additionalProperties"] is False for part in schema["$defs"].values())
    described = {
        own["description"]
        for part in schema["$defs"].values()
        for own in part["properties"].values()
        if "description" in own
    }
    assert len(described) > 20


EXAMPLES = [path.read_text() for path in sorted(CONFIGS.glob("*.yaml"))]


@given(
    st.sampled_from(EXAMPLES),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 9), st.text("{}[]:,-&*!%\"'\n 01.aY<", max_size=4) | st.text(max_size=2)
        ),
        max_size=3,
    ),
)
def test_a_damaged_config_raises_nothing_but_our_own_error(tmp_path_factory, text, edits):
    for place, length, insert in edits:
        start = int(place * len(text))
        text = text[:start] + insert + text[start + length :]
    with contextlib.suppress(InputError):
        assert read_config(write(tmp_path_factory.getbasetemp() / "damaged.yaml", text), {}).config.version == 1
