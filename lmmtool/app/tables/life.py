"""The rows of coming events, and of bonds as they are quoted."""

from lmmtool.analytics.events import events_of
from lmmtool.app.tables.columns import LAYOUTS, Rows
from lmmtool.app.tables.valuation import Cells, who
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.runner import BookResult


def _with_error(column: str, estimate: Estimate | None) -> Cells:
    return {column: estimate and estimate.mean, f"{column}_std_error": estimate and estimate.std_error}


def event_rows(valued: BookResult, until: float) -> Rows:
    book, blank, rows = valued.book, dict.fromkeys(LAYOUTS["events"].columns), []
    day, flows = book.timeline.label, {}
    for pair, trade in valued.trades.items():
        for each in trade.decisions:
            rate, error = each.break_even or (None, None)
            rows.append(
                blank
                | who(pair)
                | {"event": "exercise", "date": day(each.exercise.day), "effective": day(each.exercise.effective)}
                | _with_error("exercise_value", each.exercised)
                | _with_error("continuation_value", each.continued)
                | {"whose": "ours" if each.is_ours else "theirs", "rate": each.rate}
                | {"action": "exercise" if each.should_exercise else "hold"}
                | {"break_even_rate": rate, "break_even_rate_std_error": error or None}
            )
        if trade.product not in flows:
            flows[trade.product] = events_of(book.positions[trade.product], book.market, until)
        for kind, time, what, rate, amount, condition in flows[trade.product]:
            cells = {"event": kind, "date": day(time), "what": what, "rate": rate, "amount": amount}
            rows.append(blank | who(pair) | cells | {"condition": condition})
    return rows


def bond_rows(valued: BookResult) -> Rows:
    timeline, rows = valued.book.timeline, []
    for pair, bond in ((pair, trade.bond) for pair, trade in valued.trades.items() if trade.bond):
        at, (to_maturity, to_call, to_worst, worst) = bond.settlement, bond.yields
        rows.append(
            who(pair)
            | {"settlement": timeline.label(at.time), "outstanding": at.outstanding, "accrued": at.accrued}
            | _with_error("clean_price", bond.clean_price)
            | {"yield_to_maturity": to_maturity, "yield_to_call": to_call, "yield_to_worst": to_worst}
            | {"worst_date": None if worst is None else timeline.label(worst), "yield_std_error": bond.yield_error}
            | _with_error("effective_duration", bond.duration)
            | _with_error("effective_convexity", bond.convexity)
        )
    return rows
