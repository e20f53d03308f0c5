"""Which vols a price depends on, and the smiles from which those of a bumped market are fitted.

Quotes that hold arbitrage leave a smile's fit several local minima, and a cold start after a tiny bump can end in
another.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lmmtool.market.grid import Options
from lmmtool.numerics.black import VolType
from lmmtool.numerics.smile import NearSmile, Smile


class VolRead(NamedTuple):
    options: Options
    as_smiles: bool = False  # whether each one's arbitrage-free smile is read, and not only its vol
    law: VolType | None = None  # of those smiles, if it is not the quotes' type


def rate_key(one: Options, law: VolType | None) -> tuple[object, ...]:
    return one.kind, law, *(part.item() for part in (one.first, one.expiry, one.tenor, one.in_arrears))


class BaseSmiles(NamedTuple):
    by_rate: Mapping[tuple[object, ...], Sequence[Smile]]
    first_order: bool = False  # whether the move from their market is so small that first order is enough

    def nearest(self, one: Options, law: VolType | None) -> NearSmile | None:
        if not (smiles := self.by_rate.get(rate_key(one, law))):
            return None
        return NearSmile(min(smiles, key=lambda smile: abs(smile.forward - one.forward[0])), self.first_order)

    @property
    def strained(self) -> int:
        return sum(len({smile.forward for smile in smiles if smile.is_strained}) for smiles in self.by_rate.values())
