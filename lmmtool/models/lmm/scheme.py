"""The plain arrays that the simulator's kernels read."""

from typing import NamedTuple

from lmmtool.numerics.arrays import Array


class Steps(NamedTuple):
    period: Array
    start: Array
    length: Array


class Scheme(NamedTuple):
    """A jump is a run of steps over which the drift's forwards are held; most jumps are one step."""

    start: Array  # [forward]: F + d today
    accruals: Array
    offsets: Array  # 1 - accrual x d, so that 1 + accrual x F = offset + accrual x (F + d)
    loadings: Array  # [step, forward, factor], times the root of the step; factors come in threes
    ranks: Array  # [step]
    alive: Array  # [step]: the first forward that moves
    jumps: Array  # [jump + 1]: the first step of each
    dates: Array  # [jump + 1]: the date reached after so many jumps, or -1 between dates
    numeraire: int
    corrector: bool


class Reads(NamedTuple):
    """Observations, sorted by date."""

    by_date: Array  # [date + 1]: the first of each
    rows: Array
    lows: Array  # the first and one past the last bond that each holds
    highs: Array
    signals: Array
    weights: Array  # [row, bond], on the products of 1 / (1 + accrual x F)


class LocalVol(NamedTuple):
    """A factor on each loading, linear between nodes in ln(F + d) and flat beyond."""

    values: Array  # [step, forward, node]
    lows: Array  # [step, forward]
    densities: Array  # nodes per unit


class AbcdDriver(NamedTuple):
    """a, b, ln c and ln d at the middle of each step."""

    start: Array
    levels: Array
    decays: Array  # [step, coefficient]
    deviations: Array
    to_fixing: Array  # [step, forward]


class CirDriver(NamedTuple):
    """The last factors are each scaled by the root of their own variance process."""

    first_factor: int
    speeds: Array
    vols: Array
    rhos: Array
    lengths: Array  # [step]


class SabrDriver(NamedTuple):
    beta: float
    nu: float
    rho: float
    lengths: Array


class Extension(NamedTuple):
    local_vol: LocalVol | None = None
    abcd: AbcdDriver | None = None
    cir: CirDriver | None = None
    sabr: SabrDriver | None = None
    origin: tuple[float, ...] = ()  # of the driver's state
    streams: Array | None = None  # [step, stream]: the importance of its own Brownian motions
