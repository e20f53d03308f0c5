"""A book's Greeks by risk factor, and the change in value that they predict."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from lmmtool.market.factors import Factor
from lmmtool.study.market_tables import Rows


@dataclass
class Greeks:
    """Of one trade under one model, per unit of each factor."""

    slopes: dict[Factor, float] = field(default_factory=dict)
    gamma: float = 0.0

    def on_curve(self, sizes: Mapping[Factor, float]) -> float:
        """Gamma is to a parallel move, for which the mean of the moves stands, weighted by the trade's deltas."""
        moves = {f: sizes.get(f, 0.0) / f.unit for f in self.slopes if f.kind is None}
        weights = {factor: abs(self.slopes[factor]) for factor in moves if not factor.is_spread}
        parallel = sum(weight * moves[factor] for factor, weight in weights.items()) / (sum(weights.values()) or 1.0)
        return sum(self.slopes[factor] * move for factor, move in moves.items()) + self.gamma * parallel**2 / 2

    def on_vols(self, sizes: Mapping[Factor, float]) -> float:
        return sum(slope * sizes.get(f, 0.0) / f.unit for f, slope in self.slopes.items() if f.kind)


def greeks_of(tables: Mapping[str, Rows]) -> dict[tuple[str, str], Greeks]:
    found: dict[tuple[str, str], Greeks] = defaultdict(Greeks)
    for column in ("delta", "vega"):
        for row in tables.get(column, ()):
            if row.get("_factor") and row[column]:
                found[row["model"], row["product"]].slopes[row["_factor"]] = row[column]
    for row in tables.get("gamma", ()):
        found[row["model"], row["product"]].gamma = row["gamma"]
    return found
