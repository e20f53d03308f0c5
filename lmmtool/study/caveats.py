"""Warnings that a model suits a trade less well than its price suggests, or that its Greeks are mostly noise."""

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import SAME_TIME
from lmmtool.calibration.swaption_quotes import shortest_quote
from lmmtool.engines.deal import Vanilla
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.risk.valuation import Valuation

_NOISY = 0.1  # a bucket's standard error, over the largest bucket or the total
_LOOSE_SUM = 0.003  # of the total or the largest bucket
_USUAL_VOL_BP = 100.0


def _is_fitted(vanilla: Vanilla, valuation: Valuation) -> bool:
    own = vanilla.options
    fitted = [target.options for target in valuation.fit.targets if target.options.kind == own.kind]
    if not fitted:
        return False
    expiries, tenors = (np.concatenate([getattr(each, key) for each in fitted]) for key in ("expiry", "tenor"))
    gaps = np.abs(own.expiry[:, None] - expiries) + np.abs(own.tenor[:, None] - tenors)
    # No model fits the caplet that is already accruing, unless it has a forward for it.
    return bool(np.all((gaps.min(axis=1) < SAME_TIME) | (own.first == 0)))


def warn_of_fit(valuation: Valuation, n: int) -> None:
    job, deal, schedule = valuation.job, valuation.deal(n), valuation.grid.schedule
    if job.spec.type == "market":
        if deal.vanilla and deal.vanilla.caveat:
            notes.warn("quotes_not_exact", f"{deal.vanilla.caveat}.", "Price it under a dynamic model.")
        return
    how, simulated = job.spec.calibrate, job.methods[n] == "monte_carlo"
    if deal.is_spread and valuation.model.is_one_factor:
        notes.warn(
            "one_factor_spread",
            "the model has one factor, so its rates move together and it understates options on spreads.",
            "Mark it with an LMM of several factors, or with G2++.",
        )
    if how and deal.vanilla and schedule.stated and not _is_fitted(deal.vanilla, valuation):
        remedy = " Without `tenor`, each trade has a grid of its own." if deal.last < schedule.periods else ""
        notes.warn(
            "option_not_fitted",
            "it is not among the options that the model is fitted to, so it need not have its quoted price.",
            remedy,
        )
    elif how and "coterminals" in how.to and deal.call and deal.last < schedule.periods and not deal.coupons:
        remedy = "remove `tenor`, or set tenor: {end: deal}"
        if "swaptions" in how.to and job.shape.until <= shortest_quote(job.market, how, job.shape.period):
            remedy = "remove swaptions from calibrate.to, since the grid must hold one that is quoted"
        notes.warn(
            "coterminals_too_long",
            f"the co-terminals end with the tenor grid, at {schedule.label(-1)}, and it ends earlier.",
            f"To calibrate to its own, {remedy}.",
        )
    if simulated and deal.call and any(deal.call.between):
        notes.warn(
            "american_understated",
            f"a simulation exercises this American on {len(deal.call.dates)} dates only, and so understates it.",
            "A lattice extrapolates to every day.",
        )
    if simulated and job.spec.type != "lmm" and any(coupon.known > coupon.date + 1 for coupon in deal.coupons):
        notes.warn(
            "compounding_understated",
            "its coupons compound over several periods of the tenor grid, and this model's simulation understates "
            "their variance within each coupon.",
            "Let the grid have the coupons' period.",
        )


def warn_of_strained_smiles(valuation: Valuation) -> None:
    if count := valuation.smiles.strained:
        notes.warn(
            "smile_arbitrage",
            f"{count} of its smiles hold arbitrage, and their fits can change optimum as the market moves. A price "
            "then steps by a few hundredths of a percent, or a digital's by tenths, and gamma can be off by a third "
            "or more.",
            "`lmmtool check` lists the quotes.",
        )


def warn_of_wide_gamma(valuation: Valuation, n: int, bump_bp: float) -> None:
    call = valuation.deal(n).call
    if call and not any(call.between) and bump_bp > _USUAL_VOL_BP * valuation.grid.events[call.dates[0]] ** 0.5:
        notes.warn(
            "gamma_wide_bump",
            f"its gamma is a mean over {bump_bp:g} bp each way, which is more than rates usually move before its next "
            "exercise, so gamma at today's rates can be far from it.",
            "Scenarios with smaller shifts show that one.",
        )


def warn_of_loose_sum(buckets: Array, total: Array, price: float, greek: str) -> None:
    """`buckets` is [bucket, replicate], of those that the total moves together."""
    gaps, whole = buckets.sum(axis=0) - total, float(total.mean())
    gap, noise = float(gaps.mean()), float(standard_error(gaps)) if len(gaps) > 1 else 0.0
    size = max(float(np.abs(buckets.mean(axis=1)).max()), abs(whole))
    if abs(gap) > _LOOSE_SUM * size + 4 * noise + 1e-10 * abs(price):
        notes.warn(
            "buckets_miss_total",
            f"its {greek} buckets add up to {whole + gap:.4g}, and not to its total of {whole:.4g}, since its fit or "
            "its payoff bends within a bump.",
            "Check those that matter with a scenario's `quotes`.",
            size=abs(gap) / size,
        )


def warn_of_noise(replicates: Array, greek: str) -> None:
    """`replicates` is [bucket, replicate], and the total comes last. The terminal shows only the total's error."""
    if min(replicates.shape) < 2:
        return
    buckets = replicates[:-1]
    noise, size = float(max(map(standard_error, buckets))), float(np.abs(buckets.mean(axis=1)).max())
    if noise > _NOISY * size:
        notes.warn(
            "buckets_noisy",
            f"its {greek} buckets are noisy, with standard errors up to {noise:.2g} on values up to {size:.2g}.",
            f"See {greek}.csv, and raise simulation.paths.",
            size=noise / size,
        )
