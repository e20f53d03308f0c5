"""Bounded Levenberg-Marquardt, which can also say how its optimum moves with the data.

Not scipy's `least_squares`, which was measured on the same problems, with the same Jacobians and tolerances. It found
no better optimum, and took 5.7 s of CPU for our 1.7 s on configs/swaption_matrix_2015.yaml and 1.7 s for 0.75 s on
the 2015 co-terminal smiles; on G2++ the two were level. Its iterates also stay strictly inside the bounds, whereas
`moved_to` needs to know which parameters rest on one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.numerics.arrays import Array

_SLOW = 0.98  # the share of the cost that a step leaves, above which a search crawls
_STEP, _WIDE_STEP = 1e-6, 1e-4  # of a difference, in scales: to one side, and to both
_AS_HOPED = 0.7  # the share of its predicted gain that a good step makes
_FIRST_ORDER = 1e-3  # of a parameter's scale: after so small a step, the next is of its square
_ASTRAY = 1.01  # times the cost of not moving at all
_MOST_FOR_HESSIAN = {True: 150, False: 24}  # parameters, with and without an analytic Jacobian


@dataclass(frozen=True, eq=False)
class Penalty:
    """The rows of a Jacobian that belong to linear residuals. They never change, and are often most of its rows."""

    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    @cached_property
    def normal(self) -> Array:
        return np.asarray(self.matrix.T @ self.matrix)


Blocks = list[Array | Penalty]  # of a Jacobian's rows. A vector stands for a diagonal matrix


def _rows(block: Array | Penalty) -> Array:
    return block.matrix if isinstance(block, Penalty) else np.diag(block) if block.ndim == 1 else block


def _gradient(residuals: Array, blocks: Blocks) -> Array:
    total, done = 0.0, 0
    for block in blocks:
        part, done = residuals[done : done + len(block)], done + len(block)
        total += (
            part @ block.matrix if isinstance(block, Penalty) else part * block if block.ndim == 1 else part @ block
        )
    return np.asarray(total)


def _normal(blocks: Blocks) -> Array:
    """The Jacobian's transpose times itself."""
    parts = (b.normal if isinstance(b, Penalty) else np.diag(b * b) if b.ndim == 1 else b.T @ b for b in blocks)
    return np.asarray(sum(parts))


@dataclass(frozen=True)
class Problem:
    residuals: Callable[[Array], Array]
    lower: Array
    upper: Array
    scale: Array  # a typical size of each parameter
    analytic_jacobian: Callable[[Array], Array | Blocks] | None = None
    analytic_bending: Callable[[Array, Array], Array] | None = None  # see `bending`
    least_step: Array | float = 0.0  # of a central difference, where the residuals are rough over a smaller one

    def cost(self, x: Array) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def jacobian(self, x: Array, residuals: Array, central: bool = False) -> Blocks:
        if self.analytic_jacobian is not None:
            return slopes if isinstance(slopes := self.analytic_jacobian(x), list) else [slopes]
        if central:
            return [self.differences(self.residuals, x, _WIDE_STEP, np.arange(len(x)))]
        steps = _STEP * self.scale * np.where(x + _STEP * self.scale > self.upper, -1, 1)
        return [np.stack([(self.residuals(x + h * e) - residuals) / h for h, e in zip(steps, np.eye(len(x)))], axis=1)]

    def gradient(self, x: Array) -> Array:
        """By central differences: one-sided ones round by as much as a small bump of the data changes the gradient."""
        residuals = self.residuals(x)
        return _gradient(residuals, self.jacobian(x, residuals, central=True))

    def bending(self, x: Array, residuals: Array, which: Array) -> Array:
        """The residuals' second derivatives, weighted by the residuals."""
        if self.analytic_bending:
            return np.asarray(self.analytic_bending(x, residuals)[np.ix_(which, which)])
        sizes = np.minimum(self._steps(1e-3), np.minimum(self.upper - x, x - self.lower))[which]
        steps = np.eye(len(x))[which] * sizes[:, None]

        def along(step: Array) -> float:
            return float(residuals @ (self.residuals(x + step) + self.residuals(x - step) - 2 * residuals))

        matrix = np.diag([along(step) for step in steps])
        for i, j in zip(*np.tril_indices(len(which), -1)):
            matrix[i, j] = matrix[j, i] = (along(steps[i] + steps[j]) - matrix[i, i] - matrix[j, j]) / 2
        return np.asarray(matrix / np.outer(sizes, sizes))

    def _steps(self, size: float) -> Array:
        return np.maximum(size * self.scale, self.least_step)

    def differences(self, function: Callable[[Array], Array], x: Array, size: float, which: Array) -> Array:
        columns, steps = [], self._steps(size)
        for k in which:
            up, down = x.copy(), x.copy()
            up[k] = min(x[k] + steps[k], self.upper[k])
            down[k] = max(x[k] - steps[k], self.lower[k])
            columns.append((function(up) - function(down)) / ((up[k] - down[k]) or 1.0))
        return np.stack(columns, axis=1)


