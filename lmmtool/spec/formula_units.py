"""The numbers of a formula that stand for a rate but have no unit, as the 5 of `fixing > 5` does."""

from collections.abc import Iterator

from lmmtool.spec.formula import Node

_RATES = ("fixing", "cms", "previous", "paid", "coupon")
_KEEPING_UNITS = ("+", "-", "min", "max", "abs", "if")


def _terms(node: Node, scale: float = 1.0) -> Iterator[tuple[Node, float]]:
    """The parts that have the whole's unit, each with the size of the constant that it is multiplied by."""
    if node.kind in _KEEPING_UNITS:
        for part in node.parts[node.kind == "if" :]:
            yield from _terms(part, scale)
        return
    if node.kind in ("*", "/"):
        a, b = node.parts
        for factor, other in ((b, a), (a, b))[: 1 + (node.kind == "*")]:
            if node.kind == "*" and _is_condition(factor):
                yield from _terms(other, scale)
                return
            if factor.kind == "number" and other.kind != "number" and not _is_condition(other):
                yield from _terms(other, scale * abs(factor.value) ** (1 if node.kind == "*" else -1))
                return
    yield node, scale


def _is_condition(node: Node) -> bool:
    if node.kind == "if":
        return _is_condition(node.parts[1]) and node.parts[2].kind == "number" and not node.parts[2].value
    if node.kind == "-" and node.parts[0].value == 1:
        return _is_condition(node.parts[1])
    return node.kind == "above" or (node.kind == "+" and all(map(_is_condition, node.parts)))


def bare_rates(tree: Node) -> Iterator[tuple[Node, float]]:
    """Each that is part of the coupon or is compared with a rate, and the size of the rate that it makes."""
    found = list(_terms(tree))
    if any(term.kind in ("*", "/") and any(part.kind == "+" for part in term.parts) for term, _ in found):
        found = [(term, scale) for term, scale in found if abs(term.value) != 1]  # growth, less one
    for node in tree.walk():
        if node.kind == "above":
            terms = list(_terms(node.parts[0]))
            if weight := max((scale for term, scale in terms if term.kind in _RATES), default=0.0):
                found += [(term, scale / weight) for term, scale in terms]
    return ((term, abs(term.value) * min(scale, 1.0)) for term, scale in found if term.kind == "number" and term.place)


def require_units(tree: Node) -> None:
    """As for any other key, a rate is at most 1. A larger one is taken only with its % sign."""
    for term, size in bare_rates(tree):
        if size > 1:
            written = abs(term.value)
            raise ValueError(
                f"{term.place}, {written:g} stands for a rate of {100 * written:g}%. "
                f"Write the % sign: {written:g}%, or {100 * written:g}% if that is meant"
            )
