"""Tables of the market, and of how the models fit it."""

from collections.abc import Iterator

import pandas as pd

from lmmtool.base.units import label
from lmmtool.report.table import View, medium, rate, text, view_of


def _fit_summary(calibration: pd.DataFrame, title: str, source: str) -> View:
    rows = []
    for (model, target, kind), quotes in calibration.groupby(["model", "target", "vol_type"], sort=False):
        errors, unit = quotes["error"].fillna(0.0), (1e4, " bp") if kind == "normal" else (100, " pt")
        worst = quotes.loc[errors.abs().idxmax()]
        where = label(worst["expiry"]) + (f"x{label(worst['tenor'])}" if worst["instrument"] == "swaption" else "")
        sizes = [f"{unit[0] * size:.3f}{unit[1]}" for size in ((errors**2).mean() ** 0.5, errors.abs().max())]
        rows.append([model, target, str(len(quotes)), *sizes, where])
    headers = ["model", "target", "quotes", "RMS error", "worst", "at"]
    return View(title, headers, rows, [False, False, True, True, True, False], f"{source}.csv")


def _parameters(table: pd.DataFrame) -> View:
    rows = []
    for (model, name), values in table.groupby(["model", "parameter"], sort=False):
        low, high = values["value"].min(), values["value"].max()
        text = f"{low:.5g}" if low == high else f"{low:.4g} to {high:.4g} ({len(values)})"
        rows.append(
            [
                model,
                name,
                text,
                "on bound" if values["on_bound"].any() else "fitted" if values["fitted"].any() else "fixed",
            ]
        )
    return View("Parameters", ["model", "parameter", "value", ""], rows, [False, False, True, False], "parameters.csv")


def _correlations(table: pd.DataFrame) -> Iterator[View]:
    aimed = table[table["target"].notna() | table["absorbed_mass"].notna()]
    if len(aimed):
        worst = aimed.loc[aimed["error"].abs().fillna(0).groupby(aimed["model"], sort=False).idxmax()]
        worst = worst.assign(absorbed_mass=worst["model"].map(aimed.groupby("model")["absorbed_mass"].max()))
        columns = [("time", "worst at", label), ("target", "target", medium), ("achieved", "achieved", medium)]
        yield view_of(
            "Correlations", worst, "correlations", [*text("model"), *columns, ("absorbed_mass", "most absorbed", rate)]
        )


def market_views(tables: dict[str, pd.DataFrame]) -> Iterator[View]:
    columns = [
        ("time", "time", "{:.3f}".format),
        ("date", "date", None),
        ("discount_factor", "discount factor", "{:.10f}".format),
    ]
    yield view_of(
        "Curves",
        tables["curve"],
        "curve",
        [*text("curve"), *columns, ("zero_rate", "zero", rate), ("forward_rate", "forward", rate)],
    )
    names = {"curve_quotes": "curve quotes", "cap_quotes": "cap vols", "sabr_residuals": "smile vols, by SABR"}
    rows = [
        [text, str(len(tables[name])), f"{tables[name]['error'].abs().max():.1e}"]
        for name, text in names.items()
        if name in tables
    ]
    if rows:
        yield View(
            "Repricing",
            ["", "quotes", "worst error"],
            rows,
            [False, True, True],
            ", ".join(f"{n}.csv" for n in names if n in tables),
        )


def fit_views(tables: dict[str, pd.DataFrame], fits: bool, parameters: bool, everything: bool) -> Iterator[View]:
    if len(tables.get("calibration", ())) and fits:
        yield _fit_summary(tables["calibration"], "Calibration", "calibration")
    if len(tables.get("unfitted", ())) and parameters:
        yield _fit_summary(tables["unfitted"], "Quotes that were not fitted", "unfitted")
    if len(tables.get("parameters", ())) and parameters:
        yield _parameters(tables["parameters"])
    rows = tables.get("correlations")
    if rows is not None and (
        parameters or (rows["absorbed_mass"].notna() | rows["kind"].str.startswith("swaps")).any()
    ):
        yield from _correlations(rows)
    if "checks" in tables and everything:
        summary = (
            tables["checks"]
            .groupby(["model", "engine", "instrument"], sort=False)["passed"]
            .agg(["size", "sum"])
            .reset_index()
        )
        yield view_of(
            "Self-checks",
            summary,
            "checks",
            [*text("model", "engine", "instrument"), ("size", "made", str), ("sum", "passed", str)],
        )


def check_views(tables: dict[str, pd.DataFrame]) -> Iterator[View]:
    if "reading" in tables:
        yield view_of("How the files were read", tables["reading"], "reading", text(*tables["reading"].columns))
    counts = tables["check"].groupby("kind").size().reset_index(name="count")
    yield view_of("Findings", counts, "check", [*text("kind"), ("count", "count", str)])
    yield view_of("In detail", tables["check"], "check", text("kind", "section", "message"))
