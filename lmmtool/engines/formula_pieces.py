"""A user's formula on the nodes of a lattice.

A node's value is the formula's integral against that node's interpolation weight, along the lattice's first axis. A sum
of such values against smooth masses is then the formula's integral, whatever it does between the nodes. The formula is
read only at interpolated rates, so no piece of it is taken beyond its own stretch.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lmmtool.numerics.arrays import Array, Value
from lmmtool.numerics.region import region
from lmmtool.numerics.subdivision import WEIGHTS, Intervals, subdivide
from lmmtool.numerics.tape import Var, plain, record, reshaped, sum_across, total, where
from lmmtool.products.expression import Expression, FormulaError, evaluate, require_sound, together
from lmmtool.spec.formula import Node, number

Piece = tuple[Value, list[Value]]  # a value on a stretch where it is smooth, and the conditions that bound the stretch
_HERMITE_POINTS = 7
_SCORES = np.linspace(-6, 6, 49)
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_WIDEST_TABLE = 1.4  # its largest deviation over its least
_OFF_NODE = 1e-14
_MOST_CUT = 200  # intervals of a line at once
_SMOOTHING = 0.8  # of the gap between nodes
_NEGLIGIBLE = 1e-9  # a probability


def over_nodes(pieces: Sequence[Piece], order: int) -> Value:
    return sum(value * region(bounds, order) if bounds else value for value, bounds in pieces)


@cache
def _basis(order: int) -> Array:
    """[power, stencil node]: Lagrange's polynomials in the position within a cell."""
    return np.asarray(np.linalg.inv(np.vander(np.arange(order) - (order // 2 - 1), increasing=True)))


class _Cells:
    """Of [node, line] arrays. Beyond the ends, the end nodes repeat."""

    def __init__(self, nodes: int, lines: int, order: int) -> None:
        self.shape, self._basis, half = (nodes, lines), _basis(order), order // 2
        self._firsts = np.arange(-half, nodes + half - 1)
        self._reached = self._firsts + np.arange(1 - half, half + 1)[:, None]
        self.count = len(self._firsts) * lines

    def position(self, cells: Array) -> Array:
        return np.asarray(self._firsts[cells // self.shape[1]])

    def polynomials(self, values: Array, repeats: bool = True) -> Array:
        """[power, cell]"""
        inside = self._reached.clip(0, self.shape[0] - 1)
        stencils = values[inside] if repeats else values[inside] * (inside == self._reached)[..., None]
        return np.asarray(self._basis @ stencils.reshape(len(self._basis), -1))

    def _to_nodes(self, values: Array, cells: Array, points: Array, repeats: bool) -> Array:
        """The transpose of the interpolation at these points."""
        moments = []
        for _ in self._basis:
            moments.append(np.bincount(cells, values.sum(axis=0), self.count))
            values = values * points
        shares, margin = (self._basis.T @ moments).reshape(*self._reached.shape, -1), -self._reached[0, 0]
        padded = np.zeros((self.shape[0] + 2 * margin, self.shape[1]))
        for k, share in enumerate(shares):
            padded[k : k + len(share)] += share
        if repeats:
            padded[margin] += padded[:margin].sum(axis=0)
            padded[-margin - 1] += padded[-margin:].sum(axis=0)
        return padded[margin:-margin]

    def interpolated(self, values: Value, cells: Array, points: Array) -> Value:
        result = _horner(self.polynomials(plain(values)), cells, points)
        return record(result, (values, lambda bar: self._to_nodes(bar, cells, points, True)))

    def spread(self, values: Value, cells: Array, points: Array) -> Value:
        """Amounts at these points, shared among the nodes by their weights there."""
        result = self._to_nodes(plain(values), cells, points, False)
        return record(result, (values, lambda bar: _horner(self.polynomials(bar, False), cells, points)))


def _horner(polynomials: Array, cells: Array, points: Array) -> Array:
    coefficients = polynomials[:, cells]
    result = coefficients[-1] * points
    for coefficient in coefficients[-2:0:-1]:
        result += coefficient
        result *= points
    return np.asarray(result + coefficients[0])


def _projected(formula: Expression, rates: Sequence[Value], order: int, with_support: bool = False) -> list[Value]:
    """The values of the nodes, and if asked their weights for where it is not zero. `rates` are [node, line]."""
    nodes, lines = np.shape(plain(rates[0]))
    grid = _Cells(nodes, lines, max(order, 4))
    # A jump that lay on a node could fall between its two cells by rounding, and lose its derivative.
    rates = [rate + _OFF_NODE for rate in rates]
    polynomials = [grid.polynomials(plain(rate)) for rate in rates]

    def switches(cells: Array, points: Array) -> list[Array]:
        known = {name: _horner(each, cells, points) for name, each in zip(formula.rates, polynomials)}
        return list(map(plain, evaluate(formula.tree, known, keeps_switches=True)[1].switches))

    def on(some: Intervals, keeps_switches: bool) -> tuple[Value, list[Value]]:
        known = {name: grid.interpolated(rate, some.cells, some.points) for name, rate in zip(formula.rates, rates)}
        value, evaluation = evaluate(formula.tree, known, keeps_switches=keeps_switches)
        if not formula.limits.message:  # else the faults lie beyond the limits, where the nodes have no mass
            require_sound(evaluation)
        return value + np.zeros((len(WEIGHTS), len(some.cells))), evaluation.switches

    def integral(values: Value, some: Intervals) -> Value:
        return grid.spread(values * (WEIGHTS[:, None] * some.widths), some.cells, some.points)

    smooth, rough, causes = subdivide(switches, grid.count, _MOST_CUT * lines)
    (within, _), (across, found) = on(smooth, False), on(rough, True)
    values, jumps = integral(within, smooth) + integral(plain(across), rough), plain(across)[-1] - plain(across)[0]
    for n, switch in enumerate(found):
        if isinstance(switch, Var) and (causes == n).any():
            # A jump moves with the zero of its switch. This term is nil, and only carries that derivative.
            rise = switch.value[-1] - switch.value[0]
            slopes = np.divide(jumps, rise, out=np.zeros(len(rise)), where=(causes == n) & (rise != 0))
            values = values + integral(where(np.isfinite(switch.value), switch - switch.value, 0.0) * slopes, rough)
    # An end node may hold an atom, such as the paths that a rate of zero has absorbed.
    is_end = np.isin(np.arange(nodes), (0, nodes - 1))[:, None]
    at_nodes = evaluate(formula.tree, dict(zip(formula.rates, rates)))[0]
    support = [where(is_end, plain(at_nodes) != 0, integral(plain(within) != 0, smooth))] if with_support else []
    return [where(is_end, at_nodes, values), *support]


def _as_lines(parts: Sequence[Value]) -> tuple[tuple[int, ...], list[Value]]:
    """Their common shape, and each as [node, line]."""
    shape = np.broadcast_shapes(*(np.shape(plain(part)) for part in parts))
    return shape, [reshaped(part + np.zeros(shape), shape[0] if shape else 1, -1) for part in parts]


def _is_smoothed(rate: Array, deviation: Array) -> bool:
    """Whether the noise is wide enough for the nodes to follow what it makes of a jump."""
    middle = slice(len(rate) // 4, -(len(rate) // 4) or None)
    return bool(np.all(deviation[middle] > _SMOOTHING * np.abs(np.gradient(rate, axis=0)[middle])))


def _along_noise(formula: Expression, rates: Sequence[Value], deviation: Value) -> Value:
    """The mean at each node by itself."""
    first, spread, *others = (reshaped(part, 1, -1) for part in (rates[0], deviation, *rates[1:]))
    shocked = [first + spread * _SCORES[:, None], *(other + 0 * _SCORES[:, None] for other in others)]
    (values,) = _projected(formula, shocked, 6)
    means = record(_MASSES @ plain(values), (values, lambda bar: np.outer(_MASSES, bar)))
    return reshaped(means, *np.shape(plain(deviation)))


def _from_table(formula: Expression, rate: Value, deviation: Value) -> Value | None:
    """`_along_noise` of one rate, where the nodes are many more than a table needs, as on a two-factor lattice."""
    x, spread = plain(rate), plain(deviation)
    least, most = 0.99 * spread.min(), 1.01 * spread.max()
    if not most < _WIDEST_TABLE * least or not 6 * np.ptp(x) / least + 40 < x.size / 2:
        return None
    from scipy.interpolate import RectBivariateSpline

    axes = np.arange(x.min() - 3 * least, x.max() + 3 * least, least / 2), np.linspace(least, most, 3)
    rates, deviations = np.meshgrid(*axes, indexing="ij")
    table = RectBivariateSpline(*axes, _along_noise(formula, [rates], deviations), kx=5, ky=2)
    slopes = (
        (rate, lambda bar: bar * table.ev(x, spread, dx=1)),
        (deviation, lambda bar: bar * table.ev(x, spread, dy=1)),
    )
    return record(table.ev(x, spread), *slopes)


def _with_noise(formula: Expression, rates: Sequence[Value], deviation: Value, is_early: bool, order: int) -> Value:
    """`rates` and `deviation` are [node, line]."""
    nodes, lines = np.shape(plain(rates[0]))
    if nodes == 1:
        return _along_noise(formula, rates, deviation)
    if len(rates) == 1 and (is_early or _is_smoothed(plain(rates[0]), plain(deviation))):
        values = _from_table(formula, rates[0], deviation)
        return _along_noise(formula, rates, deviation) if values is None else values
    scores, masses = (_SCORES, _MASSES) if is_early else np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS)
    first, spread, *others = (reshaped(part, -1, 1) for part in (rates[0], deviation, *rates[1:]))
    shocked = [first + spread * scores, *(other + 0 * scores for other in others)]
    values = _projected(formula, [reshaped(rate, nodes, -1) for rate in shocked], order)[0]
    return reshaped(sum_across(reshaped(values, -1, len(scores)) * (masses / masses.sum())), nodes, lines)


def formula_pieces(
    formula: Expression,
    rates: Sequence[Value],
    deviation: Value | None,
    is_early: bool,
    order: int,
    masses: Value = 1.0,
) -> list[Piece]:
    """The first rate may compound in arrears, and then has normal noise of this `deviation`, by node, still to come.

    If it `is_early`, that noise is not small beside the spread of the nodes. Their `masses` tell whether the model
    reaches a pole.
    """
    noise = 0.0 if deviation is None else deviation
    if formula.limits.message:
        ends = [rates[0] + noise * _SCORES[0], rates[0] + noise * _SCORES[-1], *rates[1:]]
        if np.sum(np.abs(plain(masses)) * formula.limits.passed(ends)) > _NEGLIGIBLE:
            raise FormulaError(formula.limits.message)
    shape, (noise, *lined) = _as_lines([noise, *rates])
    if deviation is None:
        return [(reshaped(_projected(formula, lined, order)[0], *shape) if shape else formula(together(rates)), [])]
    values = _with_noise(formula, lined, noise, is_early, order)
    return [(reshaped(values, *shape) if shape else total(values), [])]


class Fixed(NamedTuple):
    """A formula's coupon that is known on an exercise date, and what exercise gains for each unit of its rate."""

    formula: Expression
    rates: Sequence[Value]
    payment: Value


def exercise(gain: Value, bounds: Sequence[Value], coupons: Sequence[Fixed], side: float, order: int) -> list[Value]:
    """What a right adds within the `bounds`, and the weights of the nodes that exercise. `gain` lacks the `coupons`.

    They may move too fast for the nodes to show where exercise begins, so the choice is made a part of their formula.
    """
    if not coupons:
        inside = region([gain if side > 0 else -1.0 * gain, *bounds], order)
        return [gain * inside, inside]
    known: dict[Node, Value] = {}

    def leaf(value: Value, kind: str = "amount") -> Node:
        known[name := Node(kind, value=len(known))] = value
        return name

    def renamed(node: Node, names: dict[Node, Node]) -> Node:
        return (
            node._replace(parts=tuple(renamed(part, names) for part in node.parts))
            if node not in names
            else names[node]
        )

    tree = leaf(gain)
    for formula, rates, payment in coupons:
        names = {name: leaf(rate, name.kind) for name, rate in zip(formula.rates, rates)}
        tree = Node("+", (tree, Node("*", (leaf(payment), renamed(formula.tree, names)))))
    tree = Node("max" if side > 0 else "min", (tree, number(0.0)))
    for bound in bounds:
        tree = Node("if", (Node("above", (leaf(bound),)), tree, number(0.0)))
    shape, lined = _as_lines(list(known.values()))
    limits = max((coupon.formula.limits for coupon in coupons), key=lambda limits: limits.message)
    found = _projected(Expression(tree, tuple(known), limits), lined, order, with_support=True)
    return [reshaped(part, *shape) if shape else total(part) for part in found]
