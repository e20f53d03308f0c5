"""`import`: random set-ups against the prices of ORE 1.8.17, and its account of what it cannot carry over."""

import csv
import json
import re

import pytest
import yaml

from lmmtool import InputError
from lmmtool.cli.ore_import import run_import
from tests.helpers import command_line, run
from tests.readers.ore_setups import SEEDS, VALUES, write_setup
from tests.readers.ore_setups.trades import NOTIONAL
from tests.readers.ore_setups.xml import element, fields, parameters, record

STORED = list(csv.DictReader(VALUES.read_text().splitlines()[1:]))
BASIS_POINT, SMALL, MIXED = 1e-4 * NOTIONAL, 0, 2  # the seeds of one currency, and of euros with another


def stored(seed, column="npv"):
    return {row["trade"]: float(row[column]) for row in STORED if row["seed"] == str(seed)}


def imported(path):
    """The account's rows. The config is beside the set-up."""
    run_import(path, path.parent / "config", quiet=True, as_json=False)
    return list(csv.DictReader((path.parent / "config/import.csv").read_text().splitlines()))


def priced(folder, misses=False):
    return run(folder / "config/config.yaml", misses=misses).tables


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), count=1, flags=re.DOTALL)
    assert count == 1
    path.write_text(text)


def reasons(rows, outcome):
    return "\n".join(f"{row['name']}: {row['reason']}" for row in rows if row["outcome"] == outcome)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_set_up_has_ore_s_prices(seed, tmp_path):
    assert not reasons(imported(write_setup(seed, tmp_path)), "left out")
    found = priced(tmp_path)["prices"].set_index("product")["price"].to_dict()
    total, expected = found.pop("TOTAL"), stored(seed)
    assert found == pytest.approx(expected, abs=0.5 * BASIS_POINT)
    # ORE brings a spot back to today, over up to four days at a gap in rates of up to 5%.
    converted = stored(seed, "base_npv").values()
    assert total == pytest.approx(sum(converted), abs=4 / 365 * 0.05 * sum(map(abs, converted)))


@pytest.mark.slow
def test_the_command_writes_a_config_that_runs_and_spares_an_edit(tmp_path):
    path, out = write_setup(SMALL, tmp_path), tmp_path / "config"
    done = command_line("import", path, "--out", out, "--json")
    assert (done.returncode, set(json.loads(done.stdout)["carried"])) == (0, set(stored(SMALL)))
    assert command_line("import", path, "--out", out).stdout.count("Trades carried over: 7,") == 1
    assert command_line("delta", out / "config.yaml", "--out", tmp_path / "risk", "--no-report").returncode == 0
    (out / "config.yaml").write_text(mine := (out / "config.yaml").read_text() + "# mine\n")
    done = command_line("import", path, "--out", out)
    assert (done.returncode, "has been edited" in done.stderr, (out / "config.yaml").read_text()) == (2, True, mine)


@pytest.mark.parametrize(
    ("file", "pattern", "new", "cause"),
    [
        ("ore.xml", "curves.xml", "lost.xml", "lost.xml"),
        ("ore.xml", 'name="asofDate"', 'name="date"', "has no asofDate"),
        ("ore.xml", r"(asofDate..)\d+", r"\g<1>1999", "no quotes of 1999"),
        ("conventions.xml", "</OIS>", "", "conventions.xml, line"),
        ("market.txt", r"[^\n]*/1D/5Y[^\n]*\n", "", "the market data has no IR_SWAP"),
        ("today.xml", "<DiscountingCurve .*?</DiscountingCurve>", "", "no discount curve"),
        ("curves.xml", "<Type>OIS", "<Type>BMA Basis Swap", "builds no curve from a BMA"),
    ],
)
def test_a_set_up_that_gives_no_trade_is_one_error_and_writes_nothing(file, pattern, new, cause, tmp_path):
    path = write_setup(SMALL, tmp_path)
    edit(tmp_path / file, pattern, new)
    with pytest.raises(InputError, match=cause):
        imported(path)
    assert not (tmp_path / "config").exists()


@pytest.mark.slow
def test_a_curve_that_cannot_be_built_costs_only_its_trades(tmp_path):
    path = write_setup(MIXED, tmp_path)
    edit(tmp_path / "market.txt", r"[^\n]*MM/RATE/EUR/2D/6M[^\n]*\n", "")
    assert "EUR_fra_12: the curve curve-EUR-EURIBOR-6M: the market data has no MM/" in reasons(
        imported(path), "left out"
    )
    tables, expected = priced(tmp_path, misses=True), stored(MIXED)
    found = tables["prices"].set_index("product")["price"].drop("TOTAL").to_dict()
    assert found.keys() | set(tables["rejected"]["product"]) == expected.keys()
    assert {name for name in expected if not name.startswith("EUR")} < found.keys()
    assert found == pytest.approx({name: expected[name] for name in found}, abs=0.5 * BASIS_POINT)


