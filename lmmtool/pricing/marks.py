"""What a fit to quoted prices leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lmmtool.base.notes import Notes
from lmmtool.models.open_parameters import Knob, Unknown
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.estimates import Estimate
from lmmtool.spec.models import StatedModel


class PriceResidual(NamedTuple):
    quote: str
    quoted_price: float
    bid: float | None
    ask: float | None
    model_price: float | None = None
    error: float | None = None
    error_bp: float | None = None  # of its notional
    std_error: float | None = None
    left_out: str | None = None  # why it is not fitted


@dataclass(frozen=True, eq=False)
class Marks:
    model: str
    stated: StatedModel  # which prices the quotes
    unknowns: Sequence[Unknown]
    values: Mapping[str, Array]
    quotes: Sequence[str] = ()  # those that are fitted
    residuals: Sequence[PriceResidual] = ()
    response: Array = field(default_factory=lambda: np.zeros((0, 0)))  # [cell, quote]: its units for a unit of money
    noise: Array | None = None  # [cell, replicate], in its units: what the quotes' simulation leaves
    notes: Notes = field(default_factory=Notes)

    @property
    def cells(self) -> list[tuple[str, int]]:
        return [(unknown.key, cell) for unknown in self.unknowns for cell in range(len(unknown.cells))]

    def slopes(self, parameters: Mapping[Knob, Estimate]) -> Array:
        """[cell, replicate] of a trade's sensitivities, per unit."""
        by_cell = {(knob.key, knob.cell): slope.replicates for knob, slope in parameters.items()}
        zero = np.zeros(max(map(len, by_cell.values()), default=1))
        return np.array([zero + by_cell.get(cell, 0.0) for cell in self.cells]).reshape(-1, len(zero))
