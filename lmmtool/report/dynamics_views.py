"""The table and the charts of later days' vols."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lmmtool.base.units import label
from lmmtool.report.panels import COLOURS, Chart, Panel, Series, short
from lmmtool.report.table import Column, View, text, view_of, vol

_MOST_PANELS, _MOST_TIMES = 12, 3
_QUOTED = COLOURS[_MOST_TIMES]
_ON_SCREEN = (1.0, 5.0)  # the expiries that a terminal shows


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """Under `auto` one name stands for several models."""
    is_shared = table.groupby("model")["family"].transform("nunique") > 1
    rates = np.where(table["instrument"] == "caplet", "caplets", table["tenor"].map(label) + " swaptions")
    return table.assign(model=table["model"].mask(is_shared, table["model"] + " " + table["family"]), rate=rates)


def _nearest(values: pd.Series, wanted: float) -> Any:
    return values.iloc[int((values - wanted).abs().argmin())]


def _levels(table: pd.DataFrame) -> list[float]:
    """The lowest quantile, the one nearest the median, and the highest."""
    levels = table["quantile"]
    return list(dict.fromkeys([levels.min(), _nearest(levels, 0.5), levels.max()]))


def future_vol_view(table: pd.DataFrame, everything: bool) -> View:
    table, levels, rows = _named(table), _levels(table), []
    for (model, rate, time), day in table.groupby(["model", "rate", "time"], sort=False):
        shown = day["expiry"].unique() if everything else {_nearest(day["expiry"], each) for each in _ON_SCREEN}
        for expiry in sorted(shown):
            found = day[day["expiry"] == expiry].set_index("quantile")
            terms = {"model": model, "rate": rate, "time": time, "expiry": expiry, "error": found["std_error"].max()}
            rows.append(
                terms | dict(found.iloc[0][["market_vol", "today_vol"]]) | dict(found["vol"][levels].rename(str))
            )
    years = "{:.3g}Y".format
    columns: list[Column] = [*text("model", "rate"), ("time", "in", years), ("expiry", "expiry", years)]
    columns += [("market_vol", "quoted", vol), ("today_vol", "today", vol)]
    columns += [*((str(level), f"{100 * level:g}%", vol) for level in levels), ("error", "std error", _share(table))]
    return view_of("ATM vols on later days, by quantile", pd.DataFrame(rows), "future_vols", columns)


def _share(table: pd.DataFrame) -> Any:
    return (lambda value: f"{1e4 * value:.2f}bp") if (table["vol_type"] == "normal").all() else "{:.3%}".format


def _series(rows: pd.DataFrame, x: str, y: str, colour: str, style: Any) -> Series:
    rows, scale = rows.sort_values(x), 1e4 if rows["vol_type"].iloc[0] == "normal" else 100
    return Series(rows[x].to_numpy(float), scale * rows[y].to_numpy(float), colour, style)


def _panel(title: str, rows: pd.DataFrame, xlabel: str, series: list[Series]) -> Panel:
    is_normal = rows["vol_type"].iloc[0] == "normal"
    return Panel(title, xlabel, "vol (bp)" if is_normal else "vol (%)", series, least_span=5 if is_normal else 1)


def _fan(rows: pd.DataFrame, x: str, colour: str) -> list[Series]:
    """The median has dots, and the outer quantiles have none."""
    middle = _nearest(rows["quantile"], 0.5)
    return [
        _series(rows[rows["quantile"] == level], x, "vol", colour, "dotted line" if level == middle else "line")
        for level in _levels(rows)
    ]


def _chart(name: str, caption: str, panels: list[Panel], legend: list[tuple[str, str]]) -> Chart:
    more = f" The first {_MOST_PANELS} of {len(panels)} are shown." * (len(panels) > _MOST_PANELS)
    return Chart(name, caption + more, panels[:_MOST_PANELS], legend)


def _fans(table: pd.DataFrame, x: str, xlabel: str) -> tuple[list[Panel], list[tuple[str, str]]]:
    """A panel for each model and kind of option, with the first, a middle and the last of the days."""
    table, panels = table.assign(day=table["time"].map("in {:.2g}Y".format)), []
    days = table.sort_values("time")["day"].unique()
    colours = dict(zip(days[np.unique(np.linspace(0, len(days) - 1, _MOST_TIMES).round().astype(int))], COLOURS))
    for (rate, model), rows in table[table["day"].isin(list(colours))].groupby(["rate", "model"], sort=False):
        series = [each for day, own in rows.groupby("day") for each in _fan(own, x, colours[str(day)])]
        today = rows.drop_duplicates(x)
        series += [
            _series(today, x, "today_vol", "black", "circles"),
            _series(today, x, "market_vol", _QUOTED, "dashes"),
        ]
        expiries = f", at expiry {' and '.join(rows['expiry'].map('{:.2g}Y'.format).unique())}" * (x != "expiry")
        panels.append(_panel(f"{short(model)}, {rate}", rows, xlabel + expiries, series))
    quoted = [("quoted", _QUOTED)] * bool(table["market_vol"].notna().any())
    return panels, [*colours.items(), ("today", "black"), *quoted]


def dynamics_charts(tables: dict[str, pd.DataFrame]) -> Iterator[Chart]:
    if len(levels := tables["future_vols"]):
        bands = ", ".join(f"{100 * level:g}%" for level in _levels(levels))
        caption = f"ATM vols on later days ({bands} quantiles), beside the model's own today."
        yield _chart("future_vols", caption, *_fans(_named(levels), "expiry", "expiry (years)"))
        smiles = _named(tables["future_smiles"]).assign(market_vol=np.nan)
        expiries = smiles.groupby(["model", "rate", "time"])["expiry"].transform(lambda each: _nearest(each, 2.0))
        caption = f"Smiles on later days ({bands} quantiles), at the expiry nearest two years, beside today's."
        yield _chart("future_smiles", caption, *_fans(smiles[smiles["expiry"] == expiries], "moneyness", "deviations"))
    if len(paths := tables["vol_paths"]):
        panels = []
        for model, rows in _named(paths).groupby("model", sort=False):
            series = [_series(own, "time", "vol", COLOURS[n % len(COLOURS)], "line") for n, own in rows.groupby("path")]
            rate = "forward" if rows["instrument"].iloc[0] == "caplet" else f"{label(rows['tenor'].iloc[0])} swap rate"
            panels.append(
                _panel(f"{short(model)}, {rate} fixing in {rows['expiry'].iloc[0]:.3g}Y", rows, "years", series)
            )
        yield _chart("vol_paths", "Sample paths of one rate's instantaneous vol, period by period.", panels, [])
