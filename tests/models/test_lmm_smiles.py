import numpy as np
import pytest

from lmmtool.numerics.black import LOGNORMAL
from lmmtool.numerics.sabr import Sabr
from tests.helpers import ABCD, CONFIGS, EXPONENTIAL, agree, config, flat_market, lmm, prices, run, swap, write

CURVE = {"curve": {"flat_forward": 0.05}}
STRIKES = (0.03, 0.04, 0.05, 0.065, 0.08)


def mixture(*components, **more):
    parts = [{"weight": weight, "volatility": {"type": "constant", "sigma": sigma}} for weight, sigma in components]
    return {"type": "lmm", "correlation": EXPONENTIAL, "smile": {"type": "mixture", "components": parts, **more}}


def diffusions(scale=1.0):
    given = {"a": (0.05, 0.5), "b": (0.1, 0.3), "c": (0.1, 0.5), "d": (0.2, 0.426)}
    return {
        "type": "stochastic_abcd",
        **{name: {"vol": scale * vol, "speed": speed} for name, (vol, speed) in given.items()},
    }


LOCAL_VOL = {
    "type": "lmm",
    "correlation": EXPONENTIAL,
    "smile": {"type": "local_vol"},
    "calibrate": {"to": ["caplets"], "strike": "smile"},
}
CIR = {"type": "multi_cir", "r": 0.7, "kappa": [2, 1.75, 1.5, 1.25, 1], "sigma": 2, "rho": -0.7}
MODELS = {
    "mixture": mixture((0.6, 0.15), (0.4, 0.35)),
    "stochastic_abcd": lmm(ABCD | {"d": 0.114}, displacement=0.0205, smile=diffusions()),
    "multi_cir": lmm(smile=CIR),
    "sabr": lmm(factors=1, smile={"type": "sabr", "beta": 0.5, "nu": 0.4, "rho": -0.3}),
    "random_field": lmm(
        {"type": "exponential", "a": 0.25, "b": 0.2},
        correlation={"type": "random_field", "rho": 1.0, "density": "varying"},
    ),
}


def caplets(method, expiries=(1, 5), strikes=STRIKES):
    return {
        f"{method} {t} {k}": {"type": "caplet" if k >= 0.05 else "floorlet", "expiry": t, "strike": k, "method": method}
        for t in expiries
        for k in strikes
    }


def formula_vols(model, market=CURVE, **which):
    return prices(config(market, {"m": model}, caplets("analytic", **which), end=6)).implied_vol.to_numpy()


def test_formulas_give_independently_computed_vols():
    assert formula_vols(MODELS["stochastic_abcd"], expiries=[5], strikes=[0.03, 0.05, 0.08]) == pytest.approx(
        [0.23130, 0.20752, 0.20027], abs=3e-4
    )
    cir = formula_vols(MODELS["multi_cir"], {"curve": {"flat_forward": 0.045}}, strikes=[0.03, 0.045, 0.06])
    assert cir == pytest.approx([0.217026, 0.197390, 0.188654, 0.205438, 0.191916, 0.185304], abs=2e-6)
    near = {"expiries": [5], "strikes": 0.05 * np.exp([0, 0.1, 0.4])}
    assert formula_vols(MODELS["mixture"], **near) == pytest.approx([0.2285506, 0.2293417, 0.2405740], abs=1e-7)
    expansion = mixture((0.6, 0.15), (0.4, 0.35), formula="expansion")
    assert formula_vols(expansion, **near) == pytest.approx(0.2285506 + 0.079339 * np.array([0, 0.01, 0.16]), abs=1e-6)


@pytest.mark.parametrize("density", ["constant", "varying"])
def test_a_random_field_has_its_closed_form_variance(density):
    model = lmm(correlation={"type": "random_field", "rho": 1.79, "density": density})
    table = prices(config(CURVE, {"m": model}, caplets("analytic", [3], [0.05]), period="6M"))
    assert table.implied_vol.item() == pytest.approx(0.2 * 0.18951194**0.5 / 0.5, rel=1e-7)


@pytest.mark.parametrize(
    ("limit", "plain"),
    [
        (mixture((0.5, 0.2), (0.5, 0.2)), lmm()),
        (LOCAL_VOL, lmm()),
        (lmm(ABCD, smile=diffusions(0)), lmm(ABCD)),
        (lmm(smile=CIR | {"r": 0}), lmm()),
        (lmm(smile=CIR | {"sigma": 0}), lmm()),
        (lmm(factors=1, smile={"type": "sabr", "beta": 1, "nu": 0, "rho": 0}), lmm(factors=1)),
        (lmm(correlation={"type": "random_field", "rho": 1e-9}), lmm(factors=1)),
    ],
)
def test_each_model_is_the_plain_one_in_its_limit(limit, plain):
    table = prices(
        config(
            flat_market(),
            {"limit": limit, "plain": plain},
            {"b": swap(end=6), "s": swap("swaption", 0.06, 2, 6)},
            paths=32_768,
        )
    )
    for product in ("b", "s"):
        agree(table.loc["limit", product], table.loc["plain", product], bias=0.002 * table.price["plain", product])


