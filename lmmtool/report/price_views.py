"""Tables of prices, flows, solved terms and the comparison of models."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from lmmtool.app.results import Results
from lmmtool.base.units import label
from lmmtool.readers.trade_row import TOTAL
from lmmtool.report.table import (
    ERRORS,
    FEW_TRADES,
    SUBTOTAL,
    View,
    amount,
    cash,
    money,
    rate,
    text,
    trade_view,
    view_of,
    vol,
)


def prices(table: pd.DataFrame, everything: bool) -> View:
    columns = [*text("model", "product", "method"), *money("price", *ERRORS, "upper_bound")]
    columns += [("market_price", "market", cash), ("clean_price", "clean", cash), ("implied_vol", "vol", vol)]
    return trade_view("Prices", table, "prices", columns, "price", everything)


def cash_flows(table: pd.DataFrame, everything: bool) -> Iterator[View]:
    """A few trades flow by flow, and every trade by its legs."""
    cents = "{:z,.2f}".format if table["notional"].abs().max() >= 1000 else cash
    when = ("payment_date", "paid", None) if table["payment_date"].notna().any() else ("time", "paid", label)
    flows = [*text("leg"), when, ("rate", "rate", rate), ("amount", "amount", cents), ("present_value", "PV", cents)]
    if everything:
        terms = [("accrual", "accrual", "{:.6f}".format), ("notional", "notional", cents), ("fixing", "fixing", rate)]
        flows = [flows[0], *text("start", "end"), when, *terms, *flows[2:], *text("basis", "condition")]
    groups = table.groupby("product", sort=False)
    if groups.ngroups <= FEW_TRADES:
        for product, rows in list(groups)[: None if everything else 3]:
            yield view_of(f"Flows of {product}", rows, "cashflows", flows)
    elif everything:
        yield view_of("Flows", table, "cashflows", [*text("product"), *flows])
    legs = (
        table.groupby(["product", "leg", "currency"], sort=False, dropna=False)["present_value"]
        .agg(["size", "sum"])
        .reset_index()
    )
    columns = [*text("product", "leg"), ("size", "flows", str), ("PV", "PV", cents)]
    yield trade_view("By leg", legs.rename(columns={"sum": "PV"}), "cashflows", columns, "PV", everything)


def comparison(results: Results, everything: bool) -> Iterator[View]:
    table = results.tables["compare"]
    products = list(dict.fromkeys(table["product"]))
    # A model that refused a trade has the sum of the others, which is not the book's value.
    is_part = (table["product"] == TOTAL) & table["model"].isin(table.loc[table["reason"].notna(), "model"])
    named = table.assign(model=table["model"].mask(is_part, table["model"] + f" ({SUBTOTAL})"))
    columns = money("price", *ERRORS, "total_vega", "difference")
    columns += [("difference_in_vegas", "in vegas", "{:+.2f}".format)]
    for product in products if len(products) <= FEW_TRADES else [TOTAL] if TOTAL in products else products[:FEW_TRADES]:
        priced = named[(table["product"] == product) & table["reason"].isna()]
        if len(priced):
            title = f"{product}, against {results.benchmark} (vega per {results.vega_unit})"
            yield view_of(title, priced, "compare", [*text("model"), *columns])
    if len(products) > FEW_TRADES:
        models = list(dict.fromkeys(table["model"]))
        wide = table[~is_part].pivot(index="product", columns="model", values="price").reindex(products, columns=models)
        wide = wide.set_axis([f"model {n}" for n in range(len(models))], axis=1).reset_index()
        across = [(f"model {n}", model, cash) for n, model in enumerate(models)]
        wide["range"] = wide.max(axis=1, numeric_only=True) - wide.min(axis=1, numeric_only=True)
        wide["currency"] = wide["product"].map(dict(zip(table["product"], table["currency"])))
        columns = [*text("product"), *across, *money("range")]
        yield trade_view("Prices by model", wide, "compare", columns, "range", everything)
    if table["reason"].notna().any():
        refused = table[table["reason"].notna()]
        yield trade_view("Not priced", refused, "compare", text("model", "product", "reason"), "price", everything)
    seconds = results.timings["models"]
    times = pd.DataFrame(
        [
            {"model": model} | dict.fromkeys(("calibrate", "price", "risk"), 0.0) | steps
            for model, steps in seconds.items()
        ]
    )
    steps = [(step, step, "{:.2f}".format) for step in ("calibrate", "price", "risk")]
    yield replace(view_of("Run time in seconds", times, "run", [*text("model"), *steps]), source="run.json")


def solved(table: pd.DataFrame, everything: bool) -> View:
    form = amount if table["unknown"].str.endswith(("notional", "leverage", "gearing")).any() else rate
    columns = [*text("model", "product", "unknown"), ("value", "value", form), ("std_error", "std error", form)]
    return trade_view("Solved", table, "solve", [*columns, *money("price")], "value", everything)
