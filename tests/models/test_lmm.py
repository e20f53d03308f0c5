import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import (
    ABCD,
    CONFIGS,
    MARKET,
    config,
    flat_market,
    lmm,
    market_2015,
    percent_vols,
    prices,
    run,
    swap,
    write,
)


def values(study, name):
    table = study.tables["parameters"]
    return table[table["parameter"] == name]["value"].to_numpy()


def test_the_swaption_formula_is_within_015_points_of_simulation():
    spans = [(expiry, tenor) for expiry in (1, 5, 10) for tenor in (1, 5, 10)]
    products = {
        f"{method} {e}x{t}": swap("swaption", "atm", e, e + t, method=method)
        for method in ("analytic", "monte_carlo")
        for e, t in spans
    }
    vols = prices(
        config({"curve": {"flat_forward": 0.04}}, {"m": lmm(ABCD)}, products, end=20.5, period="6M", paths=131_072)
    ).implied_vol.to_numpy()
    assert np.abs(vols[:9] - vols[9:]).max() < 0.0015


@pytest.mark.parametrize("shape", ["constant", "exponential", "abcd", "time_homogeneous", "piecewise"])
@pytest.mark.parametrize("target", ["caplets", "coterminals"])
def test_every_shape_fits_one_strip_exactly(shape, target):
    model = lmm({"type": shape}, factors=3, calibrate={"to": [target]})
    table = run(config(market_2015(), {"m": model}, end=11), "calibrate").tables["calibration"]
    assert len(table) == 10
    assert list(table["engine"].unique()) == ["analytic" if target == "caplets" else "monte_carlo"]
    assert (table["error"].abs() < (1e-6 if target == "caplets" else 2e-4 * table["market_vol"])).all()


def test_time_homogeneous_vols_are_the_bootstrap_and_an_impossible_one_is_a_miss(tmp_path):
    def fitted(text, misses):
        market = {
            "curve": {"flat_forward": 0.05},
            "caplets": {"file": write(tmp_path / "c.csv", text), "type": "lognormal"},
        }
        return run(
            config(market, {"m": lmm({"type": "time_homogeneous"}, calibrate={"to": ["caplets"]})}, end=3),
            "calibrate",
            misses,
        )

    assert values(fitted("expiry,ATM\n1Y,20%\n2Y,25%\n", False), "volatility.sigma") == pytest.approx(
        [0.2, (2 * 0.25**2 - 0.04) ** 0.5], rel=1e-5
    )
    study = fitted("expiry,ATM\n1Y,40%\n2Y,20%\n", True)
    assert study.tables["calibration"]["error"].abs().min() > 0.03
    assert list(study.tables["parameters"].query("parameter == 'volatility.sigma'")["on_bound"]) == [False, True]


def test_a_joint_fit_recovers_the_model_that_made_its_quotes(tmp_path):
    spans = [(e, t) for e in range(1, 10) for t in range(1, 11 - e)]
    products = {f"{e},{t}": swap("swaption", "atm", e, e + t, method="analytic") for e, t in spans}
    vols = prices(config({"curve": {"flat_forward": 0.04}}, {"m": lmm(ABCD)}, products)).implied_vol
    matrix = write(
        tmp_path / "s.csv", "expiry,tenor,vol\n" + "".join(f"{name},{vol!r}\n" for name, vol in vols.items())
    )
    model = lmm(
        {"type": "abcd"},
        correlation={"type": "exponential", "beta": {"start": 0.3}},
        multipliers=1,
        calibrate={"to": ["swaptions"]},
    )
    source = config(
        {"curve": {"flat_forward": 0.04}, "swaptions": {"file": matrix, "type": "lognormal"}}, {"m": model}, end=10
    )
    study = run(source, "calibrate")
    table = study.tables["calibration"]
    assert (table["error"].abs() < 4 * table["std_error"] + 2e-4).all()
    assert values(study, "correlation.beta") == pytest.approx(0.1, abs=0.005)
    assert study.tables["parameters"].equals(run(source, "calibrate").tables["parameters"])


