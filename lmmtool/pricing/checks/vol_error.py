"""What errors in the vols that a model is priced with do to a price.

A calibration by simulation leaves its noise in them, and time steps may bias them. All are taken to err together.
An exercise rule by regression loses a little of the option, which is counted as a share of the vols too.
"""

import numpy as np

from lmmtool.calibration.fit import Fit
from lmmtool.engines.analytic import Formulas
from lmmtool.engines.deal import Vanilla
from lmmtool.engines.model import required
from lmmtool.numerics.black import NORMAL
from lmmtool.pricing.valuation import Price, Valuation

# By the number of rules: a Bermudan's one, and an American's two. Against lattices, Gaussian models lost up to these.
_RULE_LOSS = (0.0, 0.001, 0.0025)


def _calibration_noise(fit: Fit) -> float:
    """As a share of a vol. Near the money a time value errs by the same share."""
    if fit.corrections:
        return fit.corrections.noise
    shares = [share for values, errors in fit.measured for share in errors[errors > 0] / (values + errors)[errors > 0]]
    return float(np.median(shares)) if shares else 0.0


def _formula_exposure(formulas: Formulas, vanilla: Vanilla) -> float:
    options = vanilla.options
    terms = options.forward, options.strike, options.time
    vols = NORMAL.implied(*terms, formulas.time_values(options))
    exposures = vols * NORMAL.vega(*terms, vols)
    if vanilla.digital:
        exposures *= vanilla.signs * (options.strike - options.forward) / np.maximum(vols**2 * options.time, 1e-300)
    return float(vanilla.notionals * options.annuity @ np.nan_to_num(exposures))


def vol_error(valuation: Valuation, n: int, price: Price) -> float:
    deal, model, share = valuation.deal(n), valuation.model, _calibration_noise(valuation.fit) + price.bias
    share += _RULE_LOSS[len(price.policies)]
    if deal.is_linear or not share:
        return 0.0
    if price.paths:
        from lmmtool.engines.monte_carlo.frozen import vol_exposure

        return share * abs(vol_exposure(required(model.paths), deal, price.policies, valuation.job.simulation))
    return share * abs(_formula_exposure(model.formulas, deal.vanilla)) if model.formulas and deal.vanilla else 0.0
