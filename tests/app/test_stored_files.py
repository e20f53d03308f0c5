"""What users store goes on working. The files in fixtures/version_1 and release_* are never regenerated."""

from pathlib import Path

import pandas as pd
import pytest

import lmmtool
from lmmtool.app.commands import COMMANDS
from lmmtool.app.execution import Loaded, execute
from lmmtool.config.load import read_config
from lmmtool.report.files import result_files
from lmmtool.spec.values import Spec
from tests import catalogue
from tests.config.test_every_key import declared, subclasses
from tests.helpers import config, dated_market, flat_market, hull_white, prices, run, swap

STORED = Path(__file__).parents[1] / "fixtures" / "version_1"
RELEASE_1_2 = STORED.with_name("release_1_2")


def rerun(source, folder):
    """The prices of a config, and those of the calibrated.yaml that it writes."""
    results = execute(Loaded.of(read_config(source, {})), COMMANDS["price"])
    for name, data in result_files(results).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(data)
    return list(results.tables["prices"]["price"]), list(lmmtool.load(folder / "calibrated.yaml").price()["price"])


@pytest.mark.parametrize("name", list(catalogue.models(0.05))[1:])
def test_calibrated_yaml_gives_the_same_prices(name, tmp_path):
    source = config(dated_market(), {"m": catalogue.models(0.05)[name]}, {"b": swap(strike=0.0)}, paths=2048)
    first, second = rerun(source, tmp_path)
    assert second == pytest.approx(first, rel=1e-9)


def test_calibrated_yaml_keeps_each_deals_own_period(tmp_path):
    products = {"b": swap(strike=0.04), "c": {"type": "cap", "end": 3, "strike": 0.04}}
    first, second = rerun(config(dated_market("sofr"), {"m": hull_white()}, products, end="deal"), tmp_path)
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize(
    ("market", "model", "product", "end"),
    [
        (dated_market("sofr"), hull_white(calibrate={"to": ["swaptions"]}), swap(strike=0.04), None),
        (flat_market(), hull_white(), swap("swaption", end=3), "deal"),
    ],
)
def test_calibrated_yaml_has_a_grid_that_reaches_its_trades(market, model, product, end, tmp_path):
    first, second = rerun(config(market, {"m": model}, {"p": product}, end=end), tmp_path)
    assert second == pytest.approx(first, rel=1e-9)


def test_calibrated_yaml_keeps_each_deals_own_calibration(tmp_path):
    model = hull_white(calibrate={"to": ["coterminals"], "strike": "deal"})
    first, second = rerun(config(dated_market(), {"m": model}, {"a": swap(strike=0), "b": swap(strike=0.01)}), tmp_path)
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["config.yaml", "calibrated.yaml"])
def test_version_1_files_give_the_prices_stored_with_them(name):
    stored = pd.read_csv(STORED / "prices.csv").set_index(["model", "product"]).fillna({"std_error": 0.0})
    now = prices(STORED / name, misses=None)
    assert set(stored.columns) <= set(now.columns)
    assert list(now.index) == list(stored.index)
    moved = (now.price - stored.price).abs() > 4 * stored.std_error + 1e-4 * stored.price.abs()
    assert {model for model, _ in now.index[moved]} == (
        {"markov_sabr", "lmm"} if name == "config.yaml" else {"markov_sabr"}
    )
    if name == "config.yaml":
        # The stored abcd shape was left open by its co-terminals: its cap was 2.3% under the quotes' price.
        # Caps are no target of this fit, so it can only come nearer to their quotes.
        for row in (("lmm", "cap"), ("lmm", "floor")):
            assert abs(now.price[row] - now.market_price[row]) < abs(stored.price[row] - now.market_price[row]) / 3
    else:
        # The stored 0.023142 came from a lattice of first order, with vols interpolated too high.
        assert now.price["markov_sabr", "swaption"] == pytest.approx(0.02311, rel=5e-4)


