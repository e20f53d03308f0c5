"""Conditional expectations of a Gaussian process on a uniform grid of its standardised values."""

import math
from functools import cache, cached_property, partial

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.compiler.jit import lean_kernel, unsigned
from lmmtool.numerics.compiler.lanes import LANES, load, store
from lmmtool.numerics.markov_chain import MarkovChain
from lmmtool.numerics.tape import Var, adjoint, plain, record

SPACING = 0.1  # standard deviations: a 30-year Bermudan then errs by 2e-7 of its price
REACH = 10.0  # standard deviations
_LAST_EXPONENT = 100.0  # of a step's density, beyond which it is dropped: 1e-22 of the mass of the last node
_RESOLVED = 1.2  # nodes per deviation of the narrowest step, at which the trapezoid rule errs by 1e-12
_MOST_HALVINGS = 4


@cache
def standard_nodes(spacing: float, reach: float = REACH) -> Array:
    half = round(reach / spacing)
    return spacing * np.arange(-half, half + 1)


def spacing_for(correlations: Array, finest: float) -> float:
    """A spacing that resolves the narrowest step, by halving, so that a small bump seldom changes the grid."""
    if not np.isfinite(correlations).all():
        raise InputError("its variance explodes before the tenor grid ends. Bring its mean reversion nearer to zero.")
    narrowest = math.sqrt(max(1 - correlations.max(initial=0.0) ** 2, 1e-18))
    return float(finest / 2 ** min(max(math.ceil(math.log2(_RESOLVED * finest / narrowest)), 0), _MOST_HALVINGS))


@lean_kernel
def _convolve_rows(outer: Array, taps: Array, inner: Array, values: Array, work: Array, out: Array) -> None:
    """In each row, out[i] = outer[i] x the sum over j of taps[|i - j|] inner[j] values[j].

    The taps end at the first zero after the middle one. work[0] has a row's length of zeros on either side of a row.
    """
    size = out.shape[1]
    for row in range(len(out)):
        step, count = row % len(taps), 1
        while count < taps.shape[1] and taps[step, count] != 0:
            count += 1
        for i in range(size):
            work[0, size + i] = inner[step, i] * values[row, i]
        for first in range(0, size, LANES):
            middle = size + first
            sums = taps[step, 0] * load(work, 0, middle)
            for gap in range(1, min(count, max(first + LANES, size - first))):
                sums += taps[step, unsigned(gap)] * (load(work, 0, middle - gap) + load(work, 0, middle + gap))
            store(work, 1, first, sums)
        for i in range(size):
            out[row, i] = outer[step, i] * work[1, i]


def _convolved(outer: Array, taps: Array, inner: Array, values: Array, out: Array | None = None) -> Array:
    """`values` is [row, node]. The others have a row for each of those, or one for all."""
    out, work = np.empty(values.shape) if out is None else out, np.zeros((2, 3 * values.shape[1] + LANES))
    _convolve_rows(outer, taps, inner, np.ascontiguousarray(values), work, out)
    return out


@cache
def _half_squares(spacing: float, count: int) -> tuple[Array, Array]:
    """Of the nodes and of the gaps between them."""
    gaps = spacing * np.arange(count)
    return (gaps - gaps[-1] / 2) ** 2 / 2, gaps**2 / 2


