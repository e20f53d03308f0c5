"""Draws a chart's panels to a PNG. matplotlib is slow to import, so only code that draws imports this module."""

import io
import math
import threading
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lmmtool.report.panels import Chart, Panel, Series, Ticks

_WIDTH, _DPI = 1100, 100  # sizes here are in pixels
_LEGEND_COLUMNS, _LEGEND_ROW = 5, 20
_INK = "#1c2430"
_STYLE: dict[Any, Any] = {
    **{key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"},  # not the user's matplotlibrc
    **dict.fromkeys(("text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"), _INK),
    "text.parse_math": False,  # a name may hold dollar signs
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.titlepad": 16,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "lines.markeredgewidth": 0.8,
    "grid.color": "#e6e6e6",
}
_MARKS: dict[str, dict[str, Any]] = {
    "line": {"marker": "o"},
    "dotted line": {"marker": "o"},
    "circles": {"marker": "o", "linestyle": "", "fillstyle": "none"},
    "dashes": {"marker": "_", "linestyle": "", "markersize": 6},
}
_drawing = threading.Lock()  # matplotlib's settings belong to the whole process


def png(chart: Chart) -> bytes:
    buffer = io.BytesIO()
    with _drawing, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a box is drawn for it
        canvas = FigureCanvasAgg(figure_of(chart))
        canvas.print_png(buffer, pil_kwargs={"compress_level": 3})  # type: ignore[no-untyped-call]
    return buffer.getvalue()


def figure_of(chart: Chart) -> Figure:
    """The margins are fixed, because a layout engine doubles the time of a chart."""
    panels, legend, height = chart.panels, chart.legend, chart.height
    columns = 2 if len(panels) == 4 else min(max(len(panels), 1), 3)
    rows, width = max(math.ceil(len(panels) / columns), 1), _WIDTH // columns
    total = rows * height + _LEGEND_ROW * math.ceil(len(legend) / _LEGEND_COLUMNS) + 6
    figure = Figure((_WIDTH / _DPI, total / _DPI), _DPI)
    renderer = FigureCanvasAgg(figure).get_renderer()  # type: ignore[no-untyped-call]
    for n, panel in enumerate(panels):
        row, column = divmod(n, columns)
        axes = figure.add_axes((0, 0, 1, 1))
        (_lines if panel.cells is None else _heat_map)(axes, panel)
        _mark(axes.xaxis, panel.xticks)
        _mark(axes.yaxis, panel.yticks)
        widest = max((text.get_window_extent(renderer).width for text in axes.get_yticklabels()), default=0)
        left, right = 22 + min(max(widest, 36), 170), 18 if panel.cells is None else 76
        across, up = width - left - right, height - 90
        bottom = total - (row + 1) * height + 46
        axes.set_position(((column * width + left) / _WIDTH, bottom / total, across / _WIDTH, up / total))
        axes.set_title(panel.title)
        axes.set_xlabel(panel.xlabel)
        axes.xaxis.set_label_coords(0.5, -25 / up)
        axes.set_ylabel(panel.ylabel, rotation=0, ha="left")
        axes.yaxis.set_label_coords((14 - left) / across, 1 + 6 / up)
        if panel.cells is not None:
            bar = figure.colorbar(axes.images[0], axes.inset_axes((1 + 8 / across, 0, 10 / across, 1)))
            _mark(bar.ax.yaxis, None)
    if legend:
        handles = [Line2D([], [], color=colour, linewidth=3) for _, colour in legend]
        names = [f" {name}" for name, _ in legend]  # matplotlib 3.9 hides one that starts with an underscore
        count = min(len(legend), _LEGEND_COLUMNS)
        figure.legend(handles, names, loc="lower center", ncols=count, frameon=False, borderaxespad=0)
    return figure


def _compact(value: float) -> str:
    size, suffix = next(((s, name) for s, name in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if abs(value) >= s), (1.0, ""))
    return f"{value / size + 0.0:g}{suffix}"


def _mark(axis: Axis, ticks: Ticks | None) -> None:
    if ticks is None:
        low, high = axis.get_view_interval()
        places = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        # The locator's zero may be off by rounding.
        ticks = [(x, _compact(x if abs(x) > 1e-9 * (high - low) else 0)) for x in places if low <= x <= high]
    axis.set_ticks([place for place, _ in ticks], [text for _, text in ticks])


def _widened(low: float, high: float, least_span: float = 0.0) -> tuple[float, float]:
    """Far enough apart that the ticks' six digits differ."""
    middle, span = (low + high) / 2, max(high - low, least_span)
    if span <= 1e-4 * abs(middle):
        span = 0.1 * abs(middle)
    return middle - span / 2, middle + span / 2


def _lines(axes: Axes, panel: Panel) -> None:
    for series in panel.series:
        _trace(axes, series)
    if any(series.style == "bars" for series in panel.series):
        axes.use_sticky_edges = False
        axes.axvline(0, color=_INK, linewidth=0.8)
    axes.set_xlim(_widened(*axes.get_xlim()))
    if panel.yticks is None:
        axes.set_ylim(_widened(*axes.get_ylim(), panel.least_span))
    else:
        axes.set_ylim(len(panel.yticks) - 0.4, -0.6)
    axes.grid(axis="both" if panel.yticks is None else "x")


def _trace(axes: Axes, series: Series) -> None:
    sound = np.isfinite(series.x) & np.isfinite(series.y)
    if series.style == "bars":
        axes.barh(series.y[sound], series.x[sound], 2 / 3, color=series.colour)
        return
    marks: dict[str, Any] = {"markersize": 4 if len(sound) <= 60 else 2, **_MARKS[series.style]}
    if series.style == "line":  # a point between two gaps would not show
        beside = np.pad(sound, 1)
        marks["markevery"] = np.flatnonzero(sound & ~beside[:-2] & ~beside[2:]).tolist()
    axes.plot(series.x, series.y, color=series.colour, **marks)


def _heat_map(axes: Axes, panel: Panel) -> None:
    shades = mpl.colormaps["RdBu_r"].with_extremes(bad="#dddddd")
    axes.imshow(
        np.asarray(panel.cells), shades, aspect="auto", interpolation="nearest", clim=(-panel.scale, panel.scale)
    )