def test_the_piecewise_form_fits_all_465_quotes():
    table = run(CONFIGS / "swaption_matrix_2015.yaml", "calibrate", models=["piecewise"]).tables["calibration"]
    assert len(table) == 465
    assert (table["error"] ** 2).mean() ** 0.5 < 0.0025


def test_error_measures_give_the_mean_the_median_and_a_point_inside_the_spreads(tmp_path):
    quotes = write(tmp_path / "c.csv", "expiry,bid,ask\n1Y,17%,23%\n2Y,18%,24%\n3Y,22.5%,27.5%\n")
    market = {"curve": {"flat_forward": 0.05}, "caplets": {"file": quotes, "type": "lognormal"}}

    def sigma(**how):
        model = lmm({"type": "constant"}, multipliers=1, calibrate={"to": ["caplets"], **how})
        return values(run(config(market, {"m": model}, end=4), "calibrate", None), "volatility.sigma")[0]

    mids = np.array([0.2, 0.21, 0.25])
    assert sigma() == pytest.approx(mids.mean(), abs=1e-6)
    assert sigma(errors="relative") == pytest.approx((1 / mids).sum() / (1 / mids**2).sum(), abs=1e-6)
    assert sigma(power=1) == pytest.approx(0.21, abs=1e-4)
    assert 0.225 - 1e-6 <= sigma(bid_offer=True) <= 0.23


def correlation_file(tmp_path, matrix):
    rows = [",".join([f"{n + 1}Y", *map(repr, row.tolist())]) for n, row in enumerate(matrix)]
    return write(tmp_path / "rho.csv", "\n".join([",".join(["", *(f"{n + 1}Y" for n in range(len(matrix)))]), *rows]))


def test_schoenmakers_coffey_is_recovered_from_its_own_matrix(tmp_path):
    m, (i, j) = 8, np.indices((8, 8)) + 1
    bend = (i * i + j * j + i * j - 3 * m * i - 3 * m * j + 3 * i + 3 * j + 2 * m * m - m - 4) / ((m - 2) * (m - 3))
    market = flat_market() | {
        "correlation": correlation_file(tmp_path, np.exp(-abs(i - j) / (m - 1) * (-np.log(0.4) + 0.5 * bend)))
    }
    study = run(
        config(
            market, {"m": lmm(correlation={"type": "schoenmakers_coffey"}, calibrate={"to": ["correlation"]})}, end=9
        ),
        "calibrate",
    )
    assert [values(study, f"correlation.{name}")[0] for name in ("long_term", "eta")] == pytest.approx(
        [0.4, 0.5], abs=1e-3
    )


def test_an_invalid_market_matrix_is_repaired_with_a_warning(tmp_path):
    market = flat_market() | {"correlation": correlation_file(tmp_path, np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))}
    study = run(
        config(market, {"m": lmm(correlation={"type": "market"}, calibrate={"to": ["correlation"]})}, end=4),
        "calibrate",
    )
    assert "nearest valid" in study.warnings[0]
    assert study.tables["correlations"]["achieved"][0] == pytest.approx(0.7607, abs=1e-4)


def test_multipliers_far_from_one_and_absurd_peaks_are_warned_of(tmp_path):
    market = {"curve": {"flat_forward": 0.05}, "caplets": percent_vols("2015-03-11/caplet_smiles.csv")}
    spike = {"type": "abcd", "a": 2.0, "b": 0, "c": 4, "d": 0.001}
    warnings = " ".join(
        run(config(market, {"m": lmm(spike, calibrate={"to": ["caplets"]})}, end=25), "calibrate").warnings
    )
    assert "far from 1" in warnings
    assert "peaks at" in warnings


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lmm({"type": "abcd"}), "volatility.a has no value"),
        (
            lmm(correlation={"type": "exponential"}, calibrate={"to": ["caplets"]}),
            "caplets say nothing about correlation.beta",
        ),
        (lmm({"type": "constant", "sigma": 20}), "write 20% as"),
        (lmm(multipliers=[1, 1]), "has 2 values, but the tenor grid needs 4"),
        (MARKET, "the model 'm' cannot price it"),
    ],
)
def test_a_model_that_cannot_work_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        run(config(flat_market(), {"m": model}, {"b": swap()}))
