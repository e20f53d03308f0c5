"""What a payoff's jumps add to its pathwise derivative.

Where a condition x > 0 switches, the value jumps by the difference between the deal with it true and with it false. The
derivative therefore gains that difference times the density at the switch times dx. The difference is found by running
the deal again on the paths near each switch, so it is right whatever the rest of the payoff makes of the jump. Only the
density is smoothed, and prices carry no bias.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.tape import Var, plain
from lmmtool.products.payoff import Step, sharp

_ON_SWITCH = 1e-11
_WIDEST = 0.2  # of a condition's deviation across the paths, which is a few bp for a rate that has nearly fixed
_AT_ONCE = 8192  # paths run again together


class Jumps:
    def __init__(self, width: float) -> None:
        self._width = width
        self._conditions: list[Value] = []

    def step(self, x: Value) -> Value:
        self._conditions.append(x)
        return sharp(x)

    def _near(self, x: Array) -> tuple[Array, Array]:
        """The paths near the switch, and the density that each stands for."""
        width = min(self._width, _WIDEST * float(np.std(x)))
        paths = np.flatnonzero((np.abs(x) > _ON_SWITCH) & (np.abs(x) < width - _ON_SWITCH))
        distances = np.abs(np.take(x, paths)) / width
        # A capped or floored quantity can stop on its switch, and then comes near it from one side only.
        is_one_sided = min(abs(np.min(x)), abs(np.max(x))) < _ON_SWITCH
        return paths, (4 - 6 * distances if is_one_sided else 1 - distances) / width

    def term(self, values: Array, on_paths: Callable[[Array, Step], Value]) -> Value:
        """To be added to the taped `values`. `on_paths` works them out again on some paths, with another step."""
        taped = {n: x for n, x in enumerate(self._conditions) if isinstance(x, Var)}
        near = {n: self._near(x.value) for n, x in taped.items()}
        if not any(len(paths) for paths, _ in near.values()):
            return 0.0
        switches = np.concatenate([np.full(len(paths), n) for n, (paths, _) in near.items()])
        gaps = np.concatenate([taped[n].value[paths] for n, (paths, _) in near.items()])
        paths, densities = map(np.concatenate, zip(*near.values()))
        # A condition that recurs unchanged, as a target does while no coupon is paid, is one switch.
        firsts = np.unique(np.abs(gaps) + 1j * paths, return_index=True)[1]
        weights = np.zeros((len(self._conditions), len(values)))
        for part in np.array_split(firsts, -(-len(firsts) // _AT_ONCE)):
            flipped = plain(on_paths(paths[part], _flipping(switches[part], gaps[part])))
            jumps = (values[paths[part]] - flipped) * (2 * sharp(gaps[part]) - 1)
            weights[switches[part], paths[part]] = jumps * densities[part]
        return sum(x * weights[n] for n, x in taped.items())


def _flipping(switches: Array, gaps: Array) -> Step:
    calls = count()

    def step(x: Value) -> Value:
        return np.asarray(np.abs(sharp(x) - ((switches <= next(calls)) & (np.abs(plain(x)) == np.abs(gaps)))))

    return step
