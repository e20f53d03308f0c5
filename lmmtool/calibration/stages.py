"""The least-squares stages of one calibration, kept so that a nearby calibration can follow them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.calibration.parameters import Parameters
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.least_squares import Blocks, Solution, minimise

T = TypeVar("T")
_TIGHT = 1e-12
_ROUGH_STEP = 0.2  # of a parameter's scale
PULL = 1e-3  # toward the start, per scale of a parameter: a tenth of what a 1% error in one vol weighs


def _fingerprint(parameters: Parameters) -> bytes:
    return b"".join(entry.values.tobytes() for entry in parameters.listed())


class Stages:
    def __init__(self, earlier: "Stages | None" = None, first_order: bool = False) -> None:
        self.solutions: list[Solution] = []
        self.earlier, self.first_order = earlier, first_order
        self.has_local_minima = False  # whether a cold start on moved quotes may end in another optimum
        self._kept: dict[str, Any] = {}
        self._guesses: Sequence[Array] = ()
        self._shared: dict[int, tuple[object, bytes, Any]] = {}

    @property
    def slack(self) -> float:
        """Of the loosest parameter. The error of following a bump to first order grows with it."""
        return max(
            (solution.slack for solution in self.solutions if solution.problem.analytic_jacobian is None), default=0.0
        )

    def keep(self, name: str, value: Callable[[], T]) -> T:
        """A choice made once, on the unbumped market, so that a bump does not move start values or bounds."""
        kept: T = self.earlier._kept[name] if self.earlier else value()
        self._kept[name] = kept
        return kept

    def share(self, parameters: Parameters, grid: object, value: T) -> T:
        """Keep, for the next bump, what this stage has worked out from these parameters and this grid alone.

        Every first-order bump of a vol starts from the same parameters on the same grid, so they need it only once.
        """
        if self.earlier and self.first_order:
            self.earlier._shared[len(self.solutions)] = (grid, _fingerprint(parameters), value)
        return value

    def shared(self, parameters: Parameters, grid: object) -> Any:
        kept = self.earlier._shared.get(len(self.solutions)) if self.earlier and self.first_order else None
        return kept[2] if kept and kept[0] is grid and kept[1] == _fingerprint(parameters) else None

    @property
    def optima(self) -> tuple[Array, ...]:
        return tuple(solution.x for solution in self.solutions)

    def start_from(self, optima: Sequence[Array]) -> None:
        """Start over, on nearby targets. Each search begins where that one ended, if it has as many parameters."""
        self._guesses, self.solutions = optima, []

    def skip(self) -> None:
        """Leave out a stage of the unbumped calibration."""
        assert self.earlier is not None
        self.solutions.append(self.earlier.solutions[len(self.solutions)])

    def solve(
        self,
        parameters: Parameters,
        names: Sequence[str],
        residuals: Callable[[Parameters], Array],
        jacobian: Callable[[Parameters], Blocks] | None = None,
        iterations: int = 600,
        tolerance: float = _TIGHT,
        pull: float = PULL,
        starts: Sequence[dict[str, Array]] = (),
        curved: bool = False,
        rough: Sequence[str] = (),
    ) -> Parameters:
        """A bump follows the `rough` parameters by wide differences."""
        if not names:
            return parameters
        problem = parameters.problem(names, residuals, jacobian, pull)
        if rough:
            is_rough = np.repeat([name in rough for name in names], [len(parameters[name]) for name in names])
            problem = replace(problem, least_step=_ROUGH_STEP * problem.scale * is_rough)
        self.has_local_minima |= curved
        if self.earlier is None:
            cold, done = parameters.vector(names), len(self.solutions)
            guesses = [each for each in self._guesses[done : done + 1] if each.shape == cold.shape] or [cold]
            # A search finds the local minimum nearest its start, so it starts from the best of those offered.
            guesses += [parameters.updated(start).vector(names) for start in starts]
            costs = list(map(problem.cost, guesses)) if starts else [0.0]
            solution = minimise(
                problem, guesses[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))], iterations, tolerance, curved
            )
            if not solution.converged:
                notes.warn(
                    "fit_not_converged",
                    f"the search for {listing(names, 4)} did not converge in {iterations} steps. Another search may "
                    "end elsewhere, so theta and the changes in scenarios can be far off.",
                    "Give some of them values, or narrower bounds.",
                )
        else:
            before = self.earlier.solutions[len(self.solutions)]
            solution = before.moved_to(problem, 1 if self.first_order else 6)
            # After a search that stopped short, a new one would go on from there and drown the bump.
            if not self.first_order and before.converged and tolerance <= _TIGHT:
                solution = minimise(problem, solution.x, iterations, tolerance)
        self.solutions.append(solution)
        return parameters.with_vector(names, solution.x)
