"""`var`: value at risk and expected shortfall, from a file of historical moves."""

from collections.abc import Sequence

import numpy as np

from lmmtool.analytics.changes import Value, values_of
from lmmtool.analytics.greeks import Prediction, Sizes
from lmmtool.analytics.scenarios import Scenario, revalue, sizes_of
from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import parse_rate, percent
from lmmtool.market.factors import all_factors, named, outright
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Direction
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult
from lmmtool.readers.tables.cells import read_cells
from lmmtool.readers.tables.headers import header_unit
from lmmtool.readers.tables.words import pointed

_KEY = ("var", "history")
_LARGEST = {True: 0.05, False: 0.5}  # a move of a rate or a normal vol, and of a lognormal vol


def read_history(book: Book) -> list[Scenario]:
    """A row for each day, named in the first column, and a column for each risk factor."""
    if (source := book.config.var.history) is None:
        raise InputError("there are no historical moves. Add var: {history: moves.csv}.", ("var",))
    with at(*_KEY):
        (header, *rows), disabled, _ = read_cells(book.files, source.file, source)
        book.files.account.leave_out(source.file, disabled, "commented out", warn=True)
        if not 1 <= len(rows) <= limits.SCENARIOS or len(header.cells) < 2:
            raise InputError(f"{source.file} needs a header of risk factors, and from 1 to {limits.SCENARIOS:,} rows.")
        factors, columns = all_factors(book.market), []
        for text in header.cells[1:]:
            try:
                columns.append(named(factors, text.partition("(")[0]))
            except InputError as error:
                raise InputError(f"{source.file}, line {header.line}: {error}") from None
        if twice := [column[0].name for column in columns if columns.count(column) > 1]:
            raise InputError(f"{source.file}, line {header.line}: two columns are for {twice[0]}. Remove one.")
        if still := [f.name for f in outright(factors) if not any(f in column for column in columns)]:
            notes.warn(
                "history_incomplete",
                f"{source.file} has no column for {listing(still, 3)}, which do not move.",
                "Add their columns.",
            )
        # A quoted price's own move includes what the market did to it. Without those, the prices follow the model.
        scenarios, has_prices = [], any(column[0].is_price for column in columns)
        if has_prices and (lacking := [f.name for f in factors if f.is_price and [f] not in columns]):
            raise InputError(
                f"{source.file} moves some quoted prices, and not {listing(lacking, 3)}. Give all or none."
            )
        for row in rows:
            place, sizes = f"{source.file}, line {row.line}", dict[str, float]()
            for n, column in enumerate(columns, 1):
                try:
                    size = parse_rate(pointed(row.cell(n)), header_unit(header.cell(n)) or source.unit or "decimal")
                except ValueError:
                    raise InputError(
                        f"{place}: '{row.cell(n)}' is no move of {header.cell(n)}. Write 0 for none."
                    ) from None
                if abs(size) > _LARGEST[column[0].unit < 1e-3]:
                    raise InputError(
                        f"{place}: {header.cell(n)} moves by {percent(size)}. Set unit: bp, or correct it."
                    )
                sizes |= {factor.name: sizes.get(factor.name, 0.0) + size for factor in column}
            scenarios.append(Scenario(row.cell(0) or f"line {row.line}", _KEY, quotes=sizes, holds_prices=has_prices))
    if (1 - (confidence := book.config.var.confidence)) * len(scenarios) < 1 - 1e-9:
        text = f"{len(scenarios)} days are too few for {percent(confidence)}: both figures are the worst day's."
        notes.warn("history_short", text, "Add days, or lower var.confidence.")
    return scenarios


def history_sizes(book: Book, history: Sequence[Scenario]) -> list[Sizes]:
    """For the Greeks to predict."""
    factors = all_factors(book.market)
    days: list[Sizes] = [sizes_of(day.quotes, factors) for day in history]
    if not book.config.risk.by_strike and any(factor.parent for factor in days[0]):
        raise InputError("it moves single strikes, to which there are no vegas. Set risk.by_strike: true.", _KEY)
    if any(factor.is_price for factor in days[0]):
        raise InputError("it moves quoted prices, to which there is no second order. Use method: revaluation.", _KEY)
    return days


def tail(changes_in_value: Array, confidence: float) -> tuple[float, float]:
    """The loss that the worst share 1 - confidence of the days reach, and their mean loss."""
    losses, count = np.sort(-changes_in_value)[::-1], round((1 - confidence) * len(changes_in_value), 9)
    shares = np.clip(count - np.arange(len(losses)), 0, 1)
    return float(losses[int(np.ceil(count)) - 1]) + 0.0, float(shares @ losses / count) + 0.0


def _by_revaluation(base: BookResult, history: Sequence[Scenario]) -> tuple[list[str], dict[Pair, Array]]:
    days = [(day.name, values_of(valued)) for day, valued in revalue(base.book, history, samplings=base.samplings)]
    if not days:
        raise InputError("no day's moves can be applied to this market. Check their unit, and the vols' type.", _KEY)
    changes = {}
    # A trade that fails on some day is left out of all, or the days would not be of one book.
    for pair in (pair for pair in base.trades if all(pair in values for _, values in days)):
        start = Value.of(base.trades[pair])
        changes[pair] = np.array([(values[pair].price - start.price).mean for _, values in days])
    return [name for name, _ in days], changes


def value_at_risk(
    base: BookResult, history: Sequence[Scenario], directions: Sequence[Direction] | None
) -> tuple[list[str], dict[Pair, Array]]:
    """The days, and each trade's change on them: by its Greeks if those have `directions`, or else by revaluation."""
    if directions is None:
        return _by_revaluation(base, history)
    days = [Prediction(base.book, sizes, directions) for sizes in history_sizes(base.book, history)]
    changes = {
        pair: np.array([day.on_curve(trade) + day.on_vols(trade) for day in days])
        for pair, trade in base.trades.items()
    }
    return [day.name for day in history], changes