def sabr_quotes(tmp_path):
    strikes = np.array([0.015, 0.02, 0.025, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.12])
    rows = [
        f"{t},{k},{vol}"
        for t in range(1, 6)
        for k, vol in zip(strikes, Sabr(0.05, t, 0.2 * 0.05**0.5, 0.5, 0.4, -0.3).vols(strikes, LOGNORMAL))
    ]
    return CURVE | {
        "caplets": {"file": write(tmp_path / "c.csv", "\n".join(["expiry,strike,vol", *rows])), "type": "lognormal"}
    }


# The stated errors of docs/models.md, in vol: on caplets, and on swaptions.
@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("local_vol", (0.002, 0.005)),
        ("mixture", (0.002, 0.01)),
        ("stochastic_abcd", (0.002, 0.002)),
        ("multi_cir", (0.002, 0.002)),
        ("sabr", (0.005, 0.005)),
        ("random_field", (0.0005, 0.002)),
    ],
)
def test_formula_and_simulation_agree_and_bonds_are_martingales(tmp_path, name, errors):
    model, market = (LOCAL_VOL, sabr_quotes(tmp_path)) if name == "local_vol" else (MODELS[name], CURVE)
    options = {
        m: caplets(m, (2, 5))
        | {f"{m} {k}": swap("swaption", k, 3, 6, "payer" if k >= 0.05 else "receiver", method=m) for k in STRIKES[1:4]}
        for m in ("analytic", "monte_carlo")
    }
    bond = {"bond": {"type": "zero_bond", "end": 6, "method": "monte_carlo"}}
    table = prices(config(market, {"m": model}, options["analytic"] | options["monte_carlo"] | bond, paths=131_072))
    agree(table.loc["bond"], 1.05**-6, bias=3e-5)
    for n, (formula, simulated) in enumerate(zip(options["analytic"], options["monte_carlo"])):
        own, terms = table.loc[formula], options["analytic"][formula]
        time, annuity = (
            terms.get("expiry", 3),
            1.05 ** -(terms["expiry"] + 1) if n < 10 else sum(1.05**-t for t in (4, 5, 6)),
        )
        agree(
            table.loc[simulated],
            own,
            bias=errors[n >= 10] * annuity * LOGNORMAL.vega(0.05, terms["strike"], time, own.implied_vol),
        )


@pytest.mark.parametrize(
    ("name", "free"),
    [
        ("mixture", mixture((None, None), (None, None))),
        ("mixture", LOCAL_VOL),
        ("stochastic_abcd", lmm({"type": "abcd"}, displacement={"start": 0.01}, smile={"type": "stochastic_abcd"})),
        ("multi_cir", lmm({"type": "constant"}, smile={"type": "multi_cir"})),
        ("sabr", lmm({"type": "constant"}, factors=1, smile={"type": "sabr"})),
        (
            "random_field",
            lmm({"type": "exponential"}, correlation=MODELS["random_field"]["correlation"], multipliers=1),
        ),
    ],
)
def test_each_model_recovers_a_smile_that_it_made(tmp_path, name, free):
    expiries = range(1, 6)
    rows = [
        f"{t},{k},{vol}"
        for (t, k), vol in zip(
            ((t, k) for t in expiries for k in STRIKES), formula_vols(MODELS[name], expiries=expiries)
        )
    ]
    market = CURVE | {
        "caplets": {"file": write(tmp_path / "c.csv", "\n".join(["expiry,strike,vol", *rows])), "type": "lognormal"}
    }
    fitted = formula_vols(free | {"calibrate": {"to": ["caplets"], "strike": "smile"}}, market, expiries=expiries)
    assert np.mean((fitted - formula_vols(MODELS[name], expiries=expiries)) ** 2) ** 0.5 < 0.001


@pytest.mark.parametrize("name", ["stochastic_abcd", "sabr", "mixture", "multi_cir"])
def test_an_exact_fit_to_coterminals(name):
    table = run(
        config(flat_market(), {"m": MODELS[name] | {"calibrate": {"to": ["coterminals"]}}}, end=6), "calibrate"
    ).tables["calibration"]
    assert (table["engine"] == "monte_carlo").all()
    assert (table["error"].abs() < table["std_error"]).all()


@pytest.mark.slow
def test_multi_cir_fits_the_2007_smiles_within_four_percent():
    table = run(CONFIGS / "smiles_2007.yaml", "calibrate", models=["multi_cir"]).tables["calibration"]
    assert len(table) == 108
    assert ((table["error"] / table["market_vol"]) ** 2).mean() ** 0.5 < 0.04