class GaussianSteps:
    """Each is z' = rho z + sqrt(1 - rho^2) e, by the trapezoid rule, whose error here falls faster than any power.

    The density splits as before(z) taps(z' - z) after(z'), so a step is one convolution and needs no matrix.
    """

    def __init__(self, nodes: Array, correlations: Array, taped: bool = False) -> None:
        self._rhos, rhos = correlations, correlations[:, None]
        self.leaves = [Var(rho) for rho in correlations.tolist() if taped]
        self._squares, gaps = _half_squares(float(nodes[len(nodes) // 2 + 1]), len(nodes))
        steepness = rhos / np.maximum(1 - rhos**2, 1e-12)
        self._gaps = gaps[: gaps.searchsorted(_LAST_EXPONENT / max(steepness.min(initial=np.inf), 1e-300))]
        exponents = steepness * self._gaps
        taps = np.exp(-np.minimum(exponents, _LAST_EXPONENT)) * (exponents < _LAST_EXPONENT)
        after = np.exp(self._squares * (-1 / (1 + rhos)))
        ones = np.ones(after.shape)
        before = 1 / _convolved(ones, taps, after, ones)
        self._all = before, taps, after
        self._each = list(zip(before[:, None], taps[:, None], after[:, None]))

    def back(self, step: int, values: Value) -> Value:
        array = plain(values)
        result: Array = _convolved(*self._each[step], array[None])[0]
        if array is values and not self.leaves:
            return result
        to_rho = [(self.leaves[step], partial(self._to_correlation, step, array, result))] if self.leaves else []
        return record(result, (values, partial(self.forward, step)), *to_rho)

    def back_rows(self, step: int, values: Array, out: Array) -> None:
        """Each row of the values, off the tape."""
        _convolved(*self._each[step], values, out)

    def forward(self, step: int, masses: Array) -> Array:
        """The exact transpose of `back`."""
        before, taps, after = self._each[step]
        result: Array = _convolved(after, taps, before, masses[None])[0]
        return result

    def forward_through(self, masses: Array) -> Array:
        """[step, node]: these masses, and what each step in turn makes of them."""
        (before, taps, after), found = self._all, np.empty((len(self._rhos) + 1, len(masses)))
        found[0] = masses
        _convolved(after, taps, before, found[:-1], found[1:])  # a row is finished before the next is read
        return found

    @cached_property
    def _tilts(self) -> tuple[Array, Array, Array]:
        """[step, ...]: the slopes in rho of `taps` and `after`, and each node's mean slope of the log density."""
        rhos, (before, taps, after) = self._rhos[:, None], self._all
        of_taps = taps * self._gaps * (-(1 + rhos**2) / np.maximum(1 - rhos**2, 1e-12) ** 2)
        of_after, ones = after * self._squares / (1 + rhos) ** 2, np.ones(after.shape)
        return of_taps, of_after, _convolved(before, of_taps, after, ones) + _convolved(before, taps, of_after, ones)

    def _to_correlation(self, step: int, values: Array, means: Array, bar: Array) -> float:
        """A conditional mean moves by the covariance of the values with the slope in rho of their log density."""
        (before, taps, after), (of_taps, of_after, usual), own = self._each[step], self._tilts, slice(step, step + 1)
        row = values[None]
        tilted = _convolved(before, of_taps[own], after, row) + _convolved(before, taps, of_after[own], row)
        return float(bar @ (tilted[0] - means * usual[step]))


class GaussianChain(MarkovChain):
    """The standardised process at dates 1, 2, ...; `correlations[n]` links dates n + 1 and n + 2."""

    order = 8

    def __init__(self, correlations: Array, spacing: float, refinement: float = 1.0, taped: bool = False) -> None:
        """`spacing` has the refinement in it, which also counts where a narrow step asks for closer nodes."""
        finer = max(refinement, 1.0)
        self.nodes = standard_nodes(spacing_for(correlations, spacing * finer) / finer)
        self.correlations = correlations
        self.steps = GaussianSteps(self.nodes, correlations, taped)
        super().__init__(np.exp(-(self.nodes**2) / 2))

    def masses(self, date: int) -> Array:
        if len(self._masses) < date:
            self._masses = list(self.steps.forward_through(self._masses[0]))
        return self._masses[date - 1]

    def back(self, date: int, values: Value) -> Value:
        return self.steps.back(date - 1, values)

    def forward(self, date: int, masses: Array) -> Array:
        return self.steps.forward(date - 1, masses)

    @cached_property
    def _adjoints(self) -> Array:
        return np.array(list(map(adjoint, self.steps.leaves)))

    def change(self, correlations: Array) -> float:
        """After `backpropagate`: the first-order change in value under these correlations."""
        return float(self._adjoints @ (correlations - self.correlations))
