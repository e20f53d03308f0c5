"""The tables and the charts of exposures."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lmmtool.report.panels import Chart, Panel, Series, short
from lmmtool.report.table import FEW_TRADES, Column, View, cash, largest, money, text, view_of, vol

_MOST_PANELS, _SETS_ON_SCREEN, _DATES_ON_SCREEN, _ROWS_ON_SCREEN = 9, 3, 8, 40
_WHO = text("netting_set", "model")


def _error(name: str) -> Column:
    return f"{name}_std_error", "std error", cash


def _headed(*names: str) -> list[Column]:
    return [(name, name.upper(), cash) for name in names]


def _by_size(xva: pd.DataFrame) -> list[str]:
    """The netting sets, the largest PFE first."""
    return list(
        xva.groupby("netting_set", sort=False)["peak_pfe"].max().sort_values(ascending=False, kind="stable").index
    )


def _by_set(table: pd.DataFrame, order: list[str]) -> pd.DataFrame:
    """So that a netting set's models stand together."""
    return table.sort_values(
        "netting_set", key=lambda names: names.map(dict(zip(order, range(len(order))))), kind="stable"
    )


def _fitting(view: View, everything: bool) -> View:
    if everything or len(view.rows) <= _ROWS_ON_SCREEN:
        return view
    return replace(
        view, rows=view.rows[:_ROWS_ON_SCREEN], note=f"The first {_ROWS_ON_SCREEN} of {len(view.rows):,} rows."
    )


def _profiles(table: pd.DataFrame, order: list[str], everything: bool) -> View:
    shown, note = table, ""
    if not everything:
        shown = table[table["netting_set"].isin(order[:_SETS_ON_SCREEN])]
        own = shown.groupby(["netting_set", "model"])["time"]
        shown = shown[own.cumcount() % np.ceil(own.transform("size") / _DATES_ON_SCREEN) == 0]
        note = f"{len(shown):,} of {len(table):,} rows." * (len(shown) < len(table))
    columns = [*_WHO, *text("date"), ("time", "years", "{:.2f}".format), *_headed("epe"), _error("epe")]
    columns += [*_headed("ene", "pfe"), _error("pfe"), ("effective_ee", "effective EE", cash)]
    view = view_of("Exposure by date", _by_set(shown, order), "exposure", columns)
    return replace(view, note=note or view.note)


def _trades(table: pd.DataFrame, everything: bool) -> View:
    is_cut = not everything and len(table) > FEW_TRADES
    shown = (
        largest(table, "cva_share" if table["cva_share"].notna().any() else "price", FEW_TRADES) if is_cut else table
    )
    columns = [*_WHO, *text("product"), ("cva_share", "share of CVA", cash), *money("price"), _error("price")]
    columns += [*money("mark"), *([*text("marked_by"), *money("gap", "allowed")] if everything else [])]
    view = view_of("Each trade on its netting set's paths", shown, "exposure_trades", columns)
    return replace(view, note=f"The {FEW_TRADES} largest of {len(table):,} rows.") if is_cut else view


def exposure_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    if len(xva := tables["xva"]):
        order = _by_size(xva)
        columns = [*_WHO, *_headed("cva"), _error("cva"), *_headed("dva", "fca", "fba")]
        columns += [("effective_epe", "effective EPE", cash), ("peak_pfe", "peak PFE", cash)]
        yield _fitting(view_of("Adjustments", _by_set(xva, order), "xva", columns), everything)
        if len(others := xva.dropna(subset="peak_pfe_difference")):
            columns = [*_WHO, ("cva_difference", "CVA", cash), _error("cva_difference")]
            columns += [("peak_pfe_difference", "peak PFE", cash), _error("peak_pfe_difference")]
            yield _fitting(
                view_of("Each model, less the benchmark", _by_set(others, order), "xva", columns), everything
            )
        yield _profiles(tables["exposure"], order, everything)
    if "xva_increments" in tables:
        columns = [*_WHO, *text("product"), *_headed("cva"), _error("cva"), *_headed("dva", "fca", "fba")]
        columns += [("cva_from_grid", "CVA from a new grid", cash)]
        yield view_of("What each new trade would add", tables["xva_increments"], "xva_increments", columns)
    if "cva_risk" in tables:
        risks = tables["cva_risk"][
            (tables["cva_risk"]["value"] != 0) & ((tables["cva_risk"]["factor"] == "total") | everything)
        ]
        columns = [*_WHO, *text("risk", *["factor"] * everything), *money("value", "std_error"), *text("method")]
        yield _fitting(view_of("The CVA's risk, per unit of each quote", risks, "cva_risk", columns), everything)
    if len(tables["exposure_trades"]):
        yield _trades(tables["exposure_trades"], everything)
    if everything and "credit" in tables:
        columns = [*text("party", "label", "date"), ("spread", "spread", vol), ("repriced", "repriced", vol)]
        columns += [("hazard_rate", "hazard rate", vol), ("survival", "survival", "{:.2%}".format)]
        yield view_of("Credit curves", tables["credit"], "credit", columns)


def exposure_charts(tables: dict[str, pd.DataFrame], colour: Callable[[str], str]) -> Iterator[Chart]:
    order, table = _by_size(tables["xva"]), tables["exposure"]
    more = f" The largest {_MOST_PANELS} of {len(order):,} netting sets are shown." * (len(order) > _MOST_PANELS)
    legend = [(short(model), colour(model)) for model in table["model"].unique()]
    for name, signs, caption in (
        ("exposure", {"epe": 1, "ene": -1}, "Expected positive exposure, and below zero the negative one, discounted."),
        ("pfe", {"pfe": 1}, "Potential future exposure, undiscounted."),
    ):
        panels = []
        for own in order[:_MOST_PANELS]:
            rows = table[table["netting_set"] == own]
            has_dots = rows["time"].nunique() <= _DATES_ON_SCREEN
            series = [
                Series(
                    each["time"].to_numpy(float),
                    sign * each[column].to_numpy(float),
                    colour(str(model)),
                    "dotted line" if has_dots else "line",
                )
                for model, each in rows.groupby("model", sort=False)
                for column, sign in signs.items()
            ]
            panels.append(Panel(short(own), "years", "".join(rows["currency"].dropna()[:1]), series))
        yield Chart(name, caption + more, panels, legend)
