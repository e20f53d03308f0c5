"""`var`: value at risk and expected shortfall, from a file of historical moves."""

from collections.abc import Iterator

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import parse_rate, percent
from lmmtool.market.factors import Factor, curve_factors, named, outright, vol_factors
from lmmtool.numerics.arrays import Array
from lmmtool.readers.tables.cells import Files, read_cells
from lmmtool.readers.tables.headers import header_unit
from lmmtool.readers.tables.words import pointed
from lmmtool.readers.trade_row import TOTAL
from lmmtool.risk.curvature import Direction
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.greeks import Change, greeks_of, principal_directions
from lmmtool.study.market_tables import Rows
from lmmtool.study.scenarios import Revaluer, Scenario, changes, sizes_of, warn_of_noise_in
from lmmtool.study.totals import by_model

_KEY = ("var", "history")
_LARGEST = {True: 0.05, False: 0.5}  # a move of a rate or a normal vol, and of a lognormal vol


def _factors(book: Book) -> list[Factor]:
    return [*curve_factors(book.market), *vol_factors(book.market, by_strike=True)]


def read_history(book: Book, files: Files) -> list[Scenario]:
    """A row for each day, named in the first column, and a column for each risk factor."""
    if (source := book.config.var.history) is None:
        raise InputError("there are no historical moves. Add var: {history: moves.csv}.", ("var",))
    with at(*_KEY):
        (header, *rows), disabled = read_cells(files, source.file, source)
        files.account.leave_out(source.file, disabled, "commented out", warn=True)
        if not 1 <= len(rows) <= limits.SCENARIOS or len(header.cells) < 2:
            raise InputError(f"{source.file} needs a header of risk factors, and from 1 to {limits.SCENARIOS:,} rows.")
        factors, columns = _factors(book), []
        for text in header.cells[1:]:
            try:
                columns.append(named(factors, text.partition("(")[0]))
            except InputError as error:
                raise InputError(f"{source.file}, line {header.line}: {error}") from None
        if twice := [own[0].name for own in columns if columns.count(own) > 1]:
            raise InputError(f"{source.file}, line {header.line}: two columns are for {twice[0]}. Remove one.")
        if still := [f.name for f in outright(factors) if not any(f in own for own in columns)]:
            notes.warn(
                "history_incomplete",
                f"{source.file} has no column for {listing(still, 3)}, which do not move.",
                "Add their columns.",
            )
        scenarios = []
        for row in rows:
            place, sizes = f"{source.file}, line {row.line}", dict[str, float]()
            for n, own in enumerate(columns, 1):
                try:
                    size = parse_rate(pointed(row.cell(n)), header_unit(header.cell(n)) or source.unit or "decimal")
                except ValueError:
                    raise InputError(
                        f"{place}: '{row.cell(n)}' is no move of {header.cell(n)}. Write 0 for none."
                    ) from None
                if abs(size) > _LARGEST[own[0].unit < 1e-3]:
                    raise InputError(
                        f"{place}: {header.cell(n)} moves by {percent(size)}. Set unit: bp, or correct it."
                    )
                sizes |= {factor.name: sizes.get(factor.name, 0.0) + size for factor in own}
            scenarios.append(Scenario(row.cell(0) or f"line {row.line}", _KEY, quotes=sizes))
    return scenarios


def directions_of(book: Book, scenarios: list[Scenario]) -> tuple[Direction, ...]:
    """Those along which the Greeks need their second order, for these days."""
    factors = _factors(book)
    days = [sizes_of(scenario.quotes, factors) for scenario in scenarios]
    if not book.config.risk.by_strike and any(factor.parent for factor in days[0]):
        raise InputError("it moves single strikes, to which there are no vegas. Set risk.by_strike: true.", _KEY)
    return principal_directions(days)


def _by_greeks(book: Book, tables: runner.Tables, scenarios: list[Scenario]) -> Iterator[Rows]:
    greeks, factors, directions = greeks_of(tables), _factors(book), directions_of(book, scenarios)
    pairs = [(row["model"], row["product"]) for row in tables["prices"] if row["product"] != TOTAL]
    for scenario in scenarios:
        change = Change(sizes_of(scenario.quotes, factors), directions)
        moves = ((pair, greeks[pair].on_curve(change) + greeks[pair].on_vols(change)) for pair in pairs)
        yield [{"model": model, "product": name, "_replicates": np.array([move])} for (model, name), move in moves]


def tail(changes_in_value: Array, confidence: float) -> tuple[float, float]:
    """The loss that the worst share 1 - confidence of the days reach, and their mean loss."""
    losses, count = np.sort(-changes_in_value)[::-1], round((1 - confidence) * len(changes_in_value), 9)
    shares = np.clip(count - np.arange(len(losses)), 0, 1)
    return float(losses[int(np.ceil(count)) - 1]) + 0.0, float(shares @ losses / count) + 0.0


def _warn_of_noisy_tails(every: list[Rows], confidence: float) -> None:
    """On the day that gives each trade's value at risk. Noise swamps a quiet day's change, which does not matter."""
    by_trade: dict[tuple[str, str], Rows] = {}
    for row in (row for rows in every for row in rows if row["_corrections"][0]):
        by_trade.setdefault((row["model"], row["product"]), []).append(row)
    for rows in by_trade.values():
        moves = np.array([row["_replicates"].mean() for row in rows])
        with notes.prefixed("in its value at risk"):
            warn_of_noise_in(rows[int(np.abs(moves + tail(moves, confidence)[0]).argmin())])


def var_tables(
    revaluer: Revaluer, tables: runner.Tables, scenarios: list[Scenario], said: notes.Notes
) -> runner.Tables:
    book, how = revaluer.base, revaluer.base.config.var
    if (1 - how.confidence) * len(scenarios) < 1 - 1e-9:
        notes.warn(
            "history_short",
            f"{len(scenarios)} days are too few for {percent(how.confidence)}: both figures are the worst day's.",
            "Add days, or lower var.confidence.",
        )
    base = [row for row in tables["prices"] if row["product"] != TOTAL]
    revalued = (changes(base, runner.gather(done)["prices"]) for _, done in revaluer.finished(scenarios, said))
    series: dict[tuple[str, str], list[float]] = {}
    days: Rows = []
    every = list(_by_greeks(book, tables, scenarios) if how.method == "greeks" else revalued)
    if how.method != "greeks":
        _warn_of_noisy_tails(every, how.confidence)
    # A trade that fails on some day is left out of all, or the days would not be of one book.
    sound = set.intersection(*({(row["model"], row["product"]) for row in rows} for rows in every))
    for scenario, rows in zip(scenarios, every):
        rows = [row for row in rows if (row["model"], row["product"]) in sound]
        groups = {(row["model"], row["product"]): [row] for row in rows}
        for model, own in by_model(book, rows, book.is_marked).items():
            groups[model, TOTAL] = own
            for by, row in ((by, row) for by in book.groupings for row in own):
                groups.setdefault(
                    (model, f"{TOTAL} {by}={book.products[row['product']].labels.get(by, '')}"), []
                ).append(row)
        for (model, product), own in groups.items():
            series.setdefault((model, product), []).append(change := sum(float(r["_replicates"].mean()) for r in own))
            if product == TOTAL:
                days.append({"scenario": scenario.name, "model": model, "change": change})
    table = [
        {"model": model, "product": product, "confidence": how.confidence, "days": len(values), "method": how.method}
        | dict(zip(("value_at_risk", "expected_shortfall"), tail(np.array(values), how.confidence)))
        for (model, product), values in series.items()
    ]
    return {"var": table, "pnl": days}
