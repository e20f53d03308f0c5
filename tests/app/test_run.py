"""`run`: the separate commands' numbers, from one calibration."""

import json
from collections import Counter

import pandas as pd
import pytest

import lmmtool
from lmmtool.models import registry
from lmmtool.pricing import sensitivities
from tests.helpers import MARKET, command_line, config, desk_market, flat_market, hull_white, lmm, run, swap, write

SPREAD = {"type": "cms_spread_option", "expiry": 2, "long_tenor": 3, "short_tenor": 1, "strike": 0, "notional": 1e6}
FITTED = lmm({"type": "piecewise"}, displacement=0.1, factors=2, calibrate={"to": ["coterminals"]})


def marked_book(**more):
    terms = {"strike": 0.038, "start": "2027-04-14", "end": "2031-04-14", "notional": 1e6}
    trades = {
        "on_lattice": swap(**terms, model="hw", labels={"desk": "a"}),
        "on_paths": swap(**terms, side="receiver", model="lmm", labels={"desk": "b"}),
        "quoted": swap("swaption", **terms, model="quotes", labels={"desk": "b"}),
        "linear": swap("swap", **terms, labels={"desk": "a"}),
    }
    return config(desk_market(), {"hw": hull_white(), "lmm": FITTED, "quotes": MARKET}, trades, paths=2048, **more)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    moves = write(tmp_path_factory.mktemp("history") / "moves.csv", "day,curve,vols\na,5,1\nb,-8,2\n")
    old = marked_book(var={"history": {"file": moves, "unit": "bp"}, "confidence": 0.5})
    new = old | {"market": old["market"] | {"swaptions": {"flat": 0.009, "type": "normal"}}}
    study = lmmtool.load(new)
    study.run(lmmtool.load(old))
    return old, new, study


@pytest.mark.slow
@pytest.mark.parametrize("command", ["price", "delta", "vega", "theta", "hedge", "events", "var", "explain"])
def test_it_gives_each_commands_tables(night, command):
    old, new, whole = night
    alone = lmmtool.load(new)
    getattr(alone, command)(*[lmmtool.load(old)] * (command == "explain"))
    for name, table in alone.tables.items():
        found = whole.tables[name]
        if key := {"totals": "measure", "risk_plans": "greek"}.get(name):
            found, table = (own[own[key].isin(table[key])].sort_values(key, kind="stable") for own in (found, table))
        if command == "hedge":  # it has no gamma, whose prices measure a delta's numerical error
            found, table = (own.drop(columns=["numerical_error", "reason"], errors="ignore") for own in (found, table))
        pd.testing.assert_frame_equal(
            found.reset_index(drop=True).dropna(axis=1, how="all"),
            table.reset_index(drop=True).dropna(axis=1, how="all"),
            rtol=1e-9,
            atol=1e-7,
            obj=name,
        )


def test_each_model_is_calibrated_once_and_each_trade_has_one_adjoint_pass(monkeypatch):
    calls = Counter()

    def counted(module, name, key):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: calls.update([key(*arguments)]) or real(*arguments))

    counted(registry, "calibrate", lambda spec, setting: spec.type)
    counted(sensitivities, "adjoint_change", lambda valued, n, *_: valued.job.trades[n].name)
    source = marked_book(run={"measures": ["delta", "gamma", "vega"]})
    run(source, "run", products=["on_lattice", "on_paths"], threads=1)
    assert calls == {"quasi_gaussian": 1, "lmm": 1, "on_lattice": 1, "on_paths": 1}


