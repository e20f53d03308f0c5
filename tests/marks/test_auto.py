"""`type: auto`, and the models that a reserve counts."""

import pytest
import yaml

import lmmtool
from tests.helpers import CONFIGS, MARKET, config, dated_market, flat_market, hull_white, lmm, prices, run, swap
from tests.marks.test_barriers import RANGE, note, skewed_market
from tests.marks.test_quoted_prices import SPREADS

SNOWBALL = {"type": "snowball", "initial": 0.04, "margin": 0.04, "floor": 0}
TRADES = {
    "swap": (swap("swap", 0.04), "market"),
    "cap": ({"type": "cap", "strike": 0.04, "end": 3}, "market"),
    "amortiser": (swap("swaption", 0.04, notional=[4, 3, 2, 1]), "market"),
    "range": (note(end=3), "market"),
    "bermudan": (swap(strike=0.04), "quasi_gaussian"),
    "on_lattice": (swap("swaption", 0.04, method="lattice"), "quasi_gaussian"),
    "callable_range": (note(kind="cancellable_swap", end=4), "quasi_gaussian"),
    "spread": (SPREADS["short"], "lmm"),
    "snowball": (note(SNOWBALL, end=3), "lmm"),
    "tarn": (note(RANGE, "tarn", end=3, target=0.07), "lmm"),
    "knock": ({"type": "barrier_cap", "strike": 0.035, "end": 2, "barrier": 0.05, "knock": "up_and_out"}, "lmm"),
}


def grave(study):
    return [(each["code"], each["products"]) for each in study.warning_details if each["gravity"] != "low"]


def test_a_config_without_models_gives_each_trade_its_own_and_stores_them():
    source = config(dated_market("sofr"), products={name: trade for name, (trade, _) in TRADES.items()}, paths=4096)
    study = run(source)
    choices = study.tables["model_choices"].set_index("product")
    assert choices.chosen.to_dict() == {name: model for name, (_, model) in TRADES.items()}
    assert "mean reversion of 3%" in choices.assumed["bermudan"] and "adjusters" in choices.calibration["knock"]
    assert ("correlation_assumed", ["spread"]) in grave(study)
    again = prices(study._results.configs["calibrated"] | {"market": source["market"]})
    assert list(again.price) == pytest.approx(list(study.tables["prices"].price), rel=1e-8)


def test_a_choice_is_the_model_that_it_names_and_owes_nothing_to_other_trades():
    trades = {name: TRADES[name][0] for name in ("callable_range", "bermudan", "cap")}
    stated = {"callable_range": hull_white(mean_reversion=0.01, adjusters=True), "cap": MARKET}
    stated["bermudan"] = hull_white(mean_reversion=0.01, calibrate={"to": ["coterminals"], "strike": "deal"})
    found = prices(config(dated_market("sofr"), products=trades), overrides={"models.auto.mean_reversion": 0.01})
    for name, trade in trades.items():
        assert found.price[name] == prices(config(dated_market("sofr"), {"m": stated[name]}, {name: trade})).price[name]


def test_without_vols_a_swap_is_priced_and_an_option_refused():
    market = {"curve": {"flat_forward": 0.05}}
    assert prices(config(market, products={"s": swap("swap")})).price["s"] == pytest.approx(0, abs=1e-12)
    assert run(config(market, products={"b": swap()}), "check").tables["check"].empty
    with pytest.raises(lmmtool.InputError, match="depends on vols, and the market has none"):
        run(config(market, products={"b": swap()}))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["book", "eur_book"])
def test_the_shipped_books_have_no_grave_warning(name):
    assert "warnings" not in yaml.safe_load((CONFIGS / f"{name}.yaml").read_text())
    study = run(CONFIGS / f"{name}.yaml", "price" if name == "book" else "run", models=["auto"])
    assert grave(study) == []
    assert set(study.tables["price_parameters"].parameter) == {"mean_reversion", "correlation.beta"}


def test_a_reserve_leaves_out_one_factor_for_a_spread():
    models = {"hw": hull_white(), "a": lmm({"type": "constant"}, calibrate={"to": ["coterminals"]})}
    models["b"] = models["a"] | {"correlation": {"type": "exponential", "beta": 0.12}}
    source = config(flat_market(), {key: models[key] for key in ("a", "b", "hw")}, {"s": SPREADS["long"]})
    row = run(source, "reserve").tables["reserve"].iloc[0]
    assert (row.left_out, row.candidates) == ("hw", 2) and row.reserve < 0.1 * row.price


def test_a_reserve_leaves_out_a_model_that_misses_a_callables_coupons(tmp_path):
    models = {"plain": hull_white(), "adjusted": hull_white(adjusters=True)}
    study = run(config(skewed_market(tmp_path), models, {"t": note(kind="cancellable_swap")}), "reserve")
    assert study.tables["reserve"].left_out[0] == "plain"
    assert "without the call" in study.tables["reserve_prices"].reason[0]


@pytest.mark.parametrize("shifts", [(0.01, 0.03), (0.03, 0.01)], ids=str)
def test_an_lmm_reaches_as_low_as_the_quotes_with_the_larger_shift(shifts):
    quotes = ({"flat": 0.0075 / (0.02 + shift), "type": "shifted_lognormal", "shift": shift} for shift in shifts)
    market = {"curve": {"flat_forward": 0.02}, **dict(zip(("caplets", "swaptions"), quotes))}
    study = run(config(market, products={"s": note(SNOWBALL, end=3)}, paths=1024), misses=None)
    model = study._results.configs["calibrated"]["models"]["auto"]["by_product"][0]["model"]
    assert (model["type"], model["displacement"]) == ("lmm", 0.03)
