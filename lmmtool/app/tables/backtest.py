"""The rows of a backtest."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from lmmtool.analytics.backtest.accounts import Figure
from lmmtool.analytics.backtest.run import Backtest
from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.app.tables.valuation import fit_tables
from lmmtool.products.position import Position


def _cells(figures: Mapping[str, Figure]) -> dict[str, Any]:
    return {name + end: cell for name, each in figures.items() for end, cell in zip(("", "_std_error"), each)}


def _missed(found: Backtest, model: str) -> Figure:
    by_path = [
        [(each["missed"], each["bank"]) for each in path["choices"] if each["model"] == model] for path in found.choices
    ]
    if any(loss is None for losses in by_path for loss, _ in losses):
        return Figure(None, None)
    return found.sample.mean(
        np.array([sum((loss or 0.0) / bank for loss, bank in losses) for losses in by_path], float)
    )


def _summary(found: Backtest) -> Rows:
    return [
        {"model": model, "hedge": hedge, "confidence": found.confidence, "judge": found.judge}
        | _cells(found.sample.figures(account, found.accounts[model, "none"], found.confidence))
        | _cells({"exercise_missed": _missed(found, model)})
        | {"mark_std_error": found.noise(model) or None, "paths": len(found.days), "steps": len(found.dates) - 1}
        for (model, hedge), account in found.accounts.items()
    ]


def _days(found: Backtest) -> Rows:
    rows, weights = [], found.sample.weights.tolist()
    for (model, hedge), account in found.accounts.items():
        table = np.stack([account.pnl, *account], axis=2).tolist()
        for path, stop in np.ndindex(account.pnl.shape):
            terms = {"model": model, "hedge": hedge, "path": path + 1, "date": found.dates[stop].isoformat()}
            others = {"bank": found.days[path][stop]["bank"], "weight": weights[path]}
            rows.append(terms | dict(zip(("pnl", *account._fields), table[path][stop])) | others)
    return rows


def _ticket(position: Position, today: date) -> dict[str, Any]:
    terms, contract = position.terms, position.contract
    days = {key: (today + timedelta(round(365 * getattr(contract, key)))).isoformat() for key in ("start", "end")}
    strike = getattr(terms, "strike", None) if contract.atm is None else contract.atm
    return {"instrument": terms.type, "side": getattr(terms, "side", None), "strike": strike} | days


def _hedges(found: Backtest) -> Rows:
    """Of the first path."""
    tickets = [_ticket(position, found.dates[0]) for position in found.instruments]
    return [
        {"model": model, "hedge": hedge, "date": day.isoformat()}
        | tickets[int(n)]
        | {"notional": size, "price": size * marks["instruments"][int(n)][0]}
        for model, hedge in found.accounts
        for day, marks in zip(found.dates, found.days[0])
        for n, size in marks["marks"][model]["notionals"][hedge].items()
    ]


def _exercises(found: Backtest) -> Rows:
    return [
        {key: each[key] for key in ("model", "product", "exercise_value", "continuation_value", "missed")}
        | {"path": path, "date": found.market_days[each["day"]].isoformat(), "judge": found.judge}
        | {"whose": "ours" if each["is_ours"] else "theirs", "action": "exercise" if each["is_exercised"] else "hold"}
        | {"missed_std_error": each["missed_noise"] or None}
        for path, made in enumerate(found.choices, 1)
        for each in made["choices"]
    ]


def _parameters(found: Backtest) -> Tables:
    """A fit is followed while it has the same trades, on the paths where they are still held."""
    values: dict[tuple[str, str, str], Any] = defaultdict(lambda: np.full((len(found.days), len(found.dates)), np.nan))
    for path, stop in np.ndindex(len(found.days), len(found.dates)):
        for model, mark in found.days[path][stop]["marks"].items():
            for products, name, value in mark["parameters"]:
                values[model, products, name][path, stop] = value
    by_day, drift = Rows(), Rows()
    for key, table in values.items():
        terms, days = dict(zip(("model", "products", "parameter"), key)), Rows()
        for day, column in zip(found.dates, table.T):
            if len(known := column[~np.isnan(column)]):
                error = float(known.std(ddof=1) / len(known) ** 0.5) if len(known) > 1 else None
                days.append(terms | {"date": day.isoformat(), "value": float(known.mean()), "std_error": error})
                days[-1] |= {"low": float(known.min()), "high": float(known.max()), "paths": len(known)}
        steps = np.diff(table)[~np.isnan(np.diff(table))]
        ends = {"first": days[0]["value"], "last": days[-1]["value"], "last_std_error": days[-1]["std_error"]}
        extremes = {"low": float(np.nanmin(table)), "high": float(np.nanmax(table))}
        drift.append(terms | ends | extremes | {"step": float(np.sqrt(np.mean(steps**2))) if len(steps) else None})
        by_day += days
    return {"backtest_parameters": by_day, "backtest_drift": drift}


def backtest_tables(found: Backtest) -> Tables:
    own = {"backtest": _summary(found), "backtest_days": _days(found), "backtest_hedges": _hedges(found)}
    return own | {"backtest_exercises": _exercises(found)} | _parameters(found) | fit_tables(found.world)