@pytest.mark.slow
def test_a_premium_in_another_currency_and_a_matured_bond_cost_no_other_trade(tmp_path):
    path, book = write_setup(MIXED, tmp_path), tmp_path / "book.xml"
    other = next(name[:3] for name in stored(MIXED) if not name.startswith("EUR"))
    premium = f"<Amount>1</Amount><Currency>{other}</Currency><PayDate>2030-01-02</PayDate>"
    edit(book, "<OptionData>", f"<OptionData><Premiums><Premium>{premium}</Premium></Premiums>")
    edit(book, r"(EUR_bond.*?<EndDate>)[\d-]+", rf"\g<1>{(tmp_path / 'market.txt').read_text()[:10]}")
    assert [row["name"] for row in imported(path) if row["outcome"] == "left out"] == ["EUR_european_3"]
    assert priced(tmp_path, misses=True)["prices"].set_index("product")["price"]["EUR_bond_5"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "pattern", "new", "reason"),
    [
        ("curves.xml", r"<InterpolationMethod>\w+", "<InterpolationMethod>Hermite", "where ORE takes Hermite"),
        ("curves.xml", "<Extrapolation>Flat", "<Extrapolation>Linear", "<Extrapolation> is Linear"),
        ("curves.xml", "(<SwaptionVolatility>.*?<DayCounter>)A365", r"\1A360", "and in ORE A360"),
        ("conventions.xml", "</OIS>", "<Novel>1</Novel></OIS>", "<Novel> of the convention"),
        ("engines.xml", '"nx">30', '"nx">5', "ORE's grid is coarse"),
        ("ore.xml", "</Setup>", '<Parameter name="includeTodaysCashFlows">Y</Parameter></Setup>', "due today"),
        ("fixings.txt", "^", "{asof} EUR-EURIBOR-3M 0.09\n", "in ORE on today's fixing"),
    ],
)
def test_what_may_change_a_price_is_named(file, pattern, new, reason, tmp_path):
    path = write_setup(MIXED, tmp_path)
    assert reason not in reasons(imported(path), "may differ")
    edit(tmp_path / file, pattern, new.format(asof=(tmp_path / "market.txt").read_text()[:10]))
    assert reason in reasons(imported(path), "may differ")


def with_netting(tmp_path, **terms):
    path = write_setup(MIXED, tmp_path)
    edit(path, "<Setup>", "<Setup>" + parameters(csaFile="netting.xml"))
    book = (tmp_path / "book.xml").read_text()
    (tmp_path / "book.xml").write_text(book.replace("<NettingSetId>A<", "<NettingSetId>ONE<", 1))
    own = record("NettingSet", record("CSADetails", **terms), NettingSetId="ONE", ActiveCSAFlag=True)
    (tmp_path / "netting.xml").write_text(
        element("NettingSetDefinitions", own, record("NettingSet", NettingSetId="A", ActiveCSAFlag=False))
    )
    notes = reasons(imported(path), "note")
    return yaml.safe_load((tmp_path / "config/config.yaml").read_text()), notes


@pytest.mark.slow
def test_netting_definitions_become_collateral_in_the_trades_currency(tmp_path):
    write_setup(MIXED, tmp_path)
    other, spot = re.search(r"FX/RATE/(\w+)/EUR (\S+)", (tmp_path / "market.txt").read_text()).groups()
    terms = {"Bilateral": "CallOnly", "CSACurrency": other, "ThresholdReceive": 1000, "MarginPeriodOfRisk": "3W"}
    terms |= {"MinimumTransferAmountReceive": 100, "IndependentAmount": fields(IndependentAmountHeld=-10)}
    config, notes = with_netting(tmp_path, **terms)
    sizes = {"their_threshold": 1000, "minimum_transfer": 100, "independent_amount": -10}
    expected = {key: round(size * float(spot), 2) for key, size in sizes.items()}
    expected |= {"own_threshold": "infinite", "margin_period": 15}
    assert config["exposure"]["netting_sets"] == {"ONE": {"collateral": expected}, "A": {}}
    assert "ONE: its two minimum transfers differ" in notes and "A: it has trades in several currencies" in notes
    model = {"type": "quasi_gaussian", "mean_reversion": 0, "skew": 0, "volatility": 0.01}
    overrides = {"models.m": model, "simulation.paths": 1024}
    xva = run(tmp_path / "config/config.yaml", "exposure", True, overrides=overrides, models=["m"]).tables["xva"]
    assert xva[["netting_set", "counterparty"]].to_numpy().tolist() == [["ONE", "A"]]


@pytest.mark.slow
def test_a_faulty_netting_definition_costs_no_price(tmp_path):
    config, notes = with_netting(tmp_path, ThresholdPay=-1)
    assert "ONE" not in config["exposure"]["netting_sets"] and "its collateral is left out: netting.xml" in notes
