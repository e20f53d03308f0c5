"""The law of a chain on a lattice's nodes, date by date."""

from abc import ABC, abstractmethod

from lmmtool.numerics.arrays import Array


class MarkovChain(ABC):
    def __init__(self, density: Array) -> None:
        """At date 1, up to a factor."""
        self._masses: list[Array] = [density / density.sum()]

    @abstractmethod
    def forward(self, date: int, masses: Array) -> Array:
        """From date to date + 1."""

    def masses(self, date: int) -> Array:
        while len(self._masses) < date:
            self._masses.append(self.forward(len(self._masses), self._masses[-1]))
        return self._masses[date - 1]
