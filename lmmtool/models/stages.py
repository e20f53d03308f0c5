"""The least-squares stages of one calibration, kept so that a nearby calibration can follow them."""

from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from lmmtool.models.model import Near
from lmmtool.models.parameters import Parameters
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.least_squares import Solution, minimise

T = TypeVar("T")


class Stages:
    def __init__(self, near: Near | None) -> None:
        self.solutions: list[Solution] = []
        self.earlier: Stages | None = near.fit.state if near else None
        self.linear = bool(near and near.linear)
        self._kept: dict[str, object] = {}

    def keep(self, name: str, value: Callable[[], T]) -> T:
        """A choice made once, on the unbumped market, so that a bump does not move start values or bounds."""
        self._kept[name] = self.earlier._kept[name] if self.earlier else value()
        return cast(T, self._kept[name])

    def solve(
        self, parameters: Parameters, names: Sequence[str], residuals: Callable[[Parameters], Array],
        jacobian: Callable[[Parameters], Array] | None = None, iterations: int = 200, tolerance: float = 1e-11,
    ) -> Parameters:  # fmt: skip
        if not names:
            return parameters
        problem = parameters.problem(names, residuals, jacobian)
        if self.earlier is None:
            solution = minimise(problem, parameters.vector(names), iterations, tolerance)
        elif self.linear or tolerance > 1e-9:
            # A search that stopped short would go on here, and drown the bump; one Newton step follows it instead.
            solution = self.earlier.solutions[len(self.solutions)].moved_to(problem)
        else:
            solution = minimise(problem, self.earlier.solutions[len(self.solutions)].x, iterations, 1e-15)
        self.solutions.append(solution)
        return parameters.with_vector(names, solution.x.clip(problem.lower, problem.upper))
