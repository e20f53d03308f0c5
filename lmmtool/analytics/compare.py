"""`compare`: each model's price beside the benchmark's, and the difference in the benchmark's vegas."""

from typing import NamedTuple

from lmmtool.analytics.totals import Aggregator
from lmmtool.base import notes
from lmmtool.engines.model import required
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.results import Pair
from lmmtool.readers.trade_row import TOTAL


class Comparison(NamedTuple):
    price: Estimate
    vega: Estimate
    difference: float | None
    difference_in_vegas: float | None


def benchmark_of(book: Book) -> str:
    stated, first = book.config.compare.benchmark, book.models[0]
    if stated is not None and stated not in book.models:
        text = f"the benchmark '{stated}' is not among the chosen models; '{first}' takes its place."
        notes.warn("benchmark_not_chosen", text, "Add it with --model.")
    return stated if stated and stated in book.models else first


def compare(valued: DeskResult, benchmark: str) -> dict[Pair, Comparison]:
    sums, trades, found = Aggregator.of(valued.desk), valued.trades, {}
    prices = sums.with_totals({pair: trade.price for pair, trade in trades.items()}, Estimate.total)
    vegas = sums.with_totals({pair: required(trade.vega).total for pair, trade in trades.items()}, Estimate.total)
    for (model, product), price in prices.items():
        difference = in_vegas = None
        if (benchmark, product) in prices:
            # A total's is over the trades that both price; another model's may hold fewer.
            both = (
                n
                for n in (sums.labels if product == TOTAL else [product])
                if {(model, n), (benchmark, n)} <= trades.keys()
            )
            gaps = {name: prices[model, name].mean - prices[benchmark, name].mean for name in sorted(both)}
            difference = sum(gap * (sums.rate(name) if product == TOTAL else 1) for name, gap in gaps.items()) + 0.0
            unit = vegas[benchmark, product].mean
            in_vegas = difference / unit + 0.0 if abs(unit) > 1e-9 * abs(price.mean) else None  # rounding is no unit
        found[model, product] = Comparison(price, vegas[model, product], difference, in_vegas)
    return found
