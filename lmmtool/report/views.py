"""Which tables a command shows, in the terminal and in the HTML report."""

from collections.abc import Iterator
from dataclasses import replace

from lmmtool.report import price_views
from lmmtool.report.book_views import book_views
from lmmtool.report.fit_views import check_views, fit_views, market_views
from lmmtool.report.risk_views import delta_views, hedge_views, vega_views
from lmmtool.report.summary import group_totals
from lmmtool.report.table import FEW_TRADES, View, text, view_of
from lmmtool.study.results import Results


def views(results: Results, everything: bool) -> Iterator[View]:
    """The command's own tables, cut to suit a terminal; with `everything`, whole, and the earlier steps' too."""
    tables, command = results.tables, results.command
    across = 11 if everything else 4  # models side by side
    if command == "check":
        yield from check_views(tables)
    if command == "cashflows" and len(tables["cashflows"]):
        yield from price_views.cash_flows(tables["cashflows"], everything)
    if command == "compare":
        yield from price_views.comparison(results, everything)
    yield from book_views(tables, everything)
    if command == "solve":
        yield price_views.solved(tables["solve"], everything)
    if "prices" in tables and (everything or command in ("price", "vega", "delta", "hedge")):
        yield price_views.prices(tables["prices"], everything)
    if "vega" in tables and (everything or command == "vega"):
        yield from vega_views(results, across, everything)
    if "delta" in tables and (everything or command == "delta"):
        yield from delta_views(results, across, everything)
    if command == "hedge":
        yield from hedge_views(tables, everything)
    if not everything:  # the report opens with them
        yield from group_totals(results)
    yield from fit_views(results, everything)
    if "rejected" in tables:
        view = view_of("Trades not priced", tables["rejected"], "rejected", text("product", "place", "model", "reason"))
        if not everything and len(view.rows) > FEW_TRADES:
            view = replace(
                view, rows=view.rows[:FEW_TRADES], note=f"The first {FEW_TRADES} of {len(tables['rejected']):,} rows."
            )
        yield view
    if everything or command == "bootstrap":
        yield from market_views(tables)
