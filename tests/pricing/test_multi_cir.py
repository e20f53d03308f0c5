"""Multi-CIR's Greeks: an adjoint, wide bumps of its kappas and sigmas, and a fit that follows the quotes."""

from dataclasses import replace

import numpy as np
import pytest

from lmmtool.base import notes
from lmmtool.calibration.fit import Refit
from lmmtool.engines.monte_carlo.frozen import FrozenExercise
from lmmtool.engines.monte_carlo.pathwise import Pathwise
from lmmtool.engines.monte_carlo.pricing import simulate
from lmmtool.market.factors import curve_factors, outright
from lmmtool.numerics.arrays import standard_error
from lmmtool.pricing import plan
from lmmtool.pricing.checks.greeks import warn_of_noise
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.sensitivities import Ladder, Sensitivities, bump_of, sensitivities
from tests.helpers import EXPONENTIAL, config, dated_market, flat_market, lmm, market_2015, run, swap, valued

HOW = {"to": ["caplets"], "strike": "smile", "errors": "relative"}
FITTED = lmm({"type": "constant"}, factors="full", smile={"type": "multi_cir"}, calibrate=HOW)
MIXTURE = {
    "type": "lmm",
    "correlation": EXPONENTIAL,
    "factors": 3,
    "displacement": {"start": 0.02},
    "smile": {"type": "mixture", "components": [{"volatility": {"type": "exponential"}}] * 2},
    "calibrate": HOW,
}
WILD = lmm(
    {"type": "constant", "sigma": 0.3}, smile={"type": "multi_cir", "r": 0.95, "kappa": 0.1, "sigma": 2.5, "rho": -0.3}
)


def misfit(valuation):
    (target,) = valuation.fit.targets
    return np.mean((target.implied(valuation.model.paths.time_values(target.options)) / target.vols - 1) ** 2) ** 0.5


@pytest.mark.slow
def test_a_thirty_year_fit_follows_the_curve(monkeypatch):
    """Newton's steps once took most vols to 1% of their size here, for a bump of 1 bp."""
    monkeypatch.setattr("lmmtool.models.lmm.calibration._ROUNDS", 0)
    monkeypatch.setattr("lmmtool.engines.monte_carlo.instruments._PATHS", (512, 512))
    base = valued(market_2015(), FITTED, swap(strike=0.02, end=30))
    assert misfit(base) < 0.028
    factors = curve_factors(base.job.market)
    for moved, size in ((outright(factors), 1), (outright(factors), -14), ([factors[9]], 1), ([factors[27]], -1)):
        assert misfit(base.bumped(bump_of(base, moved).apply(size), Refit.WARM_START)) < 1.25 * misfit(base)


@pytest.mark.slow
@pytest.mark.parametrize(("parameter", "strike"), [(0, 0.05), (1, 0.05), (2, 0.03)], ids=["kappa", "sigma", "rho"])
def test_the_last_floorlets_slope_in_a_smile_parameter_is_that_of_its_fourier_price(parameter, strike):
    """In the terminal measure the last forward has no drift, so the formula is exact."""
    floor = {"type": "floor", "start": 2, "end": 3, "strike": strike, "method": "monte_carlo"}
    simulation = {"measure": "terminal", "steps_per_period": 24}
    valuation = valued(flat_market(), WILD, floor, paths=2**18, simulation=simulation)
    model, deal = replace(valuation.model.paths, loose=tuple(np.eye(4)[1::2])), valuation.deal(0)
    options = model.grid.caplets().take(np.array([2]))
    options = replace(options, strike=np.array([strike]))

    def moved(size):
        return replace(model, processes=tuple(p + size * (k == parameter) for k, p in enumerate(model.processes)))

    wanted = options.annuity @ (moved(1e-4).time_values(options) - moved(-1e-4).time_values(options)) / 2e-4
    slopes = Pathwise(model, deal, (), valuation.job.simulation, 0.0, False).change(moved(1e-6), deal) / 1e-6
    assert slopes.mean() == pytest.approx(wanted, abs=4 * standard_error(slopes))
    assert standard_error(slopes) < 0.04 * abs(wanted)


def test_a_bump_of_sigma_is_the_change_of_a_retrained_price():
    """With exercise dates held, both sides lost value, and their difference was a third too large."""
    valuation = valued(flat_market(), WILD, swap(end=8), paths=2**15)
    model, deals, settings = (
        replace(valuation.model.paths, loose=(np.repeat([0.0, 1.0], 7),)),
        [valuation.deal(0)],
        valuation.job.simulation,
    )
    (base,), (bump,) = simulate(model, deals, settings)[0], model.rough_bumps()
    frozen, sides = FrozenExercise(model, deals, [base.policies], settings, True), []
    for side in (1, -1):
        other = model.with_rough_values(model.rough_values + side * bump)
        sides.append(simulate(other, deals, settings)[0][0].replicates - base.replicates)
        assert frozen.changes(other, deals).mean() == pytest.approx(sides[-1].mean(), abs=4 * standard_error(sides[-1]))
    fast = Pathwise(model, deals[0], base.policies, settings, 0.0, True).change(other, deals[0])
    wanted = (sides[1] - sides[0]) / 2
    assert fast.mean() == pytest.approx(wanted.mean(), abs=4 * standard_error(wanted))
    assert standard_error(wanted) < 0.04 * wanted.mean()


