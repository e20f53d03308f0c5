"""The tables and the charts of what a history shows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lmmtool.base.units import label
from lmmtool.report.panels import COLOURS, Chart, Panel, Series
from lmmtool.report.table import Column, View, medium, text, view_of

_SPAN: list[Column] = [("start", "from", label), ("end", "to", label)]
_SHARE = "{:.1%}".format


def estimate_views(tables: dict[str, pd.DataFrame], confidence: float, everything: bool) -> Iterator[View]:
    vols, band = tables["forward_vols"], f"with {confidence:.0%} bands"
    loadings = tables["components"].set_index(["currency", "start"]).pivot(columns="component", values="loading")
    vols = vols.join(loadings.rename(columns=str), on=["currency", "start"])
    show = (lambda value: f"{1e4 * value:.1f}bp") if vols["vol_type"].iloc[0] == "normal" else "{:.2%}".format
    columns: list[Column] = [*_SPAN, *((name, name, show) for name in ("vol", "low", "high"))]
    columns += [(str(n), f"component {n}", show) for n in loadings.columns[: None if everything else 3]]
    yield view_of(f"Forward rates' vols over {vols['moves'].max():,} moves, {band}", vols, "forward_vols", columns)
    columns = [
        *text("component"),
        ("share", "share", _SHARE),
        ("share_low", "low", _SHARE),
        ("share_high", "high", _SHARE),
    ]
    shares = tables["components"].drop_duplicates(["currency", "component"])
    yield view_of("Each component's share of the variance", shares, "components", columns)
    fits = tables["estimates"]
    fits = fits.assign(note=fits["quote"].astype(object).mask(fits["on_bound"], "on a bound"))
    columns = [*text("form", "parameter"), *((name, name, medium) for name in ("value", "low", "high"))]
    yield view_of(
        f"Parameters, {band}", fits, "estimates", [*columns, ("rms_error", "RMS error", _SHARE), *text("note")]
    )
    if everything and "estimate_days" in tables:
        yield view_of("Days left out", tables["estimate_days"], "estimate_days", text("date", "reason"))


def _banded(rows: pd.DataFrame, column: str, colour: str) -> list[Series]:
    middles, scale = (
        (rows["start"] + rows["end"]).to_numpy(float) / 2,
        1e4 if rows["vol_type"].iloc[0] == "normal" else 100,
    )
    edges = [Series(middles, scale * rows[name].to_numpy(float), colour, "line") for name in ("low", "high")]
    return [*edges, Series(middles, scale * rows[column].to_numpy(float), colour)]


def estimate_charts(tables: dict[str, pd.DataFrame]) -> Iterator[Chart]:
    panels, legend = [], dict[str, str]()
    for currency, vols in tables["forward_vols"].groupby("currency", sort=False, dropna=False):
        own = {name: tables[name].groupby("currency", dropna=False) for name in ("components", "forward_correlations")}
        components, pairs = (next(rows for key, rows in each if str(key) == str(currency)) for each in own.values())
        name, unit = f"{currency} " * isinstance(currency, str), "bp" if vols["vol_type"].iloc[0] == "normal" else "%"
        colours = {n: COLOURS[(n - 1) % len(COLOURS)] for n in components["component"].unique()}
        legend |= {f"component {n}": colour for n, colour in colours.items()}
        series = [
            s
            for n, colour in colours.items()
            for s in _banded(components.query(f"component == {n}"), "loading", colour)
        ]
        cells = pairs.pivot(index="start", columns="other_start", values="correlation")
        ticks = [
            (n, label(float(cells.index[n]))) for n in np.unique(np.linspace(0, len(cells) - 1, 5).round().astype(int))
        ]
        panels += [
            Panel(f"{name}vols", "years ahead", unit, _banded(vols, "vol", "black")),
            Panel(f"{name}components", "years ahead", unit, series),
            Panel(f"{name}correlations", "from", "from", [], ticks, ticks, cells=cells.to_numpy(float)),
        ]
    caption = "The forward rates' vols and principal components, each with its band, and their correlations."
    yield Chart("estimates", caption, panels, list(legend.items()))
