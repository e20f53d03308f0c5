"""The SABR driver  dF = sigma (F + shift)^beta dW,  d sigma / sigma = drift(t) dt + nu dB,  dW dB = rho dt.

The drift moves the vol's level from one period to the next, and the level is constant within a period. For beta above
zero the driver is absorbed at minus the shift. Rates are monotone in F.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from lmmtool.base import limits
from lmmtool.numerics.arrays import Array, Value, lagrange_stencil, stencil_product
from lmmtool.numerics.sabr_chain import Plan, SabrChain, sinh_nodes, yearly_steps
from lmmtool.numerics.tape import plain

_REACH = 1e4
_STEEPEST = 2.0  # deviations by which the spot measure is taken to move a period's step
_SIMULATION_STEPS = 32  # a year
_CELLS, _MORE_IF_ABSORBED = 200, 1.3  # along x. Above beta zero the grid must also reach down to zero
_DEVIATIONS, _VOL_DEVIATIONS = 12, 5  # how far the grid of a normal driver reaches, at a vol so far out


def shape_from_drifts(times: Array, drifts: Array, nu: float) -> Array:
    """The vol's level in each period, over its start value and apart from the factor exp(nu B)."""
    return np.asarray(np.exp(np.cumsum((drifts - nu**2 / 2) * _gaps(times))))


def drifts_from_shape(times: Array, shape: Array, nu: float) -> Array:
    return np.asarray(np.diff(np.log(shape), prepend=0) / _gaps(times) + nu**2 / 2)


def _gaps(times: Array) -> Array:
    return np.asarray(np.diff((times[1:] + times[:-1]) / 2, prepend=0))


@dataclass(frozen=True, eq=False)
class SabrDriver:
    """On x = (F + shift) / (F0 + shift), whose vol starts at `level`."""

    times: Array
    level: float
    shape: Array
    beta: float
    nu: float
    rho: float
    refinement: float

    order = 2
    smooth = False
    origin = np.array([1.0, 0.0])
    importance = np.array([1.0, 0.5])

    def is_like(self, other: "SabrDriver") -> bool:
        """The same but for rounding."""
        pairs = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return all(np.allclose(*pair, rtol=1e-13, atol=0) for pair in pairs)

    @cached_property
    def chain(self) -> SabrChain:
        count, scale = round(_CELLS * self.refinement) + 1, self.level * self.shape[0] * min(self.times[1], 1.0) ** 0.5
        # Nodes go no further than the vol of vol can carry the driver, and so lie closer where that is small.
        deviation = self.level * np.sqrt(self.shape**2 @ np.diff(self.times))
        far = min(
            _DEVIATIONS * deviation * np.exp(min(_VOL_DEVIATIONS * self.nu * np.sqrt(self.times[-1]), 50)),
            _REACH * self.level * max(self.shape.max(), 1.0),
        )
        if self.beta:
            nodes, start = sinh_nodes(self.beta, scale, 0.0, _REACH, count := round(_MORE_IF_ABSORBED * count))
        else:
            nodes, start = sinh_nodes(0.0, scale, 1 - far, 1 + far, count)
        steps = yearly_steps(self.times[-1], self.refinement)
        chain = SabrChain(nodes, start, self.times, self.level * self.shape, self.beta, self.nu, self.rho, steps)
        limits.require_memory(
            12 * count * sum(chain.window(len(self.shape))) * len(self.shape), "the lattice", "Lower refinement."
        )
        return chain

    @cached_property
    def _plans(self) -> list[Plan]:
        return [self.chain.plan(date) for date in range(len(self.shape))]

    @cached_property
    def _masses(self) -> list[Array]:
        masses = [self.chain.origin()]
        for date in range(len(self.shape)):
            masses.append(self.forward(date, masses[-1]))
        return masses

    def masses(self, date: int) -> Array:
        return self._masses[date]

    def absorbed(self, date: int) -> float:
        return float(self._masses[date][0].sum()) if self.beta else 0.0

    def back(self, date: int, values: Value) -> Array:
        return self.chain.back(date, plain(values), self._plans[date])

    def forward(self, date: int, masses: Array) -> Array:
        return self.chain.forward(date, masses, self._plans[date])

    def substeps(self, date: int) -> int:
        return int(np.ceil(max(_SIMULATION_STEPS * (self.times[date + 1] - self.times[date]), 8)))

    def short_end(self, date: int) -> Array:
        return np.array([1.0, 0.0])

    def advance(self, date: int, state: Array, z: Array) -> Array:
        """The SDE itself, not the chain: Euler steps of x, with the vol taken at the start of each."""
        x, b = state
        root = np.sqrt((self.times[date + 1] - self.times[date]) / len(z))
        for first, other in z:
            deviation = self.level * self.shape[date] * np.exp(self.nu * b) * root
            if self.beta:
                # An Euler step could cross zero; a lognormal one of the same variance cannot, and is a martingale.
                relative = np.sqrt(np.log1p(np.minimum(deviation * x ** (self.beta - 1), 1e6) ** 2))
                x = np.maximum(x * np.exp(relative * (first - relative / 2)), 1e-30)
            else:
                x = x + deviation * first
            b = b + root * (self.rho * first + np.sqrt(1 - self.rho**2) * other)
        return np.array([x, b])

    def _b(self, date: int) -> Array:
        below, above = self.chain.window(date)
        return np.asarray(self.chain.spacing * np.arange(-below, above + 1))

    def innovations(self, date: int, mean: Callable[[Array], Array]) -> tuple[list[Array], Array]:
        """The means of the period's two normals, given each node's mean of a function of the next, at today's vol."""
        x, root = self.chain.x[:, None], np.sqrt(self.times[date + 1] - self.times[date])
        now, b = (x, self._b(date)) if date else (np.float64(1.0), np.float64(0.0))
        deviation = self.level * self.shape[date] * np.exp(self.nu * b) * np.abs(now) ** self.beta * root
        first = np.clip((mean(x) - now) / np.maximum(deviation, 1e-300), -_STEEPEST, _STEEPEST)
        other = ((mean(self._b(date + 1)) - b) / root - self.rho * first) / np.sqrt(1 - self.rho**2)
        return [first, np.clip(other, -_STEEPEST, _STEEPEST)], np.ones(())

    def stencil(self, date: int, state: Array) -> tuple[Array, Array]:
        nodes, (below, above) = self.chain.x, self.chain.window(date)
        along = lagrange_stencil(np.interp(state[0], nodes, np.arange(len(nodes))), len(nodes), 2)
        return stencil_product(
            along, lagrange_stencil(state[1] / self.chain.spacing + below, below + above + 1, 2), below + above + 1
        )
