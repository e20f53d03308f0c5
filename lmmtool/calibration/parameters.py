"""A model's parameters: which are fixed, which are fitted and within what bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.numerics.arrays import Array
from lmmtool.numerics.least_squares import Blocks, Problem
from lmmtool.spec.values import Free

Given = float | list[float] | Free | None


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str  # its dotted key within the model
    values: Array
    fitted: bool
    is_list: bool = True
    lower: float = -np.inf
    upper: float = np.inf
    scale: float = 1.0

    @property
    def plain(self) -> float | list[float]:
        """As a config would hold it."""
        return list(self.values.tolist()) if self.is_list else float(self.values[0])

    @property
    def on_bound(self) -> Array:
        if not self.fitted:
            return np.zeros(self.values.shape, bool)
        close = 1e-4 * self.scale
        return np.asarray((self.values <= self.lower + close) | (self.values >= self.upper - close))


class Parameters:
    def __init__(self, can_fit: bool, entries: dict[str, Parameter] | None = None) -> None:
        self.can_fit = can_fit
        self.entries = entries or {}

    def declare(
        self,
        name: str,
        given: Given,
        start: float,
        bounds: tuple[float, float],
        size: int | None = None,
        scale: float | None = None,
        valid: tuple[float, float] | None = None,
    ) -> None:
        """`bounds` hold a fit unless the config sets others; `valid` is where the parameter has a meaning."""
        low, high = valid or bounds
        if given is None or isinstance(given, Free):
            if not self.can_fit:
                raise InputError(f"{name} has no value. Give it one, or add `calibrate` with targets that can fit it.")
            free = given or Free()
            stated = [value for value in (free.start, free.min, free.max) if value is not None]
            first, lower, upper = free.search(start, bounds)
            values = np.full(size or 1, float(first))
        else:
            stated, lower, upper = np.atleast_1d(given).tolist(), low, high
            if isinstance(given, list) and len(given) != (size or 1):
                raise InputError(
                    f"{name} has {len(given)} values, but the tenor grid needs {size}. Give that many, or one."
                )
            values = np.zeros(size or 1) + given
        if wrong := [value for value in stated if not low <= value <= high]:
            raise InputError(
                f"{name} is {wrong[0]:g}. Give a value from {low:g} to {high:g} (write 20% as 20% or 0.2)."
            )
        fitted = given is None or isinstance(given, Free)
        is_list = size is not None and (fitted or isinstance(given, list))
        self.entries[name] = Parameter(name, values, fitted, is_list, lower, upper, scale or abs(start) or 1.0)

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def __getitem__(self, name: str) -> Array:
        return self.entries[name].values

    def number(self, name: str) -> float:
        return float(self[name][0])

    def is_free(self, name: str) -> bool:
        return name in self.entries and self.entries[name].fitted

    def free(self, *prefixes: str) -> list[str]:
        return [name for name, entry in self.entries.items() if entry.fitted and name.startswith(prefixes or "")]

    def updated(self, values: dict[str, Array]) -> "Parameters":
        changed = {name: replace(self.entries[name], values=np.atleast_1d(new)) for name, new in values.items()}
        return Parameters(self.can_fit, self.entries | changed)

    def vector(self, names: Sequence[str], part: str = "values") -> Array:
        parts = [np.zeros(len(self[name])) + getattr(self.entries[name], part) for name in names]
        return np.concatenate(parts) if parts else np.zeros(0)

    def with_vector(self, names: Sequence[str], x: Array) -> "Parameters":
        return self.updated(dict(zip(names, np.split(x, np.cumsum([len(self[name]) for name in names])))))

    def problem(
        self,
        names: Sequence[str],
        residuals: Callable[["Parameters"], Array],
        jacobian: Callable[["Parameters"], Blocks] | None,
        pull: float,
    ) -> Problem:
        """Least squares in these parameters. A faint pull toward the start settles what the data do not."""
        start, scale = self.vector(names), self.vector(names, "scale")

        def pulled(x: Array) -> Array:
            return np.concatenate([residuals(self.with_vector(names, x)), pull * (x - start) / scale])

        def slopes(x: Array) -> Blocks:
            assert jacobian is not None
            return [*jacobian(self.with_vector(names, x)), pull / scale]

        return Problem(
            pulled, self.vector(names, "lower"), self.vector(names, "upper"), scale, slopes if jacobian else None
        )

    def listed(self) -> list[Parameter]:
        return list(self.entries.values())
