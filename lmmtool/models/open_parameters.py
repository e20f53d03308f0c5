"""The parameters that vanilla options leave open: which of them quoted prices are to fit, and what each trade gets."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.numerics.arrays import Array
from lmmtool.spec.market import GridSpec
from lmmtool.spec.models import AnyModel, G2Spec, LmmSpec, MarketModelSpec, QuasiGaussianSpec
from lmmtool.spec.values import Free, ReversionTable, Spec

S = TypeVar("S", bound=Spec)


class Kind(NamedTuple):
    role: Literal["reversion", "correlation", "smile", "level"]
    start: float
    bounds: tuple[float, float]
    unit: float  # per which its risk is given
    width: float  # prices that leave it this uncertain do not determine it


_REVERSION = Kind("reversion", 0.03, (-0.2, 1.0), 0.01, 0.05)
_DECAY = Kind("correlation", 0.05, (1e-3, 2.0), 0.01, 0.1)
_VOL_OF_VOL = Kind("smile", 0.4, (0.02, 3.0), 0.1, 0.5)
_SPOT_VOL = Kind("smile", 0.0, (-0.95, 0.95), 0.1, 0.5)
_NORMAL_VOL = Kind("level", 0.008, (1e-5, 0.1), 1e-4, 0.005)
_VOL = Kind("level", 0.1, (1e-4, 3.0), 0.01, 0.1)
_KINDS: dict[str, dict[str, Kind]] = {
    "market": {"mean_reversion": _REVERSION._replace(bounds=(-0.2, 0.5))},
    "quasi_gaussian": {
        "mean_reversion": _REVERSION,
        "skew": Kind("smile", 0.3, (-0.5, 1.5), 0.1, 0.5),
        "cev.beta": Kind("smile", 0.5, (0.0, 1.0), 0.1, 0.5),
        "stochastic_vol.vol_of_vol": _VOL_OF_VOL._replace(start=0.8),
        "volatility": _NORMAL_VOL,
    },
    "markov_functional": {
        "driver.a": _REVERSION,
        "driver.correlations_of": _REVERSION,
        "driver.nu": _VOL_OF_VOL,
        "driver.rho": _SPOT_VOL,
        "marginals.nu": _VOL_OF_VOL,
        "marginals.rho": _SPOT_VOL,
    },
    "lmm": {
        "correlation.beta": _DECAY,
        "correlation.rho": _DECAY,
        "correlation.long_term": Kind("correlation", 0.3, (0.0, 0.99), 0.1, 0.5),
        "correlation.eta": Kind("correlation", 0.1, (0.0, 4.0), 0.1, 1.0),
        "volatility.b": _REVERSION._replace(bounds=(-0.2, 2.0)),
        "volatility.a": _VOL,
        "volatility.sigma": _VOL,
        "smile.nu": _VOL_OF_VOL,
        "smile.rho": _SPOT_VOL,
        "smile.sigma": _VOL_OF_VOL,
    },
    "g2": {
        "a": _REVERSION._replace(start=0.05, bounds=(-0.05, 3.0)),
        "b": _REVERSION._replace(start=0.5, bounds=(-0.05, 3.0), width=0.5),
        "rho": Kind("correlation", -0.7, (-0.99, 0.99), 0.1, 0.5),
        "sigma": _NORMAL_VOL,
        "eta": _NORMAL_VOL,
    },
}


class Unknown(NamedTuple):
    """A parameter for prices to fit. A table has a value for each cell."""

    key: str
    kind: Kind  # with the config's start and bounds
    cells: tuple[str, ...]  # their labels
    neighbours: tuple[tuple[int, int], ...] = ()


class Knob(NamedTuple):
    """How one cell of a parameter moves the value that a trade's model has, or its values by period."""

    key: str
    cell: int
    label: str
    kind: Kind
    shares: tuple[float, ...] = (1.0,)


def _value(spec: Spec, key: str) -> Any:
    first, _, rest = key.partition(".")
    part = getattr(spec, first, None)
    return _value(part, rest) if rest and part is not None else part


def _with(spec: S, key: str, value: Any) -> S:
    first, _, rest = key.partition(".")
    return spec.changed(**{first: _with(getattr(spec, first), rest, value) if rest else value})


def _is_idle(spec: AnyModel, key: str) -> bool:
    """Whether another key, or a type, leaves it without effect, or gives it another meaning."""
    part = key.partition(".")[0]
    if isinstance(spec, LmmSpec):
        is_plain = spec.volatility is not None and spec.volatility.type in ("constant", "exponential")
        return (part == "correlation" and spec.factors == 1) or (part == "volatility" and not is_plain)
    if key == "skew":
        return _value(spec, "cev") is not None
    if key == "driver.correlations_of":
        return _value(spec, "driver.correlations") is not None or _value(spec, "driver.drift") is not None
    return part == "marginals" and _value(spec, "driver.type") == "sabr"


def _kinds(spec: AnyModel) -> Iterator[tuple[str, Kind]]:
    for key, kind in _KINDS[spec.type].items():
        path, _, name = key.rpartition(".")
        holder = _value(spec, path) if path else spec
        if holder is not None and name in type(holder).model_fields and not _is_idle(spec, key):
            # Schoenmakers and Coffey's form takes the logarithm of its long-term correlation.
            is_logged = name == "long_term" and hasattr(holder, "eta")
            yield key, kind._replace(bounds=(0.01, 0.99)) if is_logged else kind


def is_open(given: Any) -> bool:
    """Whether a config leaves this parameter to a fit."""
    return given is None or (isinstance(given, Free) and getattr(given, "values", None) is None)


