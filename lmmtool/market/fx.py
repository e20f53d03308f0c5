"""FX spots. Each is a risk factor, and moves by a share of itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

from lmmtool.base.errors import InputError, listing
from lmmtool.spec.currencies import inverse, pair_of, routes

FX_UNIT = 0.01  # the rise of a spot per which its delta is given


@dataclass(frozen=True)
class Fx:
    reporting: str  # empty on a market without conventions
    spots: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def powers(self) -> dict[str, dict[str, int]]:
        return routes(self.spots, self.reporting)

    def rate(self, currency: str) -> float:
        """What a unit of it is worth in the reporting currency."""
        return float(prod(self.spots[pair] ** power for pair, power in self.powers[currency].items()))

    def quotes(self, text: str) -> bool:
        return bool((pair := pair_of(text)) and {pair, inverse(pair)} & self.spots.keys())

    def moved(self, shares: Mapping[str, float]) -> "Fx":
        """A pair may be named either way round."""
        spots = dict(self.spots)
        for text, share in shares.items():
            if not self.quotes(text):
                remedy = f"Use one of: {listing(spots, 40)}." if spots else "Add it under `fx`."
                raise InputError(f"the config has no FX spot {text}. {remedy}")
            if (pair := pair_of(text) or "") in spots:
                spots[pair] *= 1 + share
            else:
                spots[inverse(pair)] /= 1 + share
        return replace(self, spots=spots)
