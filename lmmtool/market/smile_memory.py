"""The smiles that one valuation has fitted, so that those of a bumped market can follow them.

Quotes that hold arbitrage leave a fit several optima, and a fresh search after a tiny bump can end in another.
"""

from dataclasses import dataclass, field

from lmmtool.market.grid import Options
from lmmtool.numerics.black import VolType
from lmmtool.numerics.smile import NearSmile, Smile


def _rate(one: Options, kind: VolType | None) -> tuple[object, ...]:
    return one.kind, kind, *(part.item() for part in (one.first, one.expiry, one.tenor, one.in_arrears))


@dataclass(frozen=True)
class SmileMemory:
    base: "SmileMemory | None" = None
    linear: bool = False  # whether the move from the base is so small that first order is enough
    _fitted: dict[tuple[object, ...], dict[float, Smile]] = field(default_factory=dict)  # by rate, and then by forward

    def keep(self, one: Options, kind: VolType | None, smile: Smile) -> None:
        self._fitted.setdefault(_rate(one, kind), {})[smile.forward] = smile

    def near(self, one: Options, kind: VolType | None) -> NearSmile | None:
        if self.base is None or not (smiles := self.base._fitted.get(_rate(one, kind))):
            return None
        return NearSmile(smiles[min(smiles, key=lambda forward: abs(forward - one.forward[0]))], self.linear)

    @property
    def strained(self) -> int:
        return sum(smile.is_strained for own in self._fitted.values() for smile in own.values())
