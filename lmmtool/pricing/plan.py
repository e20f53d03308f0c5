"""How a Greek is taken, and why: one choice for each trade, model and Greek."""

from enum import StrEnum
from typing import NamedTuple

from lmmtool.calibration.fit import Refit
from lmmtool.engines.model import required
from lmmtool.market.factors import BASIS_POINT, Factor
from lmmtool.market.grid import KINDS
from lmmtool.pricing.valuation import Valuation

# Bumps, as multiples of `bump_scale`. One to a side errs by its own order. One both ways must rise above the error of
# an iterative calibration, and where a simulated payoff jumps it must take enough paths across.
_ADJOINT, _ONE_SIDED, _EXACT_FIT, _FORMULA, _ITERATED_FIT, _ON_PATHS, _ACROSS_JUMPS = (
    5e-5,
    2e-3,
    2e-3,
    5e-3,
    0.01,
    0.1,
    1.0,
)
_SMILE_DELTA = 2e-4  # a late quote moves its forward many times as far, which one Newton step of a smile cannot follow
_AMPLE_ROOM = 0.05  # between the rates and their floor, from which a bump has its usual size
_WELL_CONDITIONED = 50.0  # the slack up to which a one-sided bump errs by 0.1% of the largest bucket
_ILL_CONDITIONED = 1e4  # the slack beyond which a first-order refit fails even for a bump both ways


class Sides(StrEnum):
    ONE = "one"
    BOTH = "both"
    SPLIT = "split"  # up on half of the paths, and down on the others


class RiskPlan(NamedTuple):
    method: str  # adjoint, formula or bump
    bump: float | None  # in the Greek's unit; None if no quote is bumped
    sides: Sides | None
    refit: Refit | None
    reason: str
    control_variate: bool = False  # whether a bumped callable keeps its price's


def bump_scale(factor: Factor) -> float:
    """In its units, a move as large as a vol point is for a lognormal vol."""
    return 10.0 if factor.kind is None else 5.0 if factor.unit == BASIS_POINT else 1.0


def curve_bump(valuation: Valuation, usual: float) -> float:
    """Where rates are lognormal above a floor, the bump shrinks with their distance from it, once that is under 5%."""
    market = valuation.job.market
    shifts = [kind.shift for kind in map(market.vol_type, filter(market.quotes, KINDS)) if not kind.normal]
    shifts += [p.values[0] for p in valuation.fit.parameters if p.name == "displacement"]
    room = valuation.grid.forwards + min(shifts, default=1.0)
    room = room[room > 0]
    size = min(usual, usual * room.mean() / _AMPLE_ROOM, room.min() / BASIS_POINT / 2) if len(room) else usual
    return float(f"{size:.2g}")


def method_for(valuation: Valuation, n: int, on_curve: bool) -> tuple[str, str]:
    """The method, and the reason for it."""
    job, deal, model = valuation.job, valuation.deal(n), valuation.model
    if job.risk.method == "bump":
        return "bump", "risk.method is bump"
    if job.methods[n] == "analytic":
        return "formula", "it is priced by formula"
    if deal.has_adjusters:
        return "bump", "its adjusters are found again for each bump"
    if job.methods[n] == "monte_carlo" and deal.has_rough_formula:
        return "bump", "its formula moves too abruptly for the simulation's adjoint"
    if job.methods[n] == "monte_carlo":
        return (
            ("adjoint", "the simulation has an adjoint")
            if model.path_adjoint
            else ("bump", "the simulation has no adjoint")
        )
    if model.lattice_adjoint is None:
        return "bump", "the lattice has no adjoint"
    obstacles = {
        "compounded coupons": any(coupon.compounds for coupon in deal.coupons),
        "linear flows": deal.is_linear,
        "a par yield's strike": on_curve and any(getattr(coupon.payoff, "annuity", ()) for coupon in deal.coupons),
        "the curve": on_curve and not model.lattice_adjoint.tapes_curve,
    }
    if obstacle := next((name for name, applies in obstacles.items() if applies), None):
        return "bump", f"the lattice's adjoint leaves out {obstacle}"
    return "adjoint", "the lattice has an adjoint"


def plan_for(valuation: Valuation, n: int, scale: float | None, on_curve: bool, is_taped: bool = True) -> RiskPlan:
    """`scale` is the `bump_scale` of what is bumped, if the price depends on that. An adjoint needs it taped."""
    method, reason = method_for(valuation, n, on_curve)
    method = "bump" if method == "adjoint" and not is_taped else method
    if scale is None:
        return RiskPlan(method, None, None, None, "its price depends on no such quote")
    fit, engine = valuation.fit, valuation.job.methods[n]
    on_paths = engine == "monte_carlo" and method == "bump"
    jumps = on_paths and valuation.deal(n).has_jumps
    is_rough = on_paths and not jumps and required(valuation.model.paths).has_rough_paths

    def plan(size: float, sides: Sides, refit: Refit, why: str = "") -> RiskPlan:
        bump = curve_bump(valuation, size * scale) if jumps and on_curve else size * scale
        return RiskPlan(method, bump, sides, refit, f"{reason}; {why}" if why else reason, is_rough)

    bends = "a late quote moves the smile's fit far"
    if method == "adjoint":
        if on_curve and fit.stages.has_local_minima:
            return plan(_ADJOINT, Sides.BOTH, Refit.FIRST_ORDER, bends)
        return plan(_ADJOINT, Sides.ONE, Refit.FIRST_ORDER)
    if jumps:
        return plan(_ACROSS_JUMPS, Sides.BOTH, Refit.WARM_START, "a wide bump takes enough paths across its jumps")
    if engine == "lattice" and valuation.model.lattice_adjoint and not valuation.deal(n).has_adjusters:
        return plan(_EXACT_FIT, Sides.BOTH, Refit.WARM_START)

    is_fast, loose = valuation.job.risk.method == "fast", "the quotes leave a parameter nearly free"
    obstacle = "" if not is_fast else loose if fit.stages.slack > _ILL_CONDITIONED else None
    obstacle = "its fit is solved on the lattice" if obstacle is None and fit.held and on_paths else obstacle
    refit = Refit.FIRST_ORDER if obstacle is None else Refit.WARM_START
    if method == "formula":
        if on_curve and (fit.stages.has_local_minima or valuation.smiles.strained):
            return plan(_SMILE_DELTA, Sides.BOTH, refit, obstacle or bends)
        return plan(_FORMULA, Sides.BOTH, refit, obstacle or "")
    if is_rough:
        refit = Refit.WARM_START if fit.stages.has_local_minima else refit
        return plan(_ON_PATHS, Sides.SPLIT if is_fast else Sides.BOTH, refit, "its paths are too rough for a tiny bump")
    if obstacle is None and fit.stages.slack < _WELL_CONDITIONED:
        return plan(_ONE_SIDED, Sides.ONE, Refit.FIRST_ORDER)
    return plan(
        _ON_PATHS if on_paths else _ITERATED_FIT, Sides.BOTH, Refit.WARM_START, loose if obstacle is None else obstacle
    )