@pytest.mark.parametrize("name", ["config.yaml", "calibrated.yaml"])
def test_files_of_release_1_1_give_the_prices_stored_with_them(name):
    folder = STORED.with_name("release_1_1")
    stored = pd.read_csv(folder / "prices.csv").set_index(["model", "product"]).fillna({"std_error": 0.0})
    now = prices(folder / name)
    assert set(stored.columns) <= set(now.columns)
    assert list(now.index) == list(stored.index)
    moved = (now.price - stored.price).abs() > 4 * stored.std_error + 1e-5 * stored.price.abs()
    refitted = {"american", "cash"} if name == "config.yaml" else set()
    assert {product for _, product in now.index[moved]} - {"TOTAL"} == {"collar", "daily", *refitted}
    # The stored prices read the quotes at expiries that were moved to whole months, by up to four days.
    for row in (("market", "collar"), ("hull_white", "american")):
        assert now.price[row] == pytest.approx(stored.price[row], rel=1e-3)
    # The stored 0.015234 drew each day from the nearest grid date. Each day's digitals in closed form give 0.015198.
    assert now.price["hull_white", "daily"] == pytest.approx(0.015198, abs=0.3e-4)
    if refitted:
        # G2++ took the 1M to 6M quotes for options on rates a year ahead, and priced this one 5% under its own quote.
        assert now.price["g2", "cash"] == pytest.approx(now.market_price["g2", "cash"], rel=0.02)


def test_a_stored_fit_keeps_the_vol_that_it_gave_compounded_rates():
    """At the models' own vols within each period, these caps would be worth over 1% more."""
    folder = STORED.with_name("release_1_1") / "compounded_caps"
    stored, now = pd.read_csv(folder / "prices.csv"), prices(folder / "calibrated.yaml")
    assert list(now.price) == pytest.approx(list(stored.price), rel=3e-4)


@pytest.mark.parametrize("name", ["config.yaml", "calibrated.yaml"])
@pytest.mark.parametrize(
    "part", [*(pytest.param(p, marks=pytest.mark.slow) for p in (".", "models")), "history", "ore_basis"]
)
def test_files_of_release_1_2_give_the_prices_stored_with_them(part, name):
    stored = pd.read_csv(RELEASE_1_2 / part / "prices.csv").set_index(["model", "product"])
    study = run(RELEASE_1_2 / part / name, misses=None)
    assert [miss for miss in study.misses if "unwound yesterday" not in miss] == []  # the trade that is left out
    now = study.tables["prices"].set_index(["model", "product"])
    if name == "calibrated.yaml":  # it has no portfolio, so its totals are of all the products
        now, stored = (table.query("product != 'TOTAL'") for table in (now, stored))
    assert set(stored.columns) <= set(now.columns)
    assert list(now.index) == list(stored.index)
    is_near = (now.price - stored.price).abs() <= 4 * stored.std_error.fillna(0) + 1e-5 * stored.price.abs()
    assert list(now.index[~is_near]) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "command", "options"),
    [
        *((".", command, {"products": ["floored", "eur_swap"]}) for command in ("run", "scenarios", "var")),
        *(("models", command, {"models": ["cev"]}) for command in ("dynamics", "scenarios")),
        *(("history", command, {}) for command in ("exposure", "backtest", "validate")),  # an estimate takes 20 s
        ("ore_basis", "backtest", {}),
    ],
)
def test_the_sections_of_release_1_2_serve_their_commands(part, command, options):
    study = run(RELEASE_1_2 / part / "config.yaml", command, None, **options)
    assert [miss for miss in study.misses if "unwound yesterday" not in miss] == []
    assert len(study.tables[COMMANDS[command].main_table])


def stated_keys(value):
    if isinstance(value, Spec):
        for name in value.model_fields_set:
            yield declared(type(value), name)
            yield from stated_keys(getattr(value, name))
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from stated_keys(each)


def test_every_key_since_release_1_1_is_in_a_stored_config():
    """A key that comes after 1.2 goes into a new folder, fixtures/release_1_3."""
    lines = (RELEASE_1_2 / "keys_of_1_1.txt").read_text().splitlines()[1:]
    known = {(spec, key) for spec, *keys in map(str.split, lines) for key in keys}
    for path in STORED.parent.glob("release_*/**/config.yaml"):
        known.update(stated_keys(read_config(path, {}).config))
    specs = [spec for spec in subclasses(Spec) if spec.__module__.startswith("lmmtool.")]
    assert {declared(spec, key) for spec in specs for key in spec.model_fields} - known == set()


def test_the_public_names_stay():
    assert {"InputError", "ToleranceWarning", "__version__", "load"} <= set(lmmtool.__all__)
