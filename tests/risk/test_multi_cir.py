"""Multi-CIR's Greeks: an adjoint, wide bumps of its kappas and sigmas, and a fit that follows the quotes."""

import numpy as np

from lmmtool.config.load import read_config
from lmmtool.market.factors import curve_factors, outright
from lmmtool.market.tables.cells import Files
from lmmtool.risk.sensitivities import move_of
from lmmtool.risk.valuation import Valuation
from lmmtool.study.book import Book
from tests.helpers import config, lmm, market_2015, swap

HOW = {"to": ["caplets"], "strike": "smile", "errors": "relative"}
FITTED = lmm({"type": "constant"}, factors="full", smile={"type": "multi_cir"}, calibrate=HOW)
WILD = lmm(
    {"type": "constant", "sigma": 0.3}, smile={"type": "multi_cir", "r": 0.95, "kappa": 0.1, "sigma": 2.5, "rho": -0.3}
)


def valued(market, model, trade, **more):
    source = read_config(config(market, {"m": model}, {"t": trade}, end=trade["end"], **more), {})
    return Valuation(Book(source, Files(source.folder), [], []).jobs(refuse=True)[0])


def misfit(valuation):
    (target,) = valuation.fit.targets
    return np.mean((target.implied(valuation.model.time_values(target.options)) / target.vols - 1) ** 2) ** 0.5


def test_a_thirty_year_fit_follows_the_curve(monkeypatch):
    """Newton's steps once took most vols to 1% of their size here, for a bump of 1 bp."""
    monkeypatch.setattr("lmmtool.models.lmm.calibration._ROUNDS", 0)
    monkeypatch.setattr("lmmtool.engines.monte_carlo.instruments._PATHS", (512, 512))
    base = valued(market_2015(), FITTED, swap(strike=0.02, end=30))
    assert misfit(base) < 0.028
    factors = curve_factors(base.job.market)
    for moved, size in ((outright(factors), 1), (outright(factors), -14), ([factors[9]], 1), ([factors[27]], -1)):
        assert misfit(base.bumped(move_of(base, moved).apply(size), False)) < 1.25 * misfit(base)
