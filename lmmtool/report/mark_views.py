"""Tables of the fit to quoted prices, of the risk to them and to parameters, and of the models that were chosen."""

from collections.abc import Iterator

import pandas as pd

from lmmtool.base.errors import listing
from lmmtool.report.table import ERRORS, View, money, text, trade_view, view_of

_VALUE = "{:.4g}".format


def choice_view(table: pd.DataFrame, everything: bool) -> View:
    """A row for each way in which trades were priced."""
    keys = ["model", "chosen", *(["reason", "calibration"] if everything else []), "assumed"]
    ways = table.groupby(keys, sort=False, dropna=False)["product"]
    rows = ways.agg(trades="size", products=lambda names: listing(names, 6 if everything else 2)).reset_index()
    columns = [*text(*keys[:2]), ("trades", "trades", "{:,}".format), *text("products", *keys[2:])]
    return view_of("Models chosen", rows, "model_choices", columns)


def price_fit_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    if "price_residuals" in tables:
        columns = [*text("model", "quote"), *money("quoted_price", "model_price", "std_error")]
        columns += [("error_bp", "error (bp)", "{:+.2f}".format), *text(*["left_out"] * everything)]
        yield view_of("Fit to quoted prices", tables["price_residuals"], "price_residuals", columns)
    if "price_parameters" in tables:
        columns = [*text("model", "parameter", "cell"), ("value", "value", _VALUE), ("std_error", "std error", _VALUE)]
        yield view_of("Parameters from quoted prices", tables["price_parameters"], "price_parameters", columns)


def mark_risk_views(tables: dict[str, pd.DataFrame], everything: bool) -> Iterator[View]:
    vega = tables["vega"]
    if len(rows := vega[(vega["instrument"] == "price") & (vega["vega"] != 0)]):
        columns = [*text("model", "product", "factor"), *money("vega", "std_error")]
        yield trade_view("Risk to quoted prices, per bp of their notionals", rows, "vega", columns, "vega", everything)
    if "parameter_risk" in tables:
        columns = [*text("model", "product", "parameter", "cell"), ("per", "per", _VALUE), *money("risk", *ERRORS)]
        yield trade_view("Risk to parameters", tables["parameter_risk"], "parameter_risk", columns, "risk", everything)
