"""How the terminal and the report tell several currencies apart."""

import pandas as pd

from lmmtool.app.results import Results
from lmmtool.readers.trade_row import TOTAL

# Tables of a model's fit, of which each currency has its own.
_OF_FITS = (
    "calibration",
    "unfitted",
    "parameters",
    "correlations",
    "checks",
    "future_vols",
    "future_smiles",
    "vol_paths",
)


def amounts_line(results: Results) -> str:
    reporting = results.desk.fx.reporting
    if results.desk.converts:
        return f"A trade's amounts are in its own currency, and totals in {reporting}."
    return reporting and f"Amounts are in {reporting}."


def shown_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Where the same name stands for something in each currency, it takes that currency on."""
    tables = dict(results.tables)
    if len(results.desk.books) == 1:
        return tables
    for name in tables.keys() & _OF_FITS:
        tables[name] = tables[name].assign(model=named_with(tables[name], "model", "currency"))
    tables["curve"] = tables["curve"].assign(curve=named_with(tables["curve"], "curve", "currency"))
    return tables


def named_with(table: pd.DataFrame, column: str, currency: str) -> pd.Series:
    return table[column].where(table[currency].isna(), table[currency].astype(str) + " " + table[column].astype(str))


def by_market(table: pd.DataFrame) -> pd.DataFrame:
    """Of vegas or deltas: a total has a chart for each currency's quotes."""
    if table["quote_currency"].nunique() < 2:
        return table
    parts = table["product"] + " quotes=" + table["quote_currency"].astype(str)
    return table.assign(product=parts.where(table["product"] == TOTAL, table["product"]))
