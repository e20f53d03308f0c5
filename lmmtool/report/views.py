"""The results as short tables of text, for the terminal and the HTML report alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from lmmtool.base.units import label
from lmmtool.report.files import records
from lmmtool.study.results import Results

Format = Callable[[Any], str]


@dataclass(frozen=True)
class View:
    title: str
    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    source: str


def amount(value: float, digits: int = 6) -> str:
    if value == 0 or not 1e-5 <= abs(value) < 1e15:
        return f"{value:.3g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def rough(value: float) -> str:
    return amount(value, 2)


def medium(value: float) -> str:
    return amount(value, 4)


def rate(value: float) -> str:
    return f"{100 * value:.4f}%"


def vol(value: float) -> str:
    """Normal vols read best in bp, and lognormal ones are never so small."""
    return f"{1e4 * value:.2f}bp" if abs(value) < 0.03 else f"{100 * value:.3f}%"


def _view(title: str, table: pd.DataFrame, source: str, columns: Sequence[tuple[str, str, Format | None]]) -> View:
    """Columns are (name, header, format); one without a format is text. Those with nothing in them are left out."""
    rows = records(table)
    shown = [column for column in columns if any(row[column[0]] is not None for row in rows)]
    cells = [["" if row[name] is None else (form or str)(row[name]) for name, _, form in shown] for row in rows]
    return View(
        title, [header for _, header, _ in shown], cells, [form is not None for _, _, form in shown], f"{source}.csv"
    )


def _text(*names: str) -> list[tuple[str, str, Format | None]]:
    return [(name, name, None) for name in names]


def _fit_summary(calibration: pd.DataFrame, title: str, source: str) -> View:
    rows = []
    for (model, target, kind), own in calibration.groupby(["model", "target", "vol_type"], sort=False):
        errors, unit = own["error"].fillna(0.0), (1e4, " bp") if kind == "normal" else (100, " pt")
        worst = own.loc[errors.abs().idxmax()]
        where = label(worst["expiry"]) + (f"x{label(worst['tenor'])}" if worst["instrument"] == "swaption" else "")
        sizes = [f"{unit[0] * size:.3f}{unit[1]}" for size in ((errors**2).mean() ** 0.5, errors.abs().max())]
        rows.append([model, target, str(len(own)), *sizes, where])
    headers = ["model", "target", "quotes", "RMS error", "worst", "at"]
    return View(title, headers, rows, [False, False, True, True, True, False], f"{source}.csv")


def _parameters(table: pd.DataFrame) -> View:
    rows = []
    for (model, name), own in table.groupby(["model", "parameter"], sort=False):
        low, high = own["value"].min(), own["value"].max()
        text = f"{low:.5g}" if low == high else f"{low:.4g} to {high:.4g} ({len(own)})"
        rows.append(
            [model, name, text, "on bound" if own["on_bound"].any() else "fitted" if own["fitted"].any() else "fixed"]
        )
    return View("Parameters", ["model", "parameter", "value", ""], rows, [False, False, True, False], "parameters.csv")


def _correlations(table: pd.DataFrame) -> Iterator[View]:
    aimed = table[table["target"].notna() | table["absorbed_mass"].notna()]
    if len(aimed):
        worst = aimed.loc[aimed["error"].abs().fillna(0).groupby(aimed["model"], sort=False).idxmax()]
        worst = worst.assign(absorbed_mass=worst["model"].map(aimed.groupby("model")["absorbed_mass"].max()))
        columns = [("time", "worst at", label), ("target", "target", medium), ("achieved", "achieved", medium)]
        yield _view(
            "Correlations", worst, "correlations", [*_text("model"), *columns, ("absorbed_mass", "most absorbed", rate)]
        )


def _prices(table: pd.DataFrame) -> View:
    columns = [("price", "price", amount), ("std_error", "std error", rough), ("upper_bound", "upper bound", amount)]
    columns += [
        ("grid_error", "grid error", rough),
        ("market_price", "market", amount),
        ("clean_price", "clean", amount),
    ]
    return _view(
        "Prices", table, "prices", [*_text("model", "product", "method"), *columns, ("implied_vol", "vol", vol)]
    )


def _cash_flows(table: pd.DataFrame, everything: bool) -> Iterator[View]:
    """A few trades flow by flow, and every trade by its legs."""
    money = "{:z,.2f}".format if table["notional"].abs().max() >= 1000 else amount
    when = ("payment_date", "paid", None) if table["payment_date"].notna().any() else ("time", "paid", label)
    flows = [*_text("leg"), when, ("rate", "rate", rate), ("amount", "amount", money), ("present_value", "PV", money)]
    if everything:
        terms = [("accrual", "accrual", "{:.6f}".format), ("notional", "notional", money), ("fixing", "fixing", rate)]
        flows = [flows[0], *_text("start", "end"), when, *terms, *flows[2:], *_text("basis", "condition")]
    for product, own in list(table.groupby("product", sort=False))[: 50 if everything else 3]:
        yield _view(f"Flows of {product}", own, "cashflows", flows)
    legs = table.groupby(["product", "leg"], sort=False)["present_value"].agg(["size", "sum"]).reset_index()
    yield _view("By leg", legs, "cashflows", [*_text("product", "leg"), ("size", "flows", str), ("sum", "PV", money)])


def _ladders(
    title: str,
    table: pd.DataFrame,
    totals: pd.DataFrame,
    column: str,
    name: Callable[[Any], str],
    source: str,
    across: int,
) -> Iterator[View]:
    """One table for each product, with the models across, and without the rows that are zero under all."""
    products = list(dict.fromkeys(totals["product"]))
    for product in products if len(products) <= 6 else [p for p in products if p == "TOTAL"] or products[:6]:
        models = list(totals.loc[totals["product"] == product, "model"])
        cells: dict[str, dict[str, float]] = {}
        for row in records(table[table["product"] == product]):
            cells.setdefault(name(row), {})[row["model"]] = row[column]
        own = records(totals[totals["product"] == product])
        cells["total"] = {row["model"]: row[column] for row in own}
        cells["std error"] = {row["model"]: row["std_error"] for row in own if row["std_error"] is not None}
        largest = max(abs(value) for row in cells.values() for value in row.values())
        decimals = max(3 - math.floor(math.log10(largest)), 0) if largest > 1e-12 else 0
        for first in range(0, len(models), across):
            some = models[first : first + across]
            rows = [
                [key, *(f"{round(row[model], decimals) + 0.0:,.{decimals}f}" if model in row else "" for model in some)]
                for key, row in cells.items()
                if key == "total" or any(round(row.get(model, 0), decimals) for model in some)
            ]
            yield View(f"{title}: {product}", ["", *some], rows, [False] + [True] * len(some), f"{source}.csv")


def _vegas(results: Results, across: int) -> Iterator[View]:
    vega = results.tables["vega"]

    def name(row: dict[str, Any]) -> str:
        return f"{row['instrument']} {label(row['expiry']) if row['expiry'] else 'flat'}"

    rows, totals = results.tables.get("vega_by_expiry", vega[:0]), vega[vega["instrument"] == "total"]
    return _ladders(f"Vega by expiry, per {results.vega_unit}", rows, totals, "vega", name, "vega_by_expiry", across)


def _deltas(results: Results, across: int) -> Iterator[View]:
    delta = results.tables["delta"]
    is_total = delta["instrument"] == "total"
    several = delta["curve"].nunique() > 1

    def name(row: dict[str, Any]) -> str:
        return " ".join(filter(None, (row["curve"] if several else None, row["instrument"], row["label"])))

    yield from _ladders("Delta per bp", delta[~is_total], delta[is_total], "delta", name, "delta", across)
    if "gamma" in results.tables:
        columns = [
            ("gamma", "gamma", medium),
            ("std_error", "std error", rough),
            ("bump_bp", "bump (bp)", "{:g}".format),
        ]
        yield _view(
            "Parallel gamma, per bp squared", results.tables["gamma"], "gamma", [*_text("model", "product"), *columns]
        )


def _comparison(results: Results) -> Iterator[View]:
    table = results.tables["compare"]
    products = list(dict.fromkeys(table["product"]))
    columns = [("price", "price", amount), ("std_error", "std error", rough), ("total_vega", "total vega", medium)]
    columns += [("difference", "difference", medium), ("difference_in_vegas", "in vegas", "{:+.2f}".format)]
    for product in products if len(products) <= 12 else [p for p in products if p == "TOTAL"] or products[:12]:
        own = table[(table["product"] == product) & table["reason"].isna()]
        if len(own):
            title = f"{product}, against {results.benchmark} (vega per {results.vega_unit})"
            yield _view(title, own, "compare", [*_text("model"), *columns])
    if len(products) > 12:
        models = list(dict.fromkeys(table["model"]))
        wide = table.pivot(index="product", columns="model", values="price").loc[products, models]
        wide = wide.set_axis([f"model {n}" for n in range(len(models))], axis=1).reset_index()
        across = [(f"model {n}", model, amount) for n, model in enumerate(models)]
        yield _view("Prices by model", wide, "compare", [*_text("product"), *across])
    if table["reason"].notna().any():
        yield _view("Not priced", table[table["reason"].notna()], "compare", _text("model", "product", "reason"))
    seconds = results.timings["models"]
    times = pd.DataFrame(
        [
            {"model": model} | dict.fromkeys(("calibrate", "price", "risk"), 0.0) | steps
            for model, steps in seconds.items()
        ]
    )
    steps = [(step, step, "{:.2f}".format) for step in ("calibrate", "price", "risk")]
    yield replace(_view("Run time in seconds", times, "run", [*_text("model"), *steps]), source="run.json")


def _largest(table: pd.DataFrame, everything: bool) -> pd.DataFrame:
    """In the terminal, a long book is shown by its totals."""
    is_total = table["product"].str.startswith("TOTAL")
    return table if everything or table["product"].nunique() <= 12 or not is_total.any() else table[is_total]


def _book(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    def money(*names: str) -> list[tuple[str, str, Format | None]]:
        return [(name, name.replace("_", " "), rough if name == "std_error" else amount) for name in names]

    titled = {
        "theta": ("Theta", [*_text("model", "product"), *money("theta", "std_error", "carry", "roll_down", "cash")]),
        "explain": (
            "Change in value",
            [*_text("model", "product", "part"), *money("amount", "std_error", "predicted", "unexplained")],
        ),
        "var": ("Value at risk", [*_text("model", "product"), *money("value_at_risk", "expected_shortfall")]),
        "reserve": (
            "Model risk",
            [*_text("product"), *money("price", "low", "high", "reserve"), *_text("lowest", "left_out")],
        ),
    }
    for name, (title, columns) in titled.items():
        if name in tables:
            table = _largest(tables[name], everything)
            shown = table[(table["amount"] != 0) | (table["part"] == "total")] if name == "explain" else table
            yield _view(title, shown, name, columns)
    if "book_hedge" in tables:
        columns = [*_text("name"), ("strike", "strike", rate), ("notional", "notional (pay +)", medium)]
        yield _view("Hedge of the book", tables["book_hedge"], "book_hedge", columns)
    if "totals" in tables and (everything or tables["totals"]["by"].notna().any()):
        columns = [*_text("measure", "scenario", "model", "by", "group"), *money("value", "std_error")]
        yield _view("Totals", tables["totals"], "totals", columns)


def _market(tables: dict[str, pd.DataFrame]) -> Iterator[View]:
    columns = [
        ("time", "time", "{:.3f}".format),
        ("date", "date", None),
        ("discount_factor", "discount factor", "{:.10f}".format),
    ]
    yield _view(
        "Curves",
        tables["curve"],
        "curve",
        [*_text("curve"), *columns, ("zero_rate", "zero", rate), ("forward_rate", "forward", rate)],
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


def views(results: Results, everything: bool) -> Iterator[View]:
    """The command's own tables; with `everything`, those of the earlier steps too."""
    tables, command = results.tables, results.command
    across = 11 if everything else 4  # models side by side
    columns: list[tuple[str, str, Format | None]]
    if command == "check":
        if "reading" in tables:
            yield _view("How the files were read", tables["reading"], "reading", _text(*tables["reading"].columns))
        counts = tables["check"].groupby("kind").size().reset_index(name="count")
        yield _view("Findings", counts, "check", [*_text("kind"), ("count", "count", str)])
        yield _view("In detail", tables["check"], "check", _text("kind", "section", "message"))
    if command == "cashflows" and len(tables["cashflows"]):
        yield from _cash_flows(tables["cashflows"], everything)
    if command == "compare":
        yield from _comparison(results)
    yield from _book(tables, everything)
    if command == "solve":
        columns = [("value", "value", rate), ("std_error", "std error", rate), ("price", "price", amount)]
        yield _view("Solved", tables["solve"], "solve", [*_text("model", "product", "unknown"), *columns])
    if command == "scenarios":
        columns = [("price", "price", amount), ("std_error", "std error", rough), ("change", "change", medium)]
        yield _view("Scenarios", tables["scenarios"], "scenarios", [*_text("scenario", "model", "product"), *columns])
    if "prices" in tables and (everything or command in ("price", "vega", "delta", "hedge")):
        yield _prices(tables["prices"])
    if "vega" in tables and (everything or command == "vega"):
        yield from _vegas(results, across)
    if "delta" in tables and (everything or command == "delta"):
        yield from _deltas(results, across)
    if command == "hedge":
        hedges = tables["hedge"]
        sizes = hedges["notional"].abs()
        visible = hedges[sizes > 1e-4 * sizes.groupby([hedges["model"], hedges["product"]]).transform("max")]
        for (model, product), own in list(visible.groupby(["model", "product"], sort=False))[
            : 12 * (everything or "book_hedge" not in tables)
        ]:
            columns = [
                *_text("instrument", "curve", "label"),
                ("strike", "strike", rate),
                ("notional", "notional (pay +)", medium),
            ]
            yield _view(f"Hedge of {product} under {model}", own, "hedge", columns)
        columns = [("before", "gross before", medium), ("after", "gross after", rough)]
        yield _view(
            "What the hedge leaves",
            tables["hedge_residuals"],
            "hedge_residuals",
            [*_text("model", "product", "risk"), *columns],
        )
    if len(tables.get("calibration", ())) and (everything or command in ("calibrate", "compare", "price")):
        yield _fit_summary(tables["calibration"], "Calibration", "calibration")
    if len(tables.get("unfitted", ())) and (everything or command == "calibrate"):
        yield _fit_summary(tables["unfitted"], "Quotes that were not fitted", "unfitted")
    if len(tables.get("parameters", ())) and (everything or command == "calibrate"):
        yield _parameters(tables["parameters"])
    if "correlations" in tables and (
        everything or command == "calibrate" or tables["correlations"]["absorbed_mass"].notna().any()
    ):
        yield from _correlations(tables["correlations"])
    if "checks" in tables and everything:
        summary = (
            tables["checks"]
            .groupby(["model", "engine", "instrument"], sort=False)["passed"]
            .agg(["size", "sum"])
            .reset_index()
        )
        yield _view(
            "Self-checks",
            summary,
            "checks",
            [*_text("model", "engine", "instrument"), ("size", "made", str), ("sum", "passed", str)],
        )
    if "rejected" in tables:
        yield _view("Trades not priced", tables["rejected"], "rejected", _text("product", "place", "model", "reason"))
    if everything or command == "bootstrap":
        yield from _market(tables)
