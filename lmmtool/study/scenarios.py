"""Named shocks and sweeps over config keys, each as a book of its own, and the prices under them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.config.load import Source
from lmmtool.market.ageing import with_implied_fixings
from lmmtool.market.factors import Factor, curve_factors, moved, named, shock, vol_factors
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.trade_row import TOTAL
from lmmtool.spec.config import Config, Twist
from lmmtool.study import runner
from lmmtool.study.book import Book
from lmmtool.study.job_tables import REPRICE
from lmmtool.study.market_tables import Rows
from lmmtool.study.refit_noise import warn_of_refit_noise
from lmmtool.study.totals import by_group, by_model, summed

BASE = "base"
_TRADES_AT_ONCE = 600  # scenarios go to the workers in batches of about so many prices


@dataclass(frozen=True)
class Scenario:
    name: str
    place: tuple[str, ...]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    curve: tuple[float, float] = (0.0, 0.0)
    vols: float = 0.0
    quotes: Mapping[str, float] = field(default_factory=dict)  # by the name of a risk factor
    key: str | None = None
    value: str | None = None


def sweeps_of(config: Config) -> Iterator[Scenario]:
    for key, values in config.sweeps.items():
        for value in values:
            yield Scenario(f"{key}={value}", ("sweeps", key), {key: value}, key=key, value=str(value))


def scenarios_of(config: Config) -> Iterator[Scenario]:
    if not config.scenarios and not config.sweeps:
        raise InputError(
            "there are no scenarios. Add some, as in scenarios: {up: {curve: 50bp}}, or `sweeps`.", ("scenarios",)
        )
    for name, spec in config.scenarios.items():
        if name == BASE:
            raise InputError(f"'{BASE}' names the unshocked prices. Rename this one.", ("scenarios", name))
        curve = (spec.curve.short, spec.curve.long) if isinstance(spec.curve, Twist) else (spec.curve or 0.0,) * 2
        yield Scenario(name, ("scenarios", name), spec.set, (curve[0], curve[1]), spec.vols or 0.0, spec.quotes)
    yield from sweeps_of(config)


@contextmanager
def within(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        where = ".".join(map(str, error.key))
        raise InputError(
            f"in the scenario '{scenario.name}', {where}{': ' * bool(where)}{error}", scenario.place
        ) from None


def sizes_of(quotes: Mapping[str, float], factors: Sequence[Factor]) -> dict[Factor, float]:
    by_name, sizes = {factor.name: [factor] for factor in factors}, dict[Factor, float]()
    for text, size in quotes.items():
        for factor in by_name.get(text) or named(factors, text):
            sizes[factor] = sizes.get(factor, 0.0) + size
    return sizes


@dataclass(frozen=True)
class Revaluer:
    base: Book
    source: Source
    files: Files
    products: Sequence[str]  # those chosen

    def _overridden(self, scenario: Scenario) -> Book | None:
        """None if the scenario touches nothing that was chosen."""
        base, products, models = self.base, self.products, list(self.base.models)
        section, _, rest = (scenario.key or "").partition(".")
        if section == "models" and not rest.startswith("*"):
            models = [name for name in models if rest == name or rest.startswith(f"{name}.")]
        if section == "products" and not rest.startswith("*"):
            products = [name for name in base.contracts if rest == name or rest.startswith(f"{name}.")]
        changed = self.source.overridden(scenario.overrides)
        if not models or (section == "products" and not rest.startswith("*") and not products):
            return None
        book = Book(changed, self.files, models, products)
        book.follow(base)
        book.market = with_implied_fixings(book.market, base.market, base.swap_tenors)
        return book

    def book_for(self, scenario: Scenario) -> Book | None:
        if (book := self._overridden(scenario) if scenario.overrides else self.base.varied()) is not None:
            market = shock(book.market, *scenario.curve, scenario.vols)
            if scenario.quotes:
                factors = [*curve_factors(book.market), *vol_factors(book.market, by_strike=True)]
                market = moved(market, sizes_of(scenario.quotes, factors), book.config.risk.smile_move == "sabr")
            book.market = market
        return book

    def finished(
        self, scenarios: Sequence[Scenario], base_notes: notes.Notes, refuse: bool = True
    ) -> Iterator[tuple[Scenario, runner.Finished]]:
        """Warnings that the base case has given already are not repeated."""
        each = max(_TRADES_AT_ONCE // max(len(self.base.contracts), 1), 1)
        batches = [scenarios[first : first + each] for first in range(0, len(scenarios), each)]
        for batch in notes.progress(batches, "Scenarios", len(batches)):
            planned = []
            for scenario in batch:
                with within(scenario):
                    if book := self.book_for(scenario):
                        planned.append((scenario, book, book.jobs(refuse)))
            results = iter(runner.start(self.base, [job for _, _, jobs in planned for job in jobs], REPRICE))
            for scenario, book, jobs in planned:
                with within(scenario), notes.collect() as made, notes.prefixed(notes.scenario(scenario.name)):
                    prefix = f"scenario '{scenario.name}', "
                    done = runner.finish(book, [next(results) for _ in jobs], REPRICE, prefix)
                notes.forward(made.beyond(base_notes))
                self.base.rejected += [row for row in book.rejected if row not in self.base.rejected]
                yield scenario, done


def changes(before: Rows, after: Rows) -> Rows:
    """For the trades that both price, on the same paths."""
    starts, found = {(row["model"], row["product"]): row for row in before}, []
    for row in after:
        if first := starts.get((row["model"], row["product"])):
            start, now = first["_replicates"], row["_replicates"]
            change = now - start if len(now) == len(start) else np.array([now.mean() - start.mean()])
            found.append({"model": row["model"], "product": row["product"], "_replicates": change, "_start": start})
            found[-1]["_corrections"] = first["_corrections"], row["_corrections"]
    return found


def warn_of_noise_in(change: Mapping[str, Any]) -> None:
    """For a row of `changes`."""
    pair = change["model"], change["product"]
    warn_of_refit_noise(pair, change["_start"], change["_replicates"], *change["_corrections"])


def scenario_tables(book: Book, base: Rows, priced: Iterator[tuple[Scenario, Rows]]) -> dict[str, Rows]:
    """A total's change is over the trades that are priced both in the scenario and without it."""
    table: Rows = []
    totals: Rows = []
    for scenario, prices in (Scenario(BASE, ()), base), *priced:
        moves = changes(base, prices)
        with notes.prefixed(notes.scenario(scenario.name)):
            for move in moves:
                warn_of_noise_in(move)
        by_trade = {(row["model"], row["product"]): [row] for row in moves}
        rows = [(row["model"], row["product"], [row], by_trade.get((row["model"], row["product"]))) for row in prices]
        if book.has_total:
            sums = by_model(book, moves, book.is_marked)
            rows += [
                (model, TOTAL, own, sums.get(model)) for model, own in by_model(book, prices, book.is_marked).items()
            ]
        found = []
        for model, product, own, moved_rows in rows:
            change = summed("change", moved_rows) if moved_rows else {"change": None, "std_error": None}
            row = {"scenario": scenario.name, "key": scenario.key, "value": scenario.value}
            row |= {"model": model, "product": product, "change_std_error": change["std_error"]}
            found.append(row | change | summed("price", own))
        table += runner.in_order(book, found)
        if scenario.name != BASE and (book.has_total or book.groupings):
            totals += by_group(book, moves, "change", "change", scenario.name)
    return {"scenarios": table, "totals": totals}
