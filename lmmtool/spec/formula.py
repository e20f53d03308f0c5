"""A user's coupon formula, read into a small tree. It is parsed, and never executed."""

import ast
import math
import re
from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import NamedTuple, NoReturn

from lmmtool.base.errors import nearest
from lmmtool.base.units import parse_period, parse_rate

_LONGEST, _MOST_NODES = 1000, 200
_RATE = 0.01  # the order of size of one
_WITH_UNIT = re.compile(r"(?<![\w.])(?:(?:\d+\.?\d*|\.\d+) ?(?:%|bp\b)|(?:\d+[YyMm])+\b)")
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
RATE_NAMES = ("fixing", "previous", "paid", "period", "accrual")
END_NAMES = (*RATE_NAMES, "coupon")


class Node(NamedTuple):
    """`number` and `cms` have a value. `above` is one where its part is positive. Other leaves are names."""

    kind: str
    parts: tuple["Node", ...] = ()
    value: float = 0.0
    place: str = ""  # of an operation, or of a number that has no unit

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def number(value: float) -> Node:
    return Node("number", value=value)


def _not(condition: Node) -> Node:
    return Node("-", (number(1.0), condition))


def _both(first: Node, second: Node) -> Node:
    return Node("if", (first, second, number(0.0)))


def _size(node: Node) -> float:
    """Roughly that of its largest term, and so of its rounding errors."""
    if not node.parts:
        return abs(node.value) if node.kind == "number" else 1.0 if node.kind in ("period", "accrual") else _RATE
    if node.kind == "above":
        return 1.0
    sizes = [_size(part) for part in node.parts[node.kind == "if" :]]
    return math.prod(sizes) if node.kind == "*" else sizes[0] / (sizes[1] or 1.0) if node.kind == "/" else max(sizes)


def _above(left: Node, right: Node, place: str) -> Node:
    """Rates within rounding of each other count as equal. Far smaller things are first scaled up to a rate's size."""
    gap = Node("-", (left, right), place=place)
    if 1e-300 < (size := _size(gap)) < _RATE / 10:
        gap = Node("*", (number(_RATE / size), gap), place=place)
    return Node("above", (gap,))


@lru_cache(256)
def parse(text: str, is_condition: bool = False) -> Node:
    if len(text) > _LONGEST:
        raise ValueError(f"the formula has over {_LONGEST} characters. Shorten it")
    return _Reader(" ".join(text.split()), END_NAMES if is_condition else RATE_NAMES).read(is_condition)


