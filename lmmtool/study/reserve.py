"""`reserve`: the range of prices over the models and sweeps that fit the market, and what to hold against it."""

from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.readers.trade_row import TOTAL
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.job_tables import REPRICE
from lmmtool.study.market_tables import Rows
from lmmtool.study.scenarios import Revaluer, sweeps_of


def _rows(finished: runner.Finished, sweep: str | None) -> Rows:
    rows = []
    for job, result in finished:
        is_fitted = job.spec.type == "market" or job.spec.calibrate is not None
        fault = next(iter(result.notes.misses), None if is_fitted else "it is not calibrated to the market")
        for trade, row in zip(job.trades, result.tables["prices"]):
            reason = None if trade.projection.is_linear else fault
            own = {key: row[key] for key in ("model", "product", "price", "std_error")}
            rows.append(own | {"sweep": sweep, "counts": reason is None, "reason": reason})
    return rows


def _range(price: float, others: dict[str, float], confidence: float) -> dict[str, Any]:
    """The candidates count alike. The prudent price is the one that this share of them reach."""
    if not others:
        return {"price": price, "candidates": 0} | dict.fromkeys(("low", "high", "lowest", "highest", "reserve"))
    lowest, highest = (pick(others, key=others.__getitem__) for pick in (min, max))
    prudent = float(np.quantile(list(others.values()), 1 - confidence))
    ends = {"low": others[lowest], "high": others[highest], "lowest": lowest, "highest": highest}
    return {"price": price, "candidates": len(others), "reserve": max(price - prudent, 0.0)} | ends


def _name(row: dict[str, Any]) -> str:
    return str(row["model"] if row["sweep"] is None else f"{row['model']} with {row['sweep']}")


def _candidates(revaluer: Revaluer) -> Rows:
    book = revaluer.base
    sweeps = [sweep for sweep in sweeps_of(book.config) if (sweep.key or "").startswith("models.")]
    with notes.collect() as made:
        rows = _rows(runner.finish(book, runner.start(book, book.jobs(refuse=False), REPRICE), REPRICE), None)
        for sweep, done in revaluer.finished(sweeps, made, refuse=False):
            rows += _rows(done, sweep.name)
    # A miss costs its model a place in the range, and is no fault of the run.
    notes.forward(made.keeping(made.of(misses=False)))
    return rows


def reserve_tables(revaluer: Revaluer) -> runner.Tables:
    book: Book = revaluer.base
    rows, confidence = _candidates(revaluer), book.config.risk.reserve_confidence
    by_trade: dict[str, Rows] = {}
    for row in rows:
        by_trade.setdefault(row["product"], []).append(row)
    table, fitting = [], {}
    for name in filter(by_trade.__contains__, book.products):
        own = by_trade[name]
        mark = next((row for row in own if row["model"] == book.mark(name) and row["sweep"] is None), own[0])
        fitting[name] = {_name(row): row["price"] for row in own if row["counts"]}
        left_out = [row for row in own if not row["counts"]]
        with notes.prefixed(notes.product(name)):
            if not mark["counts"]:
                notes.miss(f"the model '{mark['model']}', which marks it, does not fit: {mark['reason']}")
            elif left_out:
                notes.warn(
                    "candidate_left_out",
                    f"its range leaves out {listing(map(_name, left_out))}: {left_out[0]['reason']}",
                    "Mend that model's fit, or remove the model.",
                )
        row = {"product": name, "model": mark["model"], "left_out": "; ".join(map(_name, left_out)) or None}
        table.append(row | _range(mark["price"], fitting[name], confidence))
    marks = {row["product"]: row["price"] for row in table if row["product"] in set(book.members)}
    # For the book, a candidate that does not price a trade, or does not fit for it, leaves that trade at its mark.
    names = dict.fromkeys(candidate for name in marks for candidate in fitting[name])
    sums = {candidate: sum(fitting[name].get(candidate, mark) for name, mark in marks.items()) for candidate in names}
    unnetted = sum(row["reserve"] or 0.0 for row in table if row["product"] in marks)
    total = {"product": TOTAL, "model": None, "left_out": None} | _range(sum(marks.values()), sums, confidence)
    table = [row | {"unnetted_reserve": row["reserve"]} for row in table] + [total | {"unnetted_reserve": unnetted}]
    return {"reserve": [row | {"confidence": confidence} for row in table], "reserve_prices": rows}
