"""How a smile joins the simulator.

Its `Driver` is a named tuple of arrays, whose compiled methods do the smile's part of a step. The simulator is compiled
once for each class of driver, with those methods in place, so a model pays only for its own smile.
"""

from typing import NamedTuple, Protocol

from lmmtool.models.lmm.scheme import Gradient, Scheme, Tape, Tile
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.compiler.jit import method_of_class


class Driver(Protocol):
    def advance(self, scheme: Scheme, step: int, tile: Tile, out: Array) -> None:
        """Step the smile's own variables. Set `out`: the scales s[forward, path], or the variances v[factor, path]."""

    @property
    def values(self) -> Array:
        """Its parameters, to which the adjoint takes derivatives. They have three axes."""

    def pull_back(self, scheme: Scheme, step: int, within: int, tile: Tile, tape: Tape, out: Gradient) -> None:
        """The transpose of `advance`, for a step so far `within` its jump. It uses up the adjoints of what that set,
        turns those of its own variables into those before the step, and adds to the forwards' and to `out`."""


class Extension(NamedTuple):
    """All that the simulator knows of a smile. The defaults are the plain model."""

    driver: Driver | None = None
    scales_factors: bool = False  # it sets the factors' variances, not the forwards' scales
    follows_rates: bool = False  # it reads the forwards, which must then be settled at every step
    origin: tuple[float, ...] = ()  # of its own variables
    streams: Array | None = None  # [step, stream]: the importance of its own Brownian motions
    vol_state: Array | tuple[int, int] = (0, 0)  # the range of those variables that exercise looks at; may be by date
    mixing: Array | None = None  # of the forwards' loadings, once it has scaled them: see mixing.py


advance = method_of_class("advance")
pull_back_driver = method_of_class("pull_back")
