"""The comparison of models."""

from collections.abc import Collection, Sequence

import numpy as np

from lmmtool.readers.trade_row import TOTAL
from lmmtool.study.market_tables import Rows


def comparison(
    tables: dict[str, Rows], refused: Sequence[tuple[str, str, str]], benchmark: str, members: Collection[str]
) -> Rows:
    vegas = {(row["model"], row["product"]): row for row in tables["vega"] if row["instrument"] == "total"}
    prices = {(row["model"], row["product"]): row for row in tables["prices"]}
    rows = []
    for (model, product), row in prices.items():
        base, vega = prices.get((benchmark, product)), vegas[model, product]
        difference = None if base is None else row["price"] - base["price"]
        if product == TOTAL and base is not None:
            # Over the trades that both price; another model's total may hold fewer.
            both = [name for name in members if (model, name) in prices and (benchmark, name) in prices]
            difference = sum(prices[model, name]["price"] - prices[benchmark, name]["price"] for name in sorted(both))
        unit = None if base is None else vegas[benchmark, product]["vega"]
        # A vega that is only rounding noise is no unit.
        in_vegas = (
            difference / unit + 0.0
            if unit and difference is not None and abs(unit) > 1e-9 * abs(row["price"])
            else None
        )
        rows.append(
            {
                "model": model,
                "product": product,
                "method": row["method"],
                "price": row["price"],
                "std_error": row["std_error"],
                "total_vega": vega["vega"],
                "total_vega_std_error": vega["std_error"],
                "difference": difference,
                "difference_in_vegas": in_vegas,
                **(row.get("_fit") or fit_quality([])),
                "reason": None,
            }
        )
    blank = dict.fromkeys(rows[0])
    return rows + [blank | {"model": model, "product": product, "reason": reason} for model, product, reason in refused]


def fit_quality(residuals: Rows) -> dict[str, float | None]:
    errors = np.array([row["error"] for row in residuals if row["error"] is not None])
    if not len(errors):
        return {"rms_error": None, "max_error": None}
    return {"rms_error": float(np.sqrt(np.mean(errors**2))), "max_error": float(np.abs(errors).max())}