@dataclass(frozen=True)
class Solution:
    problem: Problem
    x: Array
    converged: bool = True

    @cached_property
    def _newton(self) -> tuple[Array, Array, Array]:
        """The free parameters, the inverse Hessian and the gradient."""
        problem = self.problem
        free = np.flatnonzero((self.x > problem.lower) & (self.x < problem.upper))
        if not len(free):
            return free, np.zeros((0, 0)), np.zeros(0)
        residuals = problem.residuals(self.x)
        blocks = problem.jacobian(self.x, residuals, central=True)
        scale = np.outer(problem.scale[free], problem.scale[free])
        hessian = _normal(blocks)[np.ix_(free, free)] * scale
        if problem.analytic_bending or len(free) <= _MOST_FOR_HESSIAN[problem.analytic_jacobian is not None]:
            # A fit with residuals left bends with them, which Gauss-Newton's Hessian leaves out.
            if problem.analytic_jacobian and not problem.analytic_bending:
                whole = problem.differences(problem.gradient, self.x, 1e-5, free)[free] * scale
            else:
                whole = hessian + problem.bending(self.x, residuals, free) * scale
            hessian = (whole + whole.T) / 2 if np.linalg.eigvalsh(whole + whole.T)[0] > 0 else hessian
        return free, np.linalg.pinv(hessian, rcond=1e-13, hermitian=True) * scale, _gradient(residuals, blocks)[free]

    @cached_property
    def slack(self) -> float:
        """The square of how many of its scales a parameter can move, for a unit in the residuals."""
        free, inverse, _ = self._newton
        return float((inverse.diagonal() / self.problem.scale[free] ** 2).max(initial=0.0))

    def moved_to(self, nearby: Problem, steps: int = 1) -> "Solution":
        """The optimum of a problem whose data differ slightly: to first order, and with more steps to higher ones."""
        free, inverse, gradient = self._newton
        x, before = self.x.copy(), np.inf
        for _ in range(steps if len(free) else 0):
            step = inverse @ (nearby.gradient(x)[free] - gradient)
            if (size := np.abs(step / nearby.scale[free]).max()) > before:
                break
            x[free] -= step
            x, before = np.clip(x, nearby.lower, nearby.upper), size
            if size < _FIRST_ORDER:
                return Solution(nearby, x)
        if steps > 1 and len(free) and not nearby.cost(x) <= _ASTRAY * nearby.cost(self.x):
            # Newton's steps have overshot. A search only ever goes downhill.
            return minimise(nearby, self.x, curved=True)
        return Solution(nearby, x, converged=steps == 1 or not len(free))


