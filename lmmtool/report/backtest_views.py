"""The tables and the charts of a backtest."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lmmtool.numerics.arrays import Array
from lmmtool.report.panels import Chart, Panel, Series, short
from lmmtool.report.table import FEW_TRADES, Column, View, cash, medium, money, text, view_of

_MOST_PANELS, _PATHS_SHOWN = 9, 12


def _error(name: str) -> Column:
    return f"{name}_std_error", "std error", cash


def backtest_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    table, who = tables["backtest"], text("model", "hedge")
    first = table.iloc[0]
    over = f"{first['paths']:,} paths of '{first['judge']}'" if first["paths"] > 1 else "the history"
    columns = [*who, ("pnl_mean", "mean", cash), _error("pnl_mean"), ("pnl_std", "deviation", cash), _error("pnl_std")]
    columns += [("removed", "removed", "{:.1%}".format), *money("cost", "turnover", "exercise_missed")]
    yield view_of(f"P&L of the whole run, over {over}", table, "backtest", columns)
    columns = [*who, ("step_std", "deviation", cash), *money("value_at_risk"), _error("value_at_risk")]
    columns += [*money("expected_shortfall"), _error("expected_shortfall")]
    yield view_of(f"P&L of one step, with its tail at {first['confidence']:.4g}", table, "backtest", columns)
    if "backtest_drift" in tables:
        drift = tables["backtest_drift"]
        figures: list[Column] = [(name, name, medium) for name in ("first", "last", "low", "high", "step")]
        shown = drift if everything else drift.head(2 * FEW_TRADES)
        columns = [*text("model", "products", "parameter"), *figures]
        view = view_of("How the fitted parameters drift", shown, "backtest_drift", columns)
        yield replace(view, note=f"The first {len(shown)} of {len(drift):,} rows.") if len(shown) < len(drift) else view
    if everything:
        decided = tables["backtest_exercises"]
        columns = [*text("model", "product", "path", "date", "whose", "action")]
        columns += money("exercise_value", "continuation_value", "missed")
        shown = decided[(decided["action"] == "exercise") | (decided["missed"].fillna(0) != 0)]
        yield view_of("Exercises, made and missed", shown, "backtest_exercises", columns)


def _days(dates: pd.Series, first: str) -> Array:
    return np.asarray((pd.to_datetime(dates) - pd.Timestamp(first)).dt.days, float)


def backtest_charts(tables: dict[str, pd.DataFrame], colour: Callable[[str], str]) -> Iterator[Chart]:
    days = tables["backtest_days"]
    first, legend = days["date"].min(), [(short(model), colour(model)) for model in days["model"].unique()]
    xlabel, panels = f"days from {first}", []
    for (currency, hedge), rows in days[days["path"] <= _PATHS_SHOWN].groupby(["currency", "hedge"], sort=False):
        series = [
            Series(_days(own["date"], first), own["pnl"].to_numpy(float), colour(str(model)), "line")
            for (model, _), own in rows.groupby(["model", "path"], sort=False)
        ]
        panels.append(Panel(f"hedge: {hedge}", xlabel, str(currency), series))
    more = f" The first {_PATHS_SHOWN} paths are shown." * bool(days["path"].max() > _PATHS_SHOWN)
    yield Chart("backtest", f"The P&L since the first day, discounted to it.{more}", panels, legend)
    if "backtest_parameters" in tables:
        fits, panels = list(tables["backtest_parameters"].groupby(["model", "products", "parameter"], sort=False)), []
        for (model, products, name), rows in fits[:_MOST_PANELS]:
            when, own = _days(rows["date"], first), colour(str(model))
            series = [Series(when, rows[column].to_numpy(float), own, "line") for column in ("low", "high")]
            series.append(Series(when, rows["value"].to_numpy(float), own))
            panels.append(Panel(f"{short(str(name))}, {short(str(products))}", xlabel, "", series, least_span=1e-5))
        more = f" The first {_MOST_PANELS} of {len(fits):,} are shown." * (len(fits) > _MOST_PANELS)
        caption = f"The fitted parameters by day: their mean over the paths, with the lowest and the highest.{more}"
        yield Chart("backtest_parameters", caption, panels, legend)
