"""Panels of lines, bars and heat maps, drawn straight to a PNG.

Importing matplotlib and laying out its axes took longer than pricing a trade, and the charts need little of it.
"""

import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from lmmtool.base.text import printable
from lmmtool.numerics.arrays import Array

_WIDTH = 1100
_FINE = 2  # lines are drawn this much larger and then shrunk, which smooths them
_INK, _GRID, _EMPTY = "#1c2430", "#e6e6e6", "#dddddd"
_SHADES = np.array([(5, 48, 97), (67, 147, 195), (247, 247, 247), (214, 96, 77), (103, 0, 31)])  # from -1 to 1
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
Box = tuple[int, int, int, int]


class Chart(NamedTuple):
    name: str
    caption: str
    png: bytes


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


def short(name: str) -> str:
    return printable(name if len(name) <= 24 else name[:22] + "..")


def compact(value: float, digits: int = 6) -> str:
    size, suffix = next(((s, name) for s, name in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if abs(value) >= s), (1.0, ""))
    return f"{value / size + 0.0:.{digits}g}{suffix}"


def axis(values: Array, least_span: float = 0.0) -> tuple[float, float, Ticks]:
    """Limits with a margin, and round ticks within them."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    middle, span = (low + high) / 2, max(high - low, least_span)
    if span <= max(1e-4 * abs(middle), 1e-200):
        span = 0.1 * abs(middle) if abs(middle) > 1e-200 else 1.0
    low, high = middle - 0.55 * span, middle + 0.55 * span
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(power * multiple for multiple in (1, 2, 5, 10, 20) if power * multiple >= span / 5)
    ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return low, high, [(tick, compact(tick)) for tick in ticks]


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """matplotlib's copy of DejaVu has far more scripts than Pillow's own font, and is read without importing it."""
    spec = find_spec("matplotlib")
    path = Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf" if spec and spec.origin else None
    if path is None or not path.is_file():
        return ImageFont.load_default(size)
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


def _shaded(shares: Array) -> Image.Image:
    stops = np.linspace(-1, 1, len(_SHADES))
    colours = np.stack([np.interp(np.nan_to_num(shares), stops, shade) for shade in _SHADES.T], axis=-1)
    colours[np.isnan(shares)] = int(_EMPTY[1:3], 16)
    return Image.fromarray(colours.round().astype(np.uint8))


def _runs(x: Array, y: Array) -> Iterable[list[tuple[float, float]]]:
    """The stretches between missing values."""
    sound = np.isfinite(x) & np.isfinite(y)
    for run in np.split(np.arange(len(x)), np.flatnonzero(~sound)):
        if len(run := run[sound[run]]):
            yield list(zip(x[run].tolist(), y[run].tolist()))


def _trace(draw: ImageDraw.ImageDraw, series: Series, x: Array, y: Array, zero: float, row: float) -> None:
    for points in _runs(x, y):
        if series.style in ("line", "dotted line"):
            draw.line(points, series.colour, 2 * _FINE)
        dot = _FINE * (3 if len(x) <= 60 else 1.5)
        for a, b in points if series.style != "line" or len(points) == 1 else ():
            if series.style == "bars":
                draw.rectangle((min(a, zero), b - row / 3, max(a, zero), b + row / 3), series.colour)
            elif series.style == "dashes":
                draw.line((a - 4 * _FINE, b, a + 4 * _FINE, b), series.colour, _FINE)
            else:
                fill = None if series.style == "circles" else series.colour
                draw.ellipse((a - dot, b - dot, a + dot, b + dot), fill, series.colour, _FINE)


class _Sheet:
    def __init__(self, height: int) -> None:
        self.image = Image.new("RGB", (_WIDTH, height), "white")
        self.draw = ImageDraw.Draw(self.image)

    def write(self, x: float, y: float, text: str, anchor: str, size: int = 12) -> None:
        self.draw.text((round(x), round(y)), text, _INK, _font(size), anchor)

    def panel(self, panel: Panel, frame: Box) -> None:
        if panel.cells is not None:
            rows, columns = panel.cells.shape
            x0, x1, xticks, y0, y1, yticks = -0.5, columns - 0.5, panel.xticks, rows - 0.5, -0.5, panel.yticks
        else:
            zero = [0.0] * any(series.style == "bars" for series in panel.series)
            x0, x1, xticks = axis(np.concatenate([zero, *(series.x for series in panel.series)]))
            y0, y1, yticks = axis(np.concatenate([[], *(series.y for series in panel.series)]), panel.least_span)
            if panel.yticks is not None:
                y0, y1, yticks = len(panel.yticks) - 0.4, -0.6, panel.yticks
        xticks, yticks = xticks or (), yticks or ()
        margin = max((_font(12).getlength(text) for _, text in yticks), default=0)
        left, top = frame[0] + round(min(max(margin, 36), 170)) + 22, frame[1] + 44
        right, bottom = frame[2] - (18 if panel.cells is None else 70), frame[3] - 46
        width, height = right - left, bottom - top

        def across(x: Array) -> Array:
            return np.asarray((x - x0) / (x1 - x0) * width)

        def down(y: Array) -> Array:
            return np.asarray((y1 - y) / (y1 - y0) * height)

        xs, ys = across(np.array([x for x, _ in xticks])), down(np.array([y for y, _ in yticks]))
        if panel.cells is not None:
            self.heat_map(panel.cells, panel.scale, (left, top, right, bottom))
        else:
            fine = Image.new("RGB", (_FINE * width, _FINE * height), "white")
            draw, origin = ImageDraw.Draw(fine), _FINE * float(across(np.zeros(1))[0])
            for x in _FINE * xs:
                draw.line((x, 0, x, fine.height), _GRID, _FINE)
            for y in _FINE * ys if panel.yticks is None else ():
                draw.line((0, y, fine.width, y), _GRID, _FINE)
            for line in panel.series:
                _trace(draw, line, _FINE * across(line.x), _FINE * down(line.y), origin, fine.height / abs(y1 - y0))
            if zero:
                draw.line((origin, 0, origin, fine.height), _INK, _FINE)
            self.image.paste(fine.reduce(_FINE), (left, top))
        self.draw.line([(left, top), (left, bottom), (right, bottom)], _INK)
        for x, (_, text) in zip(left + xs, xticks):
            self.draw.line((x, bottom, x, bottom + 4), _INK)
            self.write(x, bottom + 7, text, "ma")
        for y, (_, text) in zip(top + ys, yticks):
            self.draw.line((left - 4, y, left, y), _INK)
            self.write(left - 7, y, text, "rm")
        self.write((left + right) / 2, frame[1] + 8, panel.title, "ma", 14)
        self.write((left + right) / 2, bottom + 25, panel.xlabel, "ma")
        self.write(frame[0] + 14, top - 8, panel.ylabel, "ls")

    def heat_map(self, cells: Array, scale: float, box: Box) -> None:
        left, top, right, bottom = box
        self.image.paste(_shaded(cells / scale).resize((right - left, bottom - top), Image.Resampling.NEAREST), box)
        self.image.paste(_shaded(np.linspace(1, -1, bottom - top)[:, None].repeat(10, axis=1)), (right + 8, top))
        mark = float(f"{0.7 * scale:.1g}")
        for value in (-mark, 0.0, mark):
            self.write(right + 22, top + (1 - value / scale) * (bottom - top) / 2, compact(value), "lm")

    def legend(self, entries: Sequence[tuple[str, str]], top: int) -> None:
        for first in range(0, len(entries), 5):
            line, y = entries[first : first + 5], top + 12 + 4 * first
            widths = [50 + _font(12).getlength(name) for name, _ in line]
            x = (_WIDTH - sum(widths)) / 2
            for (name, colour), width in zip(line, widths):
                self.draw.line((x, y, x + 22, y), colour, 4)
                self.write(x + 28, y, name, "lm")
                x += width


def png(panels: Sequence[Panel], legend: Sequence[tuple[str, str]] = (), height: int = 310) -> bytes:
    """`legend` has names with their colours, and `height` is that of one row of panels."""
    columns = 2 if len(panels) == 4 else min(max(len(panels), 1), 3)
    rows, width = max(math.ceil(len(panels) / columns), 1), _WIDTH // columns
    sheet = _Sheet(rows * height + 20 * math.ceil(len(legend) / 5) + 6)
    for n, panel in enumerate(panels):
        row, column = divmod(n, columns)
        sheet.panel(panel, (column * width, row * height, (column + 1) * width, (row + 1) * height))
    sheet.legend(legend, rows * height)
    buffer = io.BytesIO()
    sheet.image.save(buffer, "png", compress_level=3)
    return buffer.getvalue()