class _Reader:
    def __init__(self, text: str, names: tuple[str, ...]) -> None:
        self.text, self.names = text, names
        self.with_units = {match.start(): match[0] for match in _WITH_UNIT.finditer(text)}

    def place(self, column: int) -> str:
        before, after = self.text[max(column - 30, 0) : column], self.text[column : column + 30]
        return f"at character {column + 1} of the formula ({before}>>>{after})"

    def fail(self, column: int, cause: str, remedy: str) -> NoReturn:
        raise ValueError(f"{self.place(column)}, {cause}. {remedy}")

    def read(self, is_condition: bool) -> Node:
        if odd := re.search(r"[^ -~]|#", self.text):
            self.fail(odd.start(), f"{odd[0]!r} has no meaning", "Use plain letters, digits and + - * /")
        # Python knows no 5% or 10Y. Names of the same length stand in for them, so that places stay true.
        masked = _WITH_UNIT.sub(lambda match: "_" * len(match[0]), self.text)
        try:
            tree = ast.parse(masked, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            column = (getattr(error, "offset", None) or len(masked) + 1) - 1
            self.fail(column, "it cannot be read", "Check its brackets and operators, as in max(8% - fixing, 0)")
        if sum(isinstance(part, ast.expr) for part in ast.walk(tree)) > _MOST_NODES:
            self.fail(0, f"it has over {_MOST_NODES} parts", "Shorten it")
        made = self.condition(tree) if is_condition else self.value(tree)
        if next((n for n, _ in enumerate(made.walk()) if n > 10 * _MOST_NODES), None):
            self.fail(0, "its conditions are nested too deeply", "Shorten it")
        return made

    def value(self, node: ast.expr) -> Node:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e9 or math.isnan(value):
                    self.fail(node.col_offset, "that number is too large", "Write a rate as 0.05 or 5%")
                return Node("number", value=float(value), place=self.place(node.col_offset))
            case ast.Name(id=name):
                return self._name(name, node.col_offset)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                inner = self.value(operand)
                if isinstance(sign, ast.UAdd):
                    return inner
                return inner._replace(value=-inner.value) if inner.kind == "number" else Node("-", (number(0.0), inner))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _ARITHMETIC:
                parts = self.value(left), self.value(right)
                if isinstance(operator, ast.Div) and parts[1].kind == "number" and not parts[1].value:
                    self.fail(right.col_offset, "it divides by zero", "Correct that")
                return Node(_ARITHMETIC[type(operator)], parts, place=self.place(right.col_offset))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, node.col_offset)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return Node("if", (self.condition(test), self.value(body), self.value(otherwise)))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return self.condition(node)
        remedy = "Use numbers, + - * /, min, max, abs, comparisons, and, or, not, and `a if condition else b`"
        self.fail(node.col_offset, "that is not allowed", remedy)

    def _name(self, name: str, column: int) -> Node:
        if (written := self.with_units.get(column)) is not None:
            if len(name) > len(written):
                self.fail(column + len(written), f"an operator is missing after {written}", "Add one, such as *")
            if written[-1] in "YyMm":
                self.fail(column, f"{written} is a tenor", f"For that swap rate write cms({written})")
            return number(parse_rate(written.replace(" ", "")))
        if name not in self.names:
            self.fail(column, f"'{name}' is not known", nearest(name, [*self.names, "cms(10Y)"]).rstrip("."))
        return Node(name)

    def _call(self, name: str, arguments: list[ast.expr], column: int) -> Node:
        if name == "cms":
            written = self.with_units.get(arguments[0].col_offset, " ") if len(arguments) == 1 else " "
            if written[-1] not in "YyMm" or not isinstance(arguments[0], ast.Name):
                self.fail(column, "cms takes one tenor", "Write it as cms(10Y)")
            if not 0 < parse_period(written) <= 50:
                self.fail(column, f"there is no swap rate of {written}", "Give a tenor from 1M to 50Y")
            return Node("cms", value=parse_period(written))
        if name not in ("min", "max", "abs"):
            self.fail(column, f"'{name}' is no function", "Use min, max, abs or cms")
        if not arguments or (len(arguments) == 1) != (name == "abs"):
            self.fail(column, f"{name} takes {'one value' if name == 'abs' else 'two or more values'}", "Correct it")
        parts = tuple(map(self.value, arguments))
        return Node("abs", parts) if name == "abs" else reduce(lambda a, b: Node(name, (a, b)), parts)

    def condition(self, node: ast.expr) -> Node:
        match node:
            case ast.Compare(left=left, ops=operators, comparators=others):
                sides = [self.value(side) for side in (left, *others)]
                tests = (self._test(*each, node.col_offset) for each in zip(sides, operators, sides[1:]))
                return reduce(_both, tests)
            case ast.BoolOp(op=ast.And(), values=values):
                return reduce(_both, map(self.condition, values))
            case ast.BoolOp(values=values):
                return _not(reduce(_both, (_not(self.condition(value)) for value in values)))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _not(self.condition(operand))
        self.fail(node.col_offset, "a condition is needed", "Compare two values, as in fixing > 5%")

    def _test(self, left: Node, operator: ast.cmpop, right: Node, column: int) -> Node:
        more, less = (_above(*pair, self.place(column)) for pair in ((left, right), (right, left)))
        tests = {ast.Gt: more, ast.Lt: less, ast.GtE: _not(less), ast.LtE: _not(more)}
        tests |= {ast.Eq: _both(_not(more), _not(less)), ast.NotEq: Node("+", (more, less))}
        if type(operator) not in tests:
            self.fail(column, "that is no comparison", "Use <, <=, >, >=, == or !=")
        return tests[type(operator)]
