"""Tables that draw on several jobs: a portfolio's totals, and the comparison of models."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from lmmtool.study.job_tables import estimate
from lmmtool.study.market_tables import Rows
from lmmtool.study.portfolio import TOTAL

_SUMMED = {"prices": "price", "vega": "vega", "vega_by_expiry": "vega", "delta": "delta", "gamma": "gamma"}
_PLACE = ("model", "curve", "instrument", "expiry", "tenor", "label", "strike", "strike_offset")


def add_totals(tables: dict[str, Rows], trades: Collection[str]) -> None:
    """Rows for the sum over the portfolio's trades."""
    for table, column in _SUMMED.items():
        groups: dict[tuple[Any, ...], Rows] = {}
        for row in tables.get(table, ()):
            if row["product"] in trades:
                groups.setdefault(tuple(row.get(key) for key in _PLACE), []).append(row)
        for rows in groups.values():
            total = (
                dict.fromkeys(rows[0]) | {key: rows[0][key] for key in _PLACE if key in rows[0]} | {"product": TOTAL}
            )
            tables[table].append(total | _summed(column, rows))


def _summed(column: str, rows: Rows) -> dict[str, Any]:
    """Trades share their scrambles, so they are added scramble by scramble."""
    by_count: dict[int, Any] = {}
    for row in rows:
        by_count[len(row["_replicates"])] = by_count.get(len(row["_replicates"]), 0.0) + row["_replicates"]
    parts = [estimate(column, replicates) for replicates in by_count.values()]
    errors = [part["std_error"] for part in parts if part["std_error"] is not None]
    if len(errors) > 1:
        return {column: sum(part[column] for part in parts), "std_error": sum(errors), "_replicates": None}
    return estimate(column, np.asarray(sum(by_count.values())))


def comparison(tables: dict[str, Rows], refused: Sequence[tuple[str, str, str]], benchmark: str) -> Rows:
    vegas = {(row["model"], row["product"]): row for row in tables["vega"] if row["instrument"] == "total"}
    prices = {(row["model"], row["product"]): row for row in tables["prices"]}
    rows = []
    for (model, product), row in prices.items():
        base, vega = prices.get((benchmark, product)), vegas[model, product]
        difference = None if base is None else row["price"] - base["price"]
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
