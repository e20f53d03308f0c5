"""A price owes nothing to the other trades and models of its run, to the last digit."""

import random
from datetime import date, timedelta

import pytest

from tests import catalogue
from tests.helpers import MARKET, config, dated_market, flat_market, hull_white, lmm, prices, run, swap
from tests.products.quantlib_market import ASOF, market

VOLS = {key: dated_market("sofr")[key] for key in ("caps", "swaptions", "swaption_smiles")}
FAMILIES = ("lmm", "random_field", "stochastic_abcd", "markov", "markov_libor", "hull_white", "quasi_gaussian_sv")


def mixed_book(rng):
    def life(earliest):
        start = ASOF + timedelta(rng.randrange(earliest, 500))
        return {
            "start": str(start),
            "end": str(date(start.year + rng.randrange(3, 7), start.month, min(start.day, 28))),
        }

    shared, rate = life(30), rng.uniform(0.03, 0.045)
    floater = {"type": "inverse_floater", "strike": 0.08}
    return {
        "swap": swap("swap", rate, **life(-600)) | {"end": "2046-10-05"},
        "european": swap("swaption", rate, **shared),
        "bermudan": swap(strike=rate, **shared),
        "simulated": swap(strike=rate, side="receiver", method="monte_carlo", **shared),
        "seasoned": swap(strike=rate, notice=10, **life(-400)),
        "cap": {"type": "cap", "strike": rate, **life(-400)},
        "barrier": {"type": "barrier_cap", "strike": rate, "barrier": 0.06, "knock": "up_and_out", **shared},
        "cancellable": {
            "type": "cancellable_swap",
            "side": "payer",
            "coupon": floater,
            "method": "monte_carlo",
            **shared,
        },
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_a_price_is_that_of_the_trade_alone_under_its_model_alone(name, tmp_path):
    book, model = mixed_book(random.Random(name)), catalogue.models(0.1)[name]
    other = hull_white(calibrate={"to": ["caplets"]})
    quotes = market(tmp_path, **VOLS)
    together = prices(config(quotes, {"other": other, "m": model}, book, paths=1024), misses=None).loc["m"]
    for product, terms in book.items():
        alone = prices(config(quotes, {"m": model}, {product: terms}, paths=1024), misses=None)
        assert (alone.price[product], alone.std_error[product]) == (
            together.price[product],
            together.std_error[product],
        )


def test_on_the_papers_market_too():
    source = config(flat_market(), {"m": lmm({"type": "abcd"}, calibrate={"to": ["coterminals"]})}, paths=1024) | {
        "tenor": {}
    }
    alone, long = {"e": swap("swaption", start=1.25, end=3.25)}, {"s": swap("swap", end=20)}
    assert prices(source | {"products": alone | long}).price["e"] == prices(source | {"products": alone}).price["e"]


def test_a_flat_curve_does_not_depend_on_the_products():
    quotes = {
        "asof": "2026-03-17",
        "conventions": "USD-SOFR",
        "curve": {"flat_forward": 0.04},
        "caplets": VOLS["caps"] | {"file": None, "flat": 0.01, "unit": None},
    }
    products = {"swap": swap("swap", 0.04, 0, 10), "cap": {"type": "cap", "end": 2, "strike": 0.04}}
    assert prices(config(quotes, {"m": MARKET}, products)).price["swap"] == pytest.approx(0, abs=1e-14)


def test_a_short_european_is_fitted_to_itself(tmp_path):
    product = {"type": "swaption", "side": "payer", "expiry": "3M", "tenor": "1Y", "strike": 0.04}
    models = {"quotes": MARKET, "m": hull_white(calibrate={"to": ["coterminals"], "strike": "deal"})}
    study = run(config(market(tmp_path, **VOLS), models, {"e": product}))
    quoted, fitted = study.tables["prices"]["price"]
    assert fitted == pytest.approx(quoted, rel=1e-7)
    assert not any("not among" in text for text in study.warnings)


def test_a_grid_that_the_config_gives_is_shared_and_warns_of_a_vanilla_that_is_not_fitted(tmp_path):
    products = {"short": swap("swaption", 0.04, 1, 3), "long": swap("swaption", 0.04, 1, 10)}
    study = run(config(market(tmp_path, **VOLS), {"m": hull_white()}, products, period="1Y"))
    assert (study.tables["calibration"]["expiry"] + study.tables["calibration"]["tenor"] == 10).all()
    assert ["'short'" in text for text in study.warnings if "not among" in text] == [True]


@pytest.mark.parametrize("tenor", [{}, {"end": "deal"}])
def test_values_by_period_keep_the_grid_that_they_were_written_for(tenor):
    model = hull_white(volatility=[0.01] * 9, calibrate=None)
    products = {"short": swap(end=5), "long": swap(end=10)} if not tenor else {"long": swap(end=10)}
    source = config(flat_market(), {"list": model, "one": model | {"volatility": 0.01}}, products) | {"tenor": tenor}
    price = prices(source).price
    assert list(price["list"]) == pytest.approx(list(price["one"]), rel=1e-7)


@pytest.mark.parametrize("start", ["2026-08-05", "2024-11-20", "2027-03-30"])
def test_every_quoted_swaption_within_a_broken_dated_grid_is_fitted_at_its_own_dates(start, tmp_path):
    """Quotes that a Hull-White model made give that model back, though none lies on the grid."""
    true, quotes = hull_white(volatility=0.009, calibrate=None), market(tmp_path)
    expiries, tenors = ("6M", "1Y", "2Y", "3Y", "5Y"), ("1Y", "2Y", "3Y", "5Y")
    options = {
        f"{expiry}x{tenor}": {"type": "swaption", "side": "payer", "strike": "atm", "expiry": expiry, "tenor": tenor}
        for expiry in expiries
        for tenor in tenors
    }
    vols = prices(config(quotes | {"swaptions": {"flat": 0.01, "type": "normal"}}, {"m": true}, options)).implied_vol
    path = tmp_path / "matrix.csv"
    rows = (",".join([expiry, *(str(vols[f"{expiry}x{tenor}"]) for tenor in tenors)]) for expiry in expiries)
    path.write_text("\n".join(["expiry," + ",".join(tenors), *rows]))
    how = {"to": ["swaptions"]}
    models = {
        "hw": hull_white(calibrate=how),
        "lmm": lmm({"type": "exponential"}, displacement=0.5, factors=1, calibrate=how | {"exact": "none"}),
    }
    bermudan = {"b": swap(strike=0.04, start=start, end="2036" + start[4:])}
    tables = run(
        config(quotes | {"swaptions": {"file": str(path), "type": "normal"}}, models, bermudan), "calibrate"
    ).tables
    errors = tables["calibration"].groupby("model")["error"]
    assert list(errors.size()) == [20, 20]
    fitted = tables["calibration"].query("model == 'hw'")
    # The 6M quotes can expire before the grid's first event, where bonds are extrapolated.
    assert (fitted["error"].abs() < (fitted["expiry"] < 1) * 4e-5 + 1e-5).all()
    assert errors.apply(lambda own: own.abs().max())["lmm"] < 1e-4
    # From the second year on, where no extrapolated quote enters.
    assert list(
        tables["parameters"].query("model == 'hw' and parameter == 'volatility'")["value"][2:5]
    ) == pytest.approx([0.009] * 3, rel=5e-3)


def test_the_remedy_for_a_grid_that_a_quoted_swaption_lengthens_works():
    def remedies(**calibrate):
        short = swap(strike=0.036, start="2026-06-23", end="2026-12-23", fixed_period="3M")
        source = config(dated_market("sofr"), {"m": hull_white(calibrate=calibrate)}, {"b": short})
        return [text for text in run(source, misses=None).warnings if "To calibrate to its own" in text]

    (said,) = remedies(to=["swaptions", "coterminals"], tenors=[2])
    assert "remove swaptions from calibrate.to" in said
    assert not remedies(to=["coterminals"])