def fits_prices(spec: AnyModel) -> bool:
    return spec.calibrate is not None and "prices" in spec.calibrate.to


def _is_left_to_prices(spec: AnyModel, kind: Kind) -> bool:
    assert spec.calibrate is not None
    others = set(spec.calibrate.to) - {"prices"}
    if kind.role == "level":
        return not others
    if kind.role == "smile":
        return spec.calibrate.strike != "smile" or not others
    is_vol_shape = kind.role == "reversion" and isinstance(spec, G2Spec | LmmSpec)
    return "correlation" not in others and not (is_vol_shape and "swaptions" in others)


def _cells(table: Any) -> tuple[tuple[str, ...], tuple[tuple[int, int], ...]]:
    if not (isinstance(table, ReversionTable) and table.is_table):
        return ("",), ()
    if table.until:
        labels = [*(f"until {label(time)}" for time in table.until), f"after {label(table.until[-1])}"]
        return tuple(labels), tuple(pairwise(range(len(labels))))
    rows, columns = (
        [f"{word} {label(time)}" for time in axis or ()] or [""]
        for word, axis in (("expiry", table.expiries), ("tenor", table.tenors))
    )
    numbers = np.arange(len(rows) * len(columns)).reshape(len(rows), -1)
    pairs = [pair for line in (*numbers.tolist(), *numbers.T.tolist()) for pair in pairwise(line)]
    return tuple(f"{row} {column}".strip() for row in rows for column in columns), tuple(pairs)


def unknowns_of(spec: AnyModel) -> list[Unknown]:
    found = []
    for key, kind in _kinds(spec):
        given = _value(spec, key)
        is_default = isinstance(spec, MarketModelSpec) and key not in spec.model_fields_set
        if (is_default or is_open(given)) and _is_left_to_prices(spec, kind):
            start, lower, upper = (given if isinstance(given, Free) else Free()).search(kind.start, kind.bounds)
            found.append(Unknown(key, kind._replace(start=start, bounds=(lower, upper)), *_cells(given)))
    return found


def with_values(spec: AnyModel, values: Mapping[str, Array]) -> AnyModel:
    """With its unknowns at these values, or else at their starts, and its other targets."""
    assert spec.calibrate is not None
    others = [target for target in spec.calibrate.to if target != "prices"]
    found = spec.changed(calibrate=spec.calibrate.changed(to=others) if others else None)
    for key, kind, cells, _ in unknowns_of(spec):
        numbers, given = values.get(key, np.full(len(cells), kind.start)).tolist(), _value(spec, key)
        is_table = isinstance(given, ReversionTable) and given.is_table
        found = _with(found, key, given.changed(values=numbers) if is_table else numbers[0])
    return found


def _along(axis: list[float] | None, time: float) -> Array:
    return np.array([np.interp(time, axis, unit) for unit in np.eye(len(axis))]) if axis else np.ones(1)


def _shares(table: ReversionTable, first: float, end: float, events: Array) -> Array:
    """[cell, period], or one column for all periods."""
    if table.until:
        edges = np.clip(np.array([0.0, *table.until, np.inf])[:, None], events[:-1], events[1:])
        return np.asarray(np.diff(edges, axis=0) / np.diff(events))
    # A trade is never nearer than the first row, so that its value does not step when an exercise passes.
    expiry = max(first, table.expiries[0] if table.expiries else 1.0)
    return np.outer(_along(table.expiries, expiry), _along(table.tenors, end - expiry)).reshape(-1, 1)


def for_trade(
    spec: AnyModel, fitted: Mapping[str, Array], first: float, end: float, events: Array
) -> tuple[AnyModel, tuple[Knob, ...]]:
    """With each table read at a trade's first exercise and its end, or by its grid's periods. The knobs are those of
    the `fitted` parameters, and of every mean reversion and correlation that the config holds."""
    knobs = []
    for key, kind in list(_kinds(spec)):
        given = _value(spec, key)
        if isinstance(given, ReversionTable) and given.is_table:
            if given.values is None:
                raise InputError(
                    f"its model's {key} is a table without values. Give them, or add prices to calibrate.to."
                )
            if given.until and not isinstance(spec, QuasiGaussianSpec):
                raise InputError(
                    f"its model's {key} is constant in time. Remove `until`, or use a quasi-Gaussian model."
                )
            shares = _shares(given, first, end, events)
            values = (np.array(given.values) @ shares).tolist()
            spec = _with(spec, key, values if given.until else values[0])
            if given.until:  # a list would tie the grid to the other trades
                spec = spec.changed(tenor=spec.tenor or GridSpec())
            cells = enumerate(zip(_cells(given)[0], shares))
            knobs += [Knob(key, n, name, kind, tuple(row.tolist())) for n, (name, row) in cells if row.any()]
        elif key in fitted or (isinstance(given, float | list) and kind.role in ("reversion", "correlation")):
            knobs.append(Knob(key, 0, "", kind))
    return spec, tuple(knobs)


def room(spec: AnyModel, knob: Knob) -> tuple[float, float]:
    """How many of its units it can fall and rise. One of them is ample."""
    values, (lower, upper) = np.array(_value(spec, knob.key)), knob.kind.bounds
    return max(float(values.min()) - lower, 0.0) / knob.kind.unit, max(
        upper - float(values.max()), 0.0
    ) / knob.kind.unit


def turned(spec: AnyModel, knob: Knob, units: float) -> AnyModel:
    given = _value(spec, knob.key)
    values = (np.array(given) + units * knob.kind.unit * np.array(knob.shares)).tolist()
    return _with(spec, knob.key, values if isinstance(given, list) else values[0])
