"""Conditional expectations of a Gaussian process on a uniform grid of its standardised values."""

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.jit import lean_kernel
from lmmtool.numerics.markov_chain import MarkovChain
from lmmtool.numerics.tape import Var, adjoint, plain, record

SPACING = 0.1  # standard deviations: a 30-year Bermudan then errs by 2e-7 of its price
REACH = 10.0  # standard deviations
_LAST_EXPONENT = 150.0  # of a step's density, beyond which it is dropped: far below the mass of the last node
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
def _convolve(outer: Array, taps: Array, inner: Array, values: Array, padded: Array, out: Array) -> None:
    """out[i] = outer[i] x the sum over j of taps[|i - j|] inner[j] values[j]. `padded` is zero, and thrice as long."""
    size = len(out)
    middle = padded[size:]
    for i in range(size):
        middle[i] = inner[i] * values[i]
        out[i] = taps[0] * middle[i]
    for gap in range(1, len(taps), 2):
        near, far = taps[gap], taps[gap + 1] if gap + 1 < len(taps) else 0.0
        left, right = padded[size - gap - 1 :], padded[size + gap :]
        for i in range(size):
            out[i] += near * (left[i + 1] + right[i]) + far * (left[i] + right[i + 1])
    for i in range(size):
        out[i] *= outer[i]


def _convolved(outer: Array, taps: Array, inner: Array, values: Array) -> Array:
    out = np.empty(len(outer))
    _convolve(outer, taps, inner, np.ascontiguousarray(values), np.zeros(3 * len(out)), out)
    return out


@cache
def _half_squares(spacing: float, count: int) -> tuple[Array, Array, Array]:
    """Of the nodes and of the gaps between them; and ones."""
    gaps = spacing * np.arange(count)
    return (gaps - gaps[-1] / 2) ** 2 / 2, gaps**2 / 2, np.ones(count)


class GaussianStep:
    """z' = rho z + sqrt(1 - rho^2) e, by the trapezoid rule, whose error here falls faster than any power.

    The density splits as before(z) taps(z' - z) after(z'), so a step is one convolution and needs no matrix.
    """

    def __init__(self, correlation: Value, squares: Array, gaps: Array, taps: Array, after: Array, ones: Array) -> None:
        self.correlation, self._rho = correlation, plain(correlation)
        self._squares, self._gaps, self._taps, self._after = squares, gaps, taps, after
        self._before = 1 / _convolved(ones, taps, after, ones)

    def back(self, values: Value) -> Value:
        if isinstance(values, np.ndarray) and self.correlation is self._rho:
            return _convolved(self._before, self._taps, self._after, values)
        array = plain(values)
        result = _convolved(self._before, self._taps, self._after, array)
        return record(result, (values, self.forward), (self.correlation, partial(self._to_correlation, array, result)))

    def forward(self, masses: Array) -> Array:
        """The exact transpose of `back`."""
        return _convolved(self._after, self._taps, self._before, masses)

    def _to_correlation(self, values: Array, means: Array, bar: Array) -> float:
        """A conditional mean moves by the covariance of the values with the slope in rho of their log density."""
        rho = self._rho
        of_taps = self._taps * self._gaps * (-(1 + rho**2) / max(1 - rho**2, 1e-12) ** 2)
        of_after = self._squares / (1 + rho) ** 2

        def tilted(masses: Array) -> Array:
            return np.asarray(_convolved(self._after, of_taps, self._before, masses) + of_after * self.forward(masses))

        return float(values @ tilted(bar) - tilted(bar * means).sum())


def gaussian_steps(nodes: Array, correlations: Sequence[Value]) -> list[GaussianStep]:
    squares, gaps, ones = _half_squares(float(nodes[len(nodes) // 2 + 1]), len(nodes))
    rhos = np.array(list(map(plain, correlations)))[:, None]
    steepness = rhos / np.maximum(1 - rhos**2, 1e-12)
    counts = gaps.searchsorted(_LAST_EXPONENT / np.maximum(steepness[:, 0], 1e-300)).tolist()
    taps = np.exp(np.maximum(-steepness * gaps[: max(counts, default=0)], -_LAST_EXPONENT))
    return [
        GaussianStep(rho, squares, gaps[:count], own[:count], after, ones)
        for rho, count, own, after in zip(correlations, counts, taps, np.exp(squares * (-1 / (1 + rhos))))
    ]


class GaussianChain(MarkovChain):
    """The standardised process at dates 1, 2, ...; `correlations[n]` links dates n + 1 and n + 2."""

    order = 8

    def __init__(self, correlations: Array, spacing: float, refinement: float = 1.0, taped: bool = False) -> None:
        """`spacing` has the refinement in it, which also counts where a narrow step asks for closer nodes."""
        finer = max(refinement, 1.0)
        self.nodes = standard_nodes(spacing_for(correlations, spacing * finer) / finer)
        self.correlations = correlations
        self._leaves = [Var(rho) for rho in correlations.tolist() if taped]
        self._steps = gaussian_steps(self.nodes, self._leaves or correlations.tolist())
        super().__init__(np.exp(-(self.nodes**2) / 2))

    def back(self, date: int, values: Value) -> Value:
        return self._steps[date - 1].back(values)

    def forward(self, date: int, masses: Array) -> Array:
        return self._steps[date - 1].forward(masses)

    @cached_property
    def _adjoints(self) -> Array:
        return np.array(list(map(adjoint, self._leaves)))

    def change(self, correlations: Array) -> float:
        """After `backpropagate`: the first-order change in value under these correlations."""
        return float(self._adjoints @ (correlations - self.correlations))
