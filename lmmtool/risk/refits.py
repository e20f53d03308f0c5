"""Whether a total Greek is what two fresh calibrations give.

A bump follows the optimum that the fit has found. A smile's fit can have several, nearly as good as each other, and a
fresh search on moved quotes may end in another. Or the optimum lies in a flat, bent valley, and the Greek holds only
for small moves. Any fit can do likewise if its search stopped short, or its errors have corners. No derivative foresees
these, so they are measured. The simulation's corrections, random numbers and exercise dates are kept, or their noise
would hide the gap.
"""

import math
from collections.abc import Iterator

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.calibration.fit import Near, Setting
from lmmtool.calibration.stages import Stages
from lmmtool.market.market import Market
from lmmtool.models import registry
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.risk.curvature import Gamma
from lmmtool.risk.sensitivities import Move, Sensitivity
from lmmtool.risk.valuation import Price, Valuation

_TOLERANCE = 0.02
_SIZE = 0.5  # times the move's scale: half a vol point, 2.5 bp of normal vol, or 5 bp of the curve
_SMALL = 0.1  # the same for a second look, which tells a bend from a wrong Greek
_AT_ONCE = 16  # simulated trades, whose observations are large


def _is_doubtful(valuation: Valuation) -> bool:
    fit, spec = valuation.fit, valuation.job.spec
    searches = fit.state.solutions if isinstance(fit.state, Stages) else []
    how = spec.calibrate if searches and spec.type != "market" else None
    has_corners = how is not None and (how.power < 2 or how.bid_offer)
    return fit.has_valleys or has_corners or not all(search.converged for search in searches)


def _searched_afresh(valuation: Valuation, market: Market) -> Valuation:
    job, other = valuation.job, valuation.bumped(market, linear=False)
    setting = Setting(market, other.grid, job.strikes, job.simulation)
    other.fit = registry.calibrate(job.spec, setting, Near(valuation.fit, linear=False, afresh=True))
    return other


def _values(
    valuation: Valuation, prices: dict[int, Price], others: list[Valuation]
) -> Iterator[tuple[int, list[Array]]]:
    """Each trade's value under each of the other valuations, up to a constant."""
    from lmmtool.engines.monte_carlo.frozen import FrozenExercise

    model = valuation.model
    simulated = [n for n in prices if valuation.job.methods[n] == "monte_carlo"]
    yield from ((n, [other.prices([n])[0].replicates for other in others]) for n in prices if n not in simulated)
    for batch in (simulated[first : first + _AT_ONCE] for first in range(0, len(simulated), _AT_ONCE)):
        deals, rules = list(map(valuation.deal, batch)), [prices[n].policy for n in batch]
        frozen = FrozenExercise(model, deals, rules, valuation.job.simulation, hedged=model.has_rough_paths)
        values = [frozen.changes(other.model, list(map(other.deal, batch))) for other in others]
        for k, n in enumerate(batch):
            yield n, [other.deal(n).position * (own[k] + other.certain(n)) for other, own in zip(others, values)]


def _differ(found: Array, wanted: Array, price: Price, standard_errors: float) -> bool:
    noise = math.hypot(*(float(standard_error(part)) for part in (found, wanted) if len(part) > 1))
    allowed = _TOLERANCE * abs(wanted.mean()) + standard_errors * noise + 1e-10 * abs(price.replicates.mean())
    return bool(abs(found.mean() - wanted.mean()) > allowed)


def _disagreeing(
    valuation: Valuation, prices: dict[int, Price], move: Move, totals: dict[int, Array], size: float
) -> dict[int, float]:
    """What two fresh calibrations give, for the trades whose totals are not near that."""
    assert move.apply is not None
    with notes.collect():  # a moved market would only repeat the warnings
        others = [_searched_afresh(valuation, move.apply(side * size)) for side in (1, -1)]
        values = dict(_values(valuation, prices, others))
        fresh = {n: (up - down) / (2 * size) for n, (up, down) in values.items()}
        doubted = [n for n in fresh if prices[n].policy and _differ(totals[n], fresh[n], prices[n], 4)]
        # A fit in another valley has other paths, which lose value by the old exercise dates. Whole prices show that.
        for n, up, down in zip(doubted, *(other.prices(doubted) for other in others)):
            whole = (up.replicates - down.replicates) / (2 * size)
            fresh[n] = whole if _differ(fresh[n], whole, prices[n], 2) else fresh[n]
    return {n: float(own.mean()) for n, own in fresh.items() if _differ(totals[n], own, prices[n], 4)}


def check_total(
    valuation: Valuation, prices: dict[int, Price], move: Move, found: dict[int, Sensitivity], greek: str
) -> None:
    """The last row of each sensitivity is the derivative along this move."""
    totals = {n: own.replicates[-1] for n, own in found.items()}
    trades = {n: price for n, price in prices.items() if not valuation.deal(n).is_linear}
    if not (move.apply and trades and _is_doubtful(valuation)):
        return
    try:
        far = _disagreeing(valuation, trades, move, totals, _SIZE * move.scale)
        near = far and _disagreeing(valuation, {n: trades[n] for n in far}, move, totals, _SMALL * move.scale)
    except InputError:
        notes.warn(
            "greek_unchecked",
            f"its total {greek} is not checked against fresh calibrations, which fail on the moved quotes.",
            "Check it with a small scenario.",
        )
        return
    unit = "vol points" if move.scale == 1 else "bp"
    for n, wanted in (far | near).items():
        own = float(totals[n].mean())
        gap = abs(own - wanted) / max(abs(own), abs(wanted))
        with notes.prefixed(notes.product(valuation.job.trades[n].name)):
            if n in near:
                notes.warn(
                    "greek_off_refit",
                    f"its total {greek} is {own:.4g}, but two fresh calibrations give {wanted:.4g}, {gap:.1%} apart.",
                    "Its fit does not move smoothly with the quotes; give more of its parameters values, or fit "
                    "plain squared errors.",
                    size=gap,
                )
            else:
                notes.warn(
                    "greek_local",
                    f"its total {greek} of {own:.4g} holds for small moves only: over {_SIZE * move.scale:g} {unit} "
                    f"each way it is {wanted:.4g}, as the fit's parameters move far.",
                    "Use scenarios for those.",
                    size=gap,
                )


def check_exercise(price: Price, delta: Array, gamma: Gamma) -> None:
    """A delta holds each path's exercise date, which is free only under the best rule. Gamma's prices refit it."""
    if price.policy is None:
        return
    own, wanted = float(delta.mean()), float(gamma.slopes.mean())
    noise = math.hypot(standard_error(delta), standard_error(gamma.slopes))
    if abs(own - wanted) > max(_TOLERANCE * abs(wanted), 4 * noise):
        notes.warn(
            "greek_holds_exercise",
            f"its total delta of {own:.4g} holds each path's exercise date. With the exercise rule fitted anew, over "
            f"{gamma.bump_bp:g} bp each way, it is {wanted:.4g}. Its other Greeks may be as far from scenarios.",
            "Raise training_paths, or use scenarios.",
            size=abs(own - wanted) / max(abs(own), abs(wanted)),
        )
