"""Free correlation angles, weights on single quotes, and correlations of swap rates as targets."""

import numpy as np
import pytest

from lmmtool import InputError
from tests.helpers import ABCD, config, dated_market, flat_market, lmm, market_2015, run, swap, valued, write

N = 8
ANGLES = {"type": "angles"}


def planted_matrix(path, angles, slides):
    """Rebonato's formula at flat 5% forwards of 20% vol, with each swap rate's slopes by differences."""

    def rate(forwards):
        bonds = np.cumprod(1 / (1 + forwards))
        return (1 - bonds[-1]) / bonds.sum()

    units, lines = np.column_stack([np.cos(angles), np.sin(angles)]), ["expiry,tenor,vol"]
    for expiry in range(1, N):
        for tenor in range(1, N - expiry + 1):
            slopes = np.array([rate(0.05 + 1e-6 * unit) - rate(0.05 - 1e-6 * unit) for unit in np.eye(tenor)]) / 2e-6
            rows = (np.arange(expiry - 1, expiry - 1 + tenor) - period * slides for period in range(expiry))
            variance = np.mean([np.sum((slopes @ units[some]) ** 2) for some in rows])
            lines.append(f"{expiry}Y,{tenor}Y,{0.2 * np.sqrt(variance)}")
    return {"file": write(path / "matrix.csv", "\n".join(lines)), "type": "lognormal"}


@pytest.mark.parametrize("indexed_by", ["forward", "time_to_fixing"])
def test_a_planted_correlation_is_recovered_from_the_swaption_matrix(tmp_path, indexed_by):
    angles = np.array([0.9, 0.35, 0.15, 0.0, -0.3, -0.38, -0.45])
    market = flat_market() | {"swaptions": planted_matrix(tmp_path, angles, indexed_by != "forward")}
    how = {"to": ["swaptions"], "smoothness": 0}
    model = lmm(correlation=ANGLES | {"indexed_by": indexed_by}, factors=2, multipliers=1, calibrate=how)
    fitted = valued(market, model, swap(end=N), paths=65_536).model.dynamics.correlation[0, 1:, 1:]
    assert np.abs(fitted - np.cos(angles - angles[:, None])).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("indexed_by", ["forward", "time_to_fixing", "forward_and_period"])
@pytest.mark.parametrize("dated", [False, True])
def test_the_fits_slopes_are_those_of_its_residuals(monkeypatch, tmp_path, indexed_by, dated):
    matrix = write(tmp_path / "c.csv", ",0Y,6Y\n0Y,1,0.5\n6Y,0.5,1\n")
    market = (dated_market("sofr") if dated else market_2015()) | {"correlation": matrix}
    pairs = [{"expiry": "2Y", "tenors": ["3Y", "1Y"], "value": 0.9, "weight": 2}]
    how = {"to": ["swaptions", "correlation"], "swap_correlations": pairs}
    model = lmm({"type": "abcd"}, correlation=ANGLES | {"indexed_by": indexed_by}, factors=3, calibrate=how)
    trade = swap(strike=0.03, start="2027-05-04", end="2032-05-04") if dated else swap(end=6)
    problem = valued(market, model | {"displacement": 0.05}, trade).fit.stages.solutions[-1].problem
    x = np.random.default_rng(1).uniform(0.3, 0.9, len(problem.scale))
    differences = np.array(
        [problem.residuals(x + step) - problem.residuals(x - step) for step in 1e-6 * np.eye(len(x))]
    )
    blocks = [getattr(block, "matrix", block) for block in problem.analytic_jacobian(x)]
    analytic = np.vstack([np.diag(block) if block.ndim == 1 else block for block in blocks])
    assert np.abs(analytic - differences.T / 2e-6).max() < 1e-5


@pytest.mark.slow
def test_more_free_angles_fit_the_matrix_better():
    def rms(correlation):
        model = lmm(ABCD, correlation=correlation, factors=3, calibrate={"to": ["swaptions"]})
        return np.sqrt(
            np.mean(run(config(market_2015(), {"m": model}, end=11), "calibrate").tables["calibration"].error ** 2)
        )

    assert rms(ANGLES | {"indexed_by": "forward_and_period"}) < rms(ANGLES) < rms({"type": "exponential"})