class _Curvature:
    """What Gauss-Newton's Hessian leaves out, learnt from the steps taken by Dennis, Gay and Welsch's secant update.

    Without it a fit that leaves residuals crawls, and ends where its patience does, which is not smooth in the data.
    """

    def __init__(self, size: int) -> None:
        self.matrix = np.zeros((size, size))
        self._last: tuple[Array, Array, Array] | None = None

    def hessian(self, x: Array, residuals: Array, jacobian: Array) -> Array:
        """For the next step: with the curvature once progress is slow, if that predicts the last step best."""
        last, self._last, normal = self._last, (x, residuals, jacobian), jacobian.T @ jacobian
        if last is None:
            return np.asarray(normal)
        step, before = x - last[0], last[1] @ last[1]
        bent, turned = residuals @ (jacobian - last[2]), residuals @ jacobian - last[1] @ last[2]
        along, surprise = step @ self.matrix @ step, residuals @ residuals - np.sum((last[1] + last[2] @ step) ** 2)
        if (rise := turned @ step) > 0:
            self.matrix *= min(1.0, abs(step @ bent / along)) if along else 1.0
            miss = bent - self.matrix @ step
            half = np.outer(miss - (miss @ step) / (2 * rise) * turned, turned / rise)
            self.matrix += half + half.T
        helps = abs(surprise - along) <= abs(surprise) and residuals @ residuals > _SLOW * before
        return np.asarray(normal + self.matrix if helps else normal)


def _positive(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.abs(values) @ vectors.T)


def minimise(
    problem: Problem,
    start: Array,
    iterations: int = 200,
    tolerance: float = 1e-11,
    curved: bool = False,
    bent: bool = False,
) -> Solution:
    """`curved` is for a fit that leaves large residuals, and `bent` for one along a narrow valley that bends."""
    x = np.clip(start, problem.lower, problem.upper)
    if not len(x):
        return Solution(problem, x)
    residuals = problem.residuals(x)
    cost, damping = residuals @ residuals, 1e-2
    curvature, scales = _Curvature(len(x)) if curved else None, np.outer(problem.scale, problem.scale)
    for _ in range(iterations):
        blocks = problem.jacobian(x, residuals)
        if curved or bent:
            jacobian = np.vstack(list(map(_rows, blocks))) * problem.scale
            gradient, normal = residuals @ jacobian, jacobian.T @ jacobian
        else:
            gradient, normal = _gradient(residuals, blocks) * problem.scale, _normal(blocks) * scales
        free = ~(((x <= problem.lower) & (gradient > 0)) | ((x >= problem.upper) & (gradient < 0)))
        size = np.trace(normal) / len(x)
        if not free.any() or not size > 0:
            break
        if curvature and np.isfinite(size):
            normal = curvature.hessian(x / problem.scale, residuals, jacobian)
            normal[np.ix_(free, free)] = _positive(normal[np.ix_(free, free)])
        for _ in range(25):
            trial = x.copy()
            matrix = normal[np.ix_(free, free)] + damping * size * np.eye(free.sum())
            trial[free] -= np.linalg.solve(matrix, gradient[free]) * problem.scale[free]
            trial = np.clip(trial, problem.lower, problem.upper)
            attempt, step = problem.residuals(trial), (trial - x) / problem.scale
            hoped = -2 * gradient @ step - step @ normal @ step
            if bent and cost - _AS_HOPED * hoped < attempt @ attempt < np.inf:
                # The step left the valley's floor. A second one takes out what the Jacobian did not foresee.
                surprise, second = attempt - residuals - jacobian @ step, trial.copy()
                second[free] -= np.linalg.solve(matrix, (surprise @ jacobian)[free]) * problem.scale[free]
                second = np.clip(second, problem.lower, problem.upper)
                if (again := problem.residuals(second)) @ again < attempt @ attempt:
                    trial, attempt = second, again
            if attempt @ attempt < cost:  # false for NaN too
                break
            damping *= 4
        else:
            break
        gain = cost - attempt @ attempt
        x, residuals, cost = trial, attempt, attempt @ attempt
        damping = max(damping * (0.2 if gain > _AS_HOPED * hoped else 2 if gain < 0.25 * hoped else 1), 1e-14)
        if gain <= tolerance * cost or cost < 1e-26:
            break
    else:
        return Solution(problem, x, converged=False)
    return Solution(problem, x)
