"""Tables of changes in value: theta, explain, scenarios, value at risk and reserves."""

from collections.abc import Iterator

import pandas as pd

from lmmtool.report.table import ERRORS, FEW_TRADES, Column, View, cash, is_total, money, text, trade_view, view_of


def book_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    who = text("model", "product")
    if "theta" in tables:
        columns = [*who, *money("theta", "std_error", "carry", "roll_down", "cash")]
        title = " to ".join(["Theta", *tables["theta"]["date"][:1]])
        yield trade_view(title, tables["theta"], "theta", columns, "theta", everything)
    if "explain" in tables:
        yield from _explained(tables["explain"], everything)
    if "daily_pnl" in tables:
        columns = [*who, ("pnl", "P&L", cash), *money(*ERRORS, "market", "exercise", "new", "amended", "ended", "fx")]
        yield trade_view(
            "P&L: the change in value, with the cash", tables["daily_pnl"], "daily_pnl", columns, "pnl", everything
        )
    if "scenarios" in tables:
        yield from _scenarios(tables["scenarios"], everything)
    if len(table := tables.get("var", pd.DataFrame())):
        how = table.iloc[0]
        title = f"Value at risk at {100 * how['confidence']:g}%, over {how['days']:,} days, by {how['method']}"
        columns = [*who, *money("value_at_risk", "expected_shortfall")]
        yield trade_view(title, table, "var", columns, "value_at_risk", everything)
    if "pnl" in tables and everything:
        columns = [("scenario", "day", None), *text("model"), *money("change")]
        yield view_of("Each day's change, the worst first", tables["pnl"].sort_values("change"), "pnl", columns)
    if "reserve" in tables:
        columns = [*text("product"), *money("price", "low", "high", "reserve", *["unnetted_reserve"] * everything)]
        columns += text("lowest", *["highest", "model"] * everything, "left_out")
        yield trade_view("Model risk", tables["reserve"], "reserve", columns, "reserve", everything)
    if "reserve_prices" in tables and everything:
        counts: Column = ("counts", "counts", lambda counts: "yes" if counts else "no")
        columns = [*text("product", "model", "sweep"), *money("price", *ERRORS), counts, *text("reason")]
        yield view_of("Each candidate's price", tables["reserve_prices"], "reserve_prices", columns)


def _explained(table: pd.DataFrame, everything: bool) -> Iterator[View]:
    """Part by part for a few trades. For a book, that is the total's, and each trade has one row."""
    is_book = table["product"].nunique() > FEW_TRADES
    shown = table[is_total(table)] if is_book else table
    shown = shown[(shown["amount"] != 0) | (shown["predicted"] != 0) | (shown["part"] == "total")]
    columns = [*text("model", "product", "part"), *money("amount", *ERRORS, "predicted", "unexplained")]
    yield view_of("Change in value", shown, "explain", columns)
    if is_book:
        table = table.rename(columns={"model": "priced_by"})  # one of the parts is called model too
        keys = ["priced_by", "product"]
        wide = table.pivot(index=keys, columns="part", values="amount")
        wide = table.loc[table["part"] == "total", [*keys, "unexplained", "currency"]].join(wide, on=keys)
        parts = [part for part in dict.fromkeys(table["part"]) if part == "total" or (everything and wide[part].any())]
        columns = [*text(*keys), *money(*parts, "unexplained")]
        yield trade_view("Change by trade", wide, "explain", columns, "total", everything)


def _scenarios(table: pd.DataFrame, everything: bool) -> Iterator[View]:
    columns = [*text("scenario", "model", "product"), *money("price", *ERRORS, "change", "cash")]
    sums = is_total(table)
    if table["product"].nunique() > FEW_TRADES and sums.any():
        yield view_of("Scenarios", table[sums], "scenarios", columns)
        yield trade_view("Scenarios by trade", table[~sums], "scenarios", columns, "change", everything)
    else:
        yield trade_view("Scenarios", table, "scenarios", columns, "change", everything)
