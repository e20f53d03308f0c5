"""Whether a smile model's total Greek is what two fresh calibrations give.

A bump follows the optimum that the fit has found. A smile's fit can have several, nearly as good as each other, and a
fresh search on moved quotes may end in another. No derivative foresees that, so it is measured. The
simulation's corrections, random numbers and exercise dates are kept, or their noise would hide the gap.
"""

import math
from collections.abc import Iterator

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.market.market import Market
from lmmtool.models import registry
from lmmtool.models.fit import Near, Setting
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.risk.sensitivities import Move, Sensitivity
from lmmtool.risk.valuation import Price, Valuation

_TOLERANCE = 0.02
_SIZE = 0.5  # times the move's scale: half a vol point, 2.5 bp of normal vol, or 5 bp of the curve
_AT_ONCE = 16  # simulated trades, whose observations are large


def _searched_afresh(valuation: Valuation, market: Market) -> Valuation:
    job, other = valuation.job, valuation.bumped(market, linear=False)
    setting = Setting(market, other.grid, job.strikes, job.simulation)
    other.fit = registry.calibrate(job.spec, setting, Near(valuation.fit, linear=False, afresh=True))
    return other


def _values(
    valuation: Valuation, prices: dict[int, Price], others: list[Valuation]
) -> Iterator[tuple[int, list[Array]]]:
    """Each trade's value under each of the other valuations."""
    from lmmtool.engines.monte_carlo.frozen import FrozenExercise

    simulated = [n for n in prices if valuation.job.methods[n] == "monte_carlo"]
    yield from ((n, [other.prices([n])[0].replicates for other in others]) for n in prices if n not in simulated)
    for batch in (simulated[first : first + _AT_ONCE] for first in range(0, len(simulated), _AT_ONCE)):
        deals, rules = list(map(valuation.deal, batch)), [prices[n].policy for n in batch]
        frozen = FrozenExercise.of(valuation.model, deals, rules, valuation.job.simulation)
        values = [frozen.values(other.model, list(map(other.deal, batch))) for other in others]
        for k, n in enumerate(batch):
            yield n, [other.deal(n).position * (own[k] + other.certain(n)) for other, own in zip(others, values)]


def check_total(
    valuation: Valuation, prices: dict[int, Price], move: Move, found: dict[int, Sensitivity], greek: str
) -> None:
    """The last row of each sensitivity is the derivative along this move."""
    totals = {n: own.replicates[-1] for n, own in found.items()}
    trades = {n: price for n, price in prices.items() if not valuation.deal(n).is_linear}
    if not (valuation.fit.has_valleys and move.apply and trades):
        return
    job, size = valuation.job, _SIZE * move.scale
    try:
        with notes.collect():  # a moved market would only repeat the warnings
            others = [_searched_afresh(valuation, move.apply(side * size)) for side in (1, -1)]
            values = dict(_values(valuation, trades, others))
    except InputError:
        notes.warn(f"its total {greek} is not checked against fresh calibrations, which fail on the moved quotes.")
        return
    for n, (up, down) in values.items():
        fresh = (up - down) / (2 * size)
        own, wanted = float(totals[n].mean()), float(fresh.mean())
        noise = math.hypot(*(float(standard_error(part)) for part in (totals[n], fresh) if len(part) > 1))
        if abs(own - wanted) > _TOLERANCE * abs(wanted) + 4 * noise + 1e-10 * abs(up.mean()):
            gap = abs(own - wanted) / max(abs(own), abs(wanted))
            with notes.prefixed(notes.product(job.trades[n].name)):
                notes.warn(
                    f"its total {greek} is {own:.4g}, but two fresh calibrations give {wanted:.4g}, {gap:.1%} apart. "
                    "The smile's fit does not move smoothly with the quotes; give more of its parameters values.",
                    kind=f"fresh {greek}",
                    gravity=notes.Gravity.HIGH,
                    size=gap,
                )