def test_a_swap_rate_correlation_holds_in_a_plain_simulation():
    pairs = [{"expiry": 2, "tenors": [6, 1], "value": 0.8}]
    how = {"to": ["caplets"], "swap_correlations": pairs, "smoothness": 0}
    model = lmm({"type": "constant"}, correlation=ANGLES, factors=3, calibrate=how)
    units = valued(flat_market(vol=0.1), model, swap(end=N)).model.dynamics.unit_loadings[0, 2:]
    forwards = 0.05 * np.exp(0.1 * np.sqrt(2) * units @ np.random.default_rng(1).standard_normal((3, 200_000)) - 0.01)
    bonds = np.cumprod(1 / (1 + forwards), axis=0)
    assert np.corrcoef((1 - bonds[-1]) / bonds.sum(axis=0), forwards[0])[0, 1] == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize(
    "model",
    [
        lmm({"type": "constant"}, multipliers=1),
        {"type": "g2", "a": 0.03, "b": 0.5, "rho": -0.6},
        {"type": "quasi_gaussian", "mean_reversion": 0.2, "skew": 0},
    ],
    ids=lambda model: model["type"],
)
def test_a_heavy_quote_is_met(model):
    def errors(weights):
        models = {"m": model | {"calibrate": {"to": ["swaptions"], "weights": weights}}}
        table = run(config(market_2015(), models, end=9, paths=32_768), "calibrate", None).tables["calibration"]
        return table.set_index(["expiry", "tenor"]).error.abs()

    expiry, tenor = worst = (even := errors({})).idxmax()
    assert errors({f"swaption {expiry:g}Yx{tenor:g}Y": 1e5})[worst] < 1e-3 < 0.01 < even[worst]


def test_weights_give_the_weighted_mean_of_the_caplets(tmp_path):
    caplets = {"file": write(tmp_path / "c.csv", "expiry,vol\n1Y,0.1\n2Y,0.2\n3Y,0.4\n"), "type": "lognormal"}
    how = {"to": ["caplets"], "exact": "none", "weights": {"caplet 1Y": 0, "caplet 3Y": 3}}
    source = config(flat_market() | {"caplets": caplets}, {"m": lmm({"type": "constant"}, calibrate=how)}, end=4)
    del source["market"]["swaptions"]
    assert run(source, "calibrate", None).tables["calibration"].model_vol[0] == pytest.approx(0.35, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"factors": "full"}, "angles need a number of factors"),
        ({"correlation": ANGLES | {"angles": [[0.1], [0.2]]}}, "has 2 values, but the tenor grid needs 7 rows of 1"),
        ({"calibrate": {"to": ["caplets"]}}, "caplets say nothing about correlation.angles"),
        ({"calibrate": {"to": ["swaptions"], "weights": {"swaption 18Mx1Y": 2}}}, "not among those fitted"),
        ({"calibrate": {"to": ["swaptions"], "weights": {"swoption 1Yx1Y": 2}}}, "neither a target nor a quote"),
        ({"calibrate": {"to": ["swaptions"], "weights": {"caplet 1Y": 2}}}, "none is fitted"),
        (
            {"calibrate": {"to": ["swaptions"], "swap_correlations": [{"expiry": 2, "tenors": [9, 1], "value": 0.5}]}},
            "need the tenor grid to reach 11Y",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, message):
    model = lmm(correlation=ANGLES, factors=2, calibrate={"to": ["swaptions"]}) | changes
    with pytest.raises(InputError, match=message):
        run(config(market_2015(), {"m": model}, end=N), "calibrate")


@pytest.mark.slow
def test_a_swap_correlation_that_is_not_met_is_a_miss():
    def study(weight, misses):
        pair = {"expiry": 2, "tenors": [4, 1], "value": 0.8, "weight": weight}
        how = {"to": ["caplets", "swaptions"], "exact": "caplets", "swap_correlations": [pair]}
        model = lmm({"type": "constant"}, correlation=ANGLES, factors=3, calibrate=how)
        return run(config(flat_market(), {"m": model}, end=6), "calibrate", misses)

    assert "raise its weight" in study(1, True).misses[0]
    assert study(100, False).tables["correlations"].achieved[0] == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("name", ["swaption 25Yx17Y", "caplet 90Y"])
def test_a_weight_beyond_the_grid_must_still_name_a_quote(name):
    model = lmm(
        {"type": "constant"}, displacement=0.05, calibrate={"to": ["caplets", "swaptions"], "weights": {name: 2}}
    )
    with pytest.raises(InputError, match="not among those fitted"):
        run(config(dated_market(), {"m": model}, end=6), "calibrate")
