"""What a chart shows: panels of lines, bars and heat maps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from lmmtool.base.text import printable
from lmmtool.numerics.arrays import Array

COLOURS = (
    "#1f5fa8",
    "#d9730d",
    "#2e8b57",
    "#b5343c",
    "#7a58b0",
    "#8c6239",
    "#d062a8",
    "#666666",
    "#a3a323",
    "#17a2b8",
    "#111111",
)
Ticks = Sequence[tuple[float, str]]


class Series(NamedTuple):
    x: Array
    y: Array
    colour: str
    style: Literal["line", "dotted line", "circles", "dashes", "bars"] = "dotted line"  # bars lie from 0 to x


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str = ""
    series: list[Series] = field(default_factory=list)
    xticks: Ticks | None = None
    yticks: Ticks | None = None  # with these, y counts rows from the top
    least_span: float = 0.0  # of y, so that a flat line's rounding is not magnified
    cells: Array | None = None  # a heat map, in place of series
    scale: float = 1.0  # the size of a cell that has the deepest shade


class Chart(NamedTuple):
    name: str
    caption: str
    panels: Sequence[Panel]
    legend: Sequence[tuple[str, str]] = ()  # names, with their colours
    height: int = 310  # of one row of panels, in pixels


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes


def short(name: str) -> str:
    return printable(name if len(name) <= 24 else name[:22] + "..")