def test_each_greek_says_how_it_was_computed_and_why(night):
    plans = night[2].tables["risk_plans"].set_index(["greek", "product"])
    assert plans.loc["vega", "method"].to_dict() == {
        "on_lattice": "adjoint",
        "on_paths": "adjoint",
        "quoted": "formula",
        "linear": "formula",
    }
    assert plans.loc[("vega", "on_paths"), "reason"].startswith("the simulation has an adjoint; its numerical error")
    assert list(plans.loc[("gamma", "on_paths"), ["bump", "unit", "sides"]]) == [25, "bp", "both"]
    assert set(plans.loc["theta", "method"]) == {"revaluation"}
    bumped = run(marked_book(risk={"method": "bump"}), "delta", products=["on_lattice"]).tables["risk_plans"]
    assert list(bumped.loc[0, ["greek", "method", "sides", "reason"]]) == [
        "delta",
        "bump",
        "both",
        "risk.method is bump",
    ]


@pytest.mark.parametrize(
    ("measures", "present", "absent"),
    [
        ("vega", "vega", "delta gamma theta hedge"),
        (["gamma", "cashflows", "reserve"], "gamma cashflows reserve", "delta"),
    ],
)
def test_a_config_chooses_the_measures(measures, present, absent):
    tables = run(marked_book(run={"measures": measures}), "run", products=["on_lattice"]).tables
    assert {"prices", *present.split()} <= tables.keys()
    assert not set(absent.split()) & tables.keys()


def test_a_measure_that_cannot_be_taken_is_named():
    source = config(flat_market(), {"m": hull_white()}, {"b": swap()})
    study = run(source, "run")
    assert ("hedge" in study.tables, "theta" in study.tables) == (True, False)
    assert study.warnings[-1].startswith("there is no theta and there are no events, since the market has no dates.")
    assert "--previous" in run(source | {"run": {"measures": "explain"}}, "run").warnings[-1]
    with pytest.raises(lmmtool.InputError, match="theta needs dates"):
        run(source | {"run": {"measures": "theta"}}, "run")


def test_what_is_new_since_yesterday_comes_first(tmp_path):
    both = {"kept": SPREAD, "amended": swap(), "note": {"type": "zero_bond", "end": 1}}
    old = config(flat_market(), {"m": hull_white()}, both | {"gone": SPREAD})
    new = old | {"products": both | {"amended": swap(strike=0.06), "added": SPREAD}}
    paths = [write(tmp_path / f"{name}.yaml", source) for name, source in (("new", new), ("old", old))]
    done = command_line("run", paths[0], "--previous", paths[1], "--out", tmp_path / "out", "-q")
    assert done.returncode == 0, done.stderr
    assert done.stderr.splitlines()[0].startswith("warning: New: model 'm': the product 'added': the model has one")
    details = json.loads((tmp_path / "out/run.json").read_text())["warning_details"]
    spreads = {own["products"][0]: own for own in details if own["code"] == "one_factor_spread"}
    assert {name: own["status"] for name, own in spreads.items()} == {"kept": "open", "added": "new", "gone": "open"}
    assert [name for name, own in spreads.items() if "in the old config" in own["about"]] == ["gone"]
    changes = (tmp_path / "out/trade_changes.csv").read_text().splitlines()
    assert changes[1:] == ["amended,amended,strike,", "added,new,,", "gone,removed,,"]


@pytest.mark.slow
def test_the_same_night_again_has_nothing_new(night):
    study = lmmtool.load(night[1], products=["on_paths"])
    study.run(lmmtool.load(night[1]))
    assert {own["status"] for own in study.warning_details} == {"open"}
    assert not len(study.tables["trade_changes"])


def test_only_run_takes_a_previous_day(tmp_path):
    path = write(tmp_path / "job.yaml", marked_book())
    done = command_line("price", path, "--previous", path, "--out", tmp_path / "out")
    assert (done.returncode, "--previous belongs to run" in done.stderr) == (2, True)


def test_a_measure_that_fails_costs_only_itself(tmp_path):
    history = {"file": write(tmp_path / "moves.csv", "day,vols\na,-400\n"), "unit": "bp"}
    study = run(marked_book(var={"history": history}), "run", misses=True, products=["on_lattice"])
    assert ("theta" in study.tables, len(study.tables["var"])) == (True, 0)
    assert "the measure 'var' is left out" in study.misses[-1]
