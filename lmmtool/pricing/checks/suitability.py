"""Warnings that a model suits a trade less well than its price suggests."""

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import SAME_TIME
from lmmtool.calibration.swaption_quotes import shortest_quote
from lmmtool.engines.deal import Vanilla
from lmmtool.pricing.valuation import Valuation


def _is_fitted(vanilla: Vanilla, valuation: Valuation) -> bool:
    options = vanilla.options
    fitted = [target.options for target in valuation.fit.targets if target.options.kind == options.kind]
    if not fitted:
        return False
    expiries, tenors = (np.concatenate([getattr(each, key) for each in fitted]) for key in ("expiry", "tenor"))
    gaps = np.abs(options.expiry[:, None] - expiries) + np.abs(options.tenor[:, None] - tenors)
    # No model fits the caplet that is already accruing, unless it has a forward for it.
    return bool(np.all((gaps.min(axis=1) < SAME_TIME) | (options.first == 0)))


def warn_of_fit(valuation: Valuation, n: int) -> None:
    job, deal, schedule = valuation.job, valuation.deal(n), valuation.grid.schedule
    if (dynamics := valuation.model.dynamics) is None:
        if deal.vanilla and deal.vanilla.caveat:
            notes.warn("quotes_not_exact", f"{deal.vanilla.caveat}.", "Price it under a dynamic model.")
        return
    how, simulated = job.spec.calibrate, job.methods[n] == "monte_carlo"
    if deal.is_spread and dynamics.is_one_factor:
        notes.warn(
            "one_factor_spread",
            "the model has one factor, so its rates move together and it understates options on spreads.",
            "Mark it with an LMM of several factors, or with G2++.",
        )
    right = job.trades[n].contract.right
    if (
        right
        and right.amortises
        and not job.basket
        and [each.name for each in valuation.fit.targets] == ["coterminals"]
    ):
        notes.warn(
            "coterminals_unlike",
            "its notional changes, and the model is fitted to co-terminals of full length, whose vols are other ones.",
            "Set calibrate.strike: deal. A Markov-functional model then needs marginals without a smile.",
        )
    if how and deal.vanilla and schedule.stated and not _is_fitted(deal.vanilla, valuation):
        remedy = "Add its kind to calibrate.to."
        remedy += " Without `tenor`, each trade has a grid of its options." * (deal.last < schedule.periods)
        notes.warn(
            "option_not_fitted",
            "it is not among the options that the model is fitted to, so it need not have its quoted price.",
            remedy,
        )
    elif (
        how
        and "coterminals" in how.to
        and deal.call
        and deal.last < schedule.periods
        and not (deal.coupons or job.basket)
    ):
        remedy = "remove `tenor`, or set tenor: {end: deal}" * bool(job.shape.until)
        if "swaptions" in how.to and job.shape.until <= shortest_quote(job.market, how, job.shape.period):
            remedy = "remove swaptions from calibrate.to, since the grid must hold one that is quoted"
        if remedy:  # or else the grid was only lengthened to the two periods that a model needs
            text = f"the co-terminals end with the tenor grid, at {schedule.label(-1)}, and it ends earlier."
            notes.warn("coterminals_too_long", text, f"To calibrate to its own, {remedy}.")
    if simulated and deal.is_game and job.simulation.upper_bound:
        text = "both parties have a right, so its simulated price is no lower bound, and it gets no upper one."
        notes.warn("no_bound", text, "Compare it with a lattice's price, or with more training_paths.")


def warn_of_smile_arbitrage(valuation: Valuation) -> None:
    if count := valuation.smiles.strained:
        notes.warn(
            "smile_arbitrage",
            f"{count} of its smiles hold arbitrage, and their fits can change optimum as the market moves. A price "
            "then steps by a few hundredths of a percent, or a digital's by tenths, and gamma can be off by a third "
            "or more.",
            "Correct or remove those quotes, which `lmmtool check` lists.",
        )