@pytest.mark.slow
@pytest.mark.parametrize("greek", ["vega", "delta"])
def test_a_fitted_bermudans_greeks_are_those_of_full_bumps(greek):
    source = config(market_2015(), {"m": FITTED}, {"b": swap(strike=0.02, end=5)}, end=5, paths=2**15)
    fast, bump = (run(source | {"risk": {"method": way}}, greek, None).tables[greek] for way in ("fast", "bump"))
    assert set(fast["method"]) == {"adjoint"}
    assert (np.abs(fast[greek] - bump[greek]) <= 4 * np.hypot(fast["std_error"], bump["std_error"])).all()
    assert fast["std_error"].iloc[-1] < 0.01 * fast[greek].iloc[-1]
    assert fast[greek][:-1].sum() == pytest.approx(fast[greek].iloc[-1], rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "trade"),
    [(FITTED, swap(strike=0.02, end=30)), (MIXTURE, swap(strike=0.022, start=2, end=20, side="receiver"))],
    ids=["multi_cir", "mixture"],
)
def test_a_long_bermudans_late_deltas_add_up(model, trade, monkeypatch):
    """A bump one way left the late zero rates' second order in their buckets."""
    monkeypatch.setattr("lmmtool.models.lmm.calibration._ROUNDS", 0)
    monkeypatch.setattr("lmmtool.engines.monte_carlo.instruments._PATHS", (512, 512))
    base = valued(market_2015(), model, trade, paths=1024)
    late = curve_factors(base.job.market)[trade["end"] - 4 : trade["end"] + 1]
    found = sensitivities(base, dict(enumerate(base.prices([0]))), [Ladder("delta", late, late, [0])])[0][0]
    buckets, total = found.means, found.total.mean
    assert sum(buckets) == pytest.approx(total, abs=1e-3 * np.abs(buckets).max())


def test_no_wild_path_swamps_a_long_delta():
    """Of 149 seeds this has the wildest path, which without the adjoint's cap gave an error of 66%."""
    trade = swap("swaption", 0.05, 10, 12, method="monte_carlo")
    source = config(flat_market(), {"m": WILD}, {"s": trade}, end=12, paths=4096, simulation={"seed": 117})
    fast, bump = (
        run(source | {"risk": {"method": way}}, "delta", None).tables["delta"].iloc[-1] for way in ("fast", "bump")
    )
    assert fast["delta"] == pytest.approx(bump["delta"], abs=4 * np.hypot(fast["std_error"], bump["std_error"]))
    assert fast["std_error"] < 0.05 * bump["delta"]


def by_formula(market, displacement, start, end):
    trade = swap("swaption", "atm", start, end, method="analytic")
    return config(market, {"m": FITTED | {"displacement": displacement}}, {"s": trade})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "greek"),
    [
        (by_formula(dated_market("eur"), 0.03, "3Y", "5Y"), "vega"),
        (by_formula(market_2015(), 0, 6, 12), "delta"),
    ],
    ids=["eur", "2015"],
)
def test_the_last_smile_does_not_swing_the_buckets(monkeypatch, source, greek):
    """With its kappa free, the last two vegas were several times the total, and of opposite signs."""
    monkeypatch.setattr(plan, "_ITERATED_FIT", 0.002)  # the usual bump of a late zero rate errs by 1.5%
    fast, bump = (run(source | {"risk": {"method": way}}, greek, None).tables[greek][greek] for way in ("fast", "bump"))
    assert list(fast) == pytest.approx(list(bump), abs=0.005 * bump.abs().max())
    assert fast[:-1].sum() == pytest.approx(fast.iloc[-1], rel=0.003)
    assert greek == "delta" or fast.abs().max() < 2 * fast.iloc[-1]


def test_buckets_that_are_mostly_noise_are_warned_of():
    trades = {
        "far": swap("swaption", 0.3, 2, 5, method="monte_carlo"),
        "near": swap("swaption", 0.05, 2, 5, method="monte_carlo"),
    }
    study = run(
        config(
            flat_market(vol=0.5), {"m": lmm({"type": "constant"}, calibrate={"to": ["caplets"]})}, trades, paths=1024
        ),
        "vega",
        None,
    )
    errors = study.tables["vega"].groupby("product").apply(lambda own: own["std_error"].max() / own["vega"].abs().max())
    assert errors["near"] < 0.1 < errors["far"]
    (text,) = [text for text in study.warnings if "vega buckets are noisy" in text]
    assert "'far'" in text


def test_a_large_total_does_not_hide_its_noisy_buckets():
    buckets = np.tile([0.5, 1.5], (30, 1))
    with notes.collect() as made:
        warn_of_noise(Sensitivities((), buckets, Estimate(buckets.sum(axis=0))), "vega")
    (text,) = made.warnings
    assert "up to 0.5 on values up to 1." in text
