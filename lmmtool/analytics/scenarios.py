"""Named shocks and sweeps over config keys, each as a book of its own, and the prices under them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple

from lmmtool.analytics.ageing import Aged, warn_of_assumed
from lmmtool.analytics.changes import Value, values_of
from lmmtool.base import notes
from lmmtool.base.errors import InputError, nearest
from lmmtool.config.slips import warn_of_large_rates
from lmmtool.market.ageing import with_implied_fixings
from lmmtool.market.factors import Factor, all_factors, named
from lmmtool.market.fx import Fx
from lmmtool.market.moves import moved
from lmmtool.market.shocks import Shock, has_smiles, require_shockable, shocked
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import REPRICE, Job, Measures, Sampling
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.planner import on_curves
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult, Outcome, finish, start
from lmmtool.products.position import Position, lifecycle_of
from lmmtool.spec.config import Config
from lmmtool.spec.scenarios import ScenarioSpec

BASE = "base"
_TRADES_AT_ONCE = 600  # scenarios go to the workers in batches of about so many prices
_WITHOUT_FILES = ("models", "products", "simulation", "tenor", "risk", "fx")  # sections of a config


@dataclass(frozen=True)
class Scenario:
    name: str
    place: tuple[str, ...]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    shock: Shock = field(default_factory=Shock)
    quotes: Mapping[str, float] = field(default_factory=dict)  # by the name of a risk factor
    key: str | None = None
    value: str | None = None
    holds_prices: bool = False  # whether the quoted prices stay where it does not move them, or follow the model

    @property
    def is_shock(self) -> bool:
        return bool(self.shock or self.quotes)


class DeskScenario(NamedTuple):
    whole: Scenario  # as the config has it
    by_currency: Mapping[str, Scenario]  # of the markets that it changes
    fx: Fx


class ScenarioPrices(NamedTuple):
    scenario: Scenario
    fx: Fx
    prices: dict[Pair, Estimate]
    changes: dict[Pair, Estimate]  # on the same paths, of the trades that are also priced without it
    cash: Mapping[Pair, float]  # received until its day, if that is a later one


def sweeps_of(config: Config) -> Iterator[Scenario]:
    for key, values in config.sweeps.items():
        for value in values:
            yield Scenario(f"{key}={value}", ("sweeps", key), {key: value}, key=key, value=str(value))


def _shocks(desk: Desk, shock: Shock, currencies: Sequence[str]) -> dict[str, Shock]:
    """A market without vols, or without a smile, takes the rest of a shock, so long as another takes that part."""
    shocks = dict.fromkeys(currencies, shock)
    if len(shocks) == 1:
        return shocks
    markets = {currency: desk.books[currency].market for currency in currencies}
    if any(market.vol_quotes for market in markets.values()):
        shocks |= {c: Shock(shock.curve, shock.zero_rates) for c, market in markets.items() if not market.vol_quotes}
    if any(map(has_smiles, markets.values())):
        shocks |= {c: replace(shocks[c], skew=0.0) for c, market in markets.items() if not has_smiles(market)}
    return shocks


def _across(desk: Desk, scenario: Scenario, spec: ScenarioSpec) -> DeskScenario:
    with _within(scenario):
        config = desk.first.source.overridden(scenario.overrides).config if scenario.overrides else desk.config
        if config.reporting != desk.fx.reporting and (desk.converts or config.markets):
            raise InputError(f"it changes the currency from {desk.fx.reporting}. Run that config by itself.")
        for currency in (currency for currency in spec.currencies or () if currency not in desk.books):
            raise InputError(f"there is no market in {currency}. {nearest(currency, desk.books)}")
        shocks = _shocks(desk, scenario.shock, spec.currencies or list(desk.books))
        quotes: dict[str, dict[str, float]] = {currency: {} for currency in desk.books}
        for text, size in scenario.quotes.items():
            names = desk.markets_of(text, lambda book, name: named(all_factors(book.market), name))
            if not names.keys() & shocks.keys():
                raise InputError(f"'{text}' is in none of its currencies. Add that one to them.")
            for currency in names.keys() & shocks.keys():
                quotes[currency][names[currency]] = quotes[currency].get(names[currency], 0.0) + size
        fx = replace(desk.fx, spots=config.fx).moved(spec.fx)
    shared = {key: value for key, value in scenario.overrides.items() if key.partition(".")[0] != "market"}
    own = {c: replace(scenario, shock=shocks.get(c, Shock()), quotes=quotes[c]) for c in desk.books}
    own |= {c: replace(each, overrides=shared) for c, each in own.items() if c not in shocks}
    return DeskScenario(scenario, {c: each for c, each in own.items() if each.is_shock or each.overrides}, fx)


def scenarios_of(desk: Desk) -> list[DeskScenario]:
    config, scenarios = desk.config, []
    if not config.scenarios and not config.sweeps:
        raise InputError(
            "there are no scenarios. Add some, as in scenarios: {up: {curve: 50bp}}, or `sweeps`.", ("scenarios",)
        )
    for name, spec in config.scenarios.items():
        if name == BASE:
            raise InputError(f"'{BASE}' names the unshocked prices. Rename this one.", ("scenarios", name))
        shock, is_held = Shock.of(spec), config.risk.quoted_prices == "held"
        scenario = Scenario(name, ("scenarios", name), spec.set, shock, spec.quotes, holds_prices=is_held)
        with notes.prefixed(notes.scenario(name)):
            warn_of_large_rates(spec)
        scenarios.append(_across(desk, scenario, spec))
    return scenarios + [_across(desk, sweep, ScenarioSpec()) for sweep in sweeps_of(config)]


@contextmanager
def _faults_of(scenario: Scenario, may_fail: bool = False) -> Iterator[None]:
    """If it `may_fail`, a shock that cannot be applied or priced costs that scenario alone."""
    try:
        yield
    except InputError as error:
        fault = f"{'.'.join(map(str, error.key))}{': ' * bool(error.key)}{error}"
        if not (may_fail and scenario.is_shock):
            raise InputError(f"in the scenario '{scenario.name}', {fault}", scenario.place) from None
        notes.miss(f"it is left out of the results: {fault}")


@contextmanager
def _within(scenario: Scenario) -> Iterator[None]:
    """The notes made inside are about it, but for the warnings that have been given already."""
    with notes.collect() as made:
        yield
    notes.forward(notes.not_yet_given(made), notes.scenario(scenario.name))


def sizes_of(quotes: Mapping[str, float], factors: Sequence[Factor]) -> dict[Factor, float]:
    by_name, sizes = {factor.name: [factor] for factor in factors}, dict[Factor, float]()
    for text, size in quotes.items():
        for factor in by_name.get(text) or named(factors, text):
            sizes[factor] = sizes.get(factor, 0.0) + size
    return sizes


def _overridden(base: Book, scenario: Scenario) -> Book | None:
    """None if the scenario touches nothing that was chosen."""
    models, (section, _, rest) = base.models, (scenario.key or "").partition(".")
    products = base.chosen if len(base.chosen) < len(base.products) else []
    if section == "models" and not rest.startswith("*"):
        models = [name for name in models if rest == name or rest.startswith(f"{name}.")]
    if by_name := section == "products" and not rest.startswith("*"):
        products = [name for name in base.contracts if rest == name or rest.startswith(f"{name}.")]
    if not models or (by_name and not products):
        return None
    source = base.source.overridden(scenario.overrides)
    book = load_book(
        source, base.files, models, products, base.currency if base.config.markets else None
    ).as_variant_of(base)
    return replace(book, market=with_implied_fixings(book.market, base.market, base.swap_tenors))


def _book_of(base: Book, scenario: Scenario) -> Book | None:
    with _faults_of(scenario):
        book = _overridden(base, scenario) if scenario.overrides else base.varied()
        if book is None:
            return None
        require_shockable(book.market, scenario.shock)
        sizes = sizes_of(scenario.quotes, all_factors(book.market) if scenario.quotes else ())
    with _faults_of(scenario, may_fail=True):
        market = shocked(book.market, scenario.shock, sizes, book.config.risk.smile_move == "sabr")
        marked_on = moved(book.market, {factor: size for factor, size in sizes.items() if factor.is_price})
        return replace(book, market=market, marked_on=None if scenario.holds_prices else marked_on)
    return None


def read_files_of(base: Book, scenario: Scenario) -> None:
    """Those that its keys name. A worker has no access to them, and a checkpoint must know their contents."""
    if any(key.partition(".")[0] not in _WITHOUT_FILES for key in scenario.overrides):
        with notes.collect(), _faults_of(scenario):
            _overridden(base, scenario)


def shocked_samplings(samplings: Mapping[Pair, Sampling]) -> dict[Pair, Sampling]:
    """A shock keeps what it can of the base's, so that its change is free of their noise."""
    return {pair: part for pair, each in samplings.items() if (part := each.shocked())}


def _planned(
    base: Book, scenario: Scenario, refuse: bool, samplings: Mapping[Pair, Sampling]
) -> tuple[Book, list[Job]] | None:
    if book := _book_of(base, scenario):
        book = book if scenario.overrides else replace(book, samplings=samplings)
        with _faults_of(scenario, may_fail=True):
            return book, jobs_of(book, refuse).jobs
    return None


def _finished(book: Book, scenario: Scenario, outcomes: Sequence[Outcome], measures: Measures) -> BookResult | None:
    with _faults_of(scenario, may_fail=True):
        return BookResult(book, list(finish(book, outcomes, measures, f"scenario '{scenario.name}', ")))
    return None


def values_under(base: Book, scenario: Scenario, samplings: Mapping[Pair, Sampling]) -> dict[Pair, Value] | None:
    """None if the scenario is left out. The notes do not name it."""
    if not (plan := _planned(base, scenario, True, samplings)):
        return None
    # No calibration is shown, so swaps need none, even where they are all that a part of the book holds.
    jobs = [job if job.modelled else on_curves(job) for job in plan[1]]
    valued = _finished(plan[0], scenario, start(jobs, REPRICE), REPRICE)
    return values_of(valued) if valued else None


def revalue(
    base: Book,
    scenarios: Sequence[Scenario],
    measures: Measures = REPRICE,
    refuse: bool = True,
    samplings: Mapping[Pair, Sampling] | None = None,
) -> Iterator[tuple[Scenario, BookResult]]:
    """Whole results, for a few scenarios. revaluation.py streams the values alone, for many."""
    kept, each = shocked_samplings(samplings or {}), max(_TRADES_AT_ONCE // max(len(base.contracts), 1), 1)
    batches = [scenarios[first : first + each] for first in range(0, len(scenarios), each)]
    for batch in notes.progress(batches, "Scenarios", len(batches)):
        planned = []
        for scenario in batch:
            with _within(scenario):
                planned += [(scenario, *plan)] if (plan := _planned(base, scenario, refuse, kept)) else []
        outcomes = iter(start([job for _, _, jobs in planned for job in jobs], measures))
        for scenario, book, jobs in planned:
            with _within(scenario):
                result = _finished(book, scenario, [next(outcomes) for _ in jobs], measures)
            if result:
                yield scenario, result


def later_day(base: Book, scenario: Scenario) -> date | None:
    today = base.config.asof if base.timeline.calendar else None
    day = base.source.overridden(scenario.overrides).config.asof if today and scenario.overrides else None
    return day if today and day and day > today else None


def values_on(base: BookResult, scenario: Scenario, day: date) -> dict[Pair, Value] | None:
    """Today's trades, with any terms that the scenario changes, on its later day. The notes do not name it."""
    if book := _book_of(base.book, scenario):
        with _faults_of(scenario, may_fail=True):
            positions, recorded = dict[str, Position](), {}
            for name, position in base.book.positions.items():
                terms, life = book.products.get(name, position.terms), position.contract.lifecycle
                if lifecycle_of(terms) != lifecycle_of(position.terms):
                    recorded[name] = lifecycle_of(terms)._replace(booked=life.booked, atm=life.atm)
                if terms != position.terms:
                    position = replace(position, terms=terms).on(base.book.market, life)
                positions |= {name: position} if name in book.chosen else {}
            sizes = sizes_of(scenario.quotes, all_factors(book.market)).items() if scenario.quotes else ()
            book = replace(book, marked_on=moved(base.book.market, {f: size for f, size in sizes if f.is_price}))
            values = Aged(base, day, positions).values(
                book.market, book, recorded, same_paths=len(scenario.overrides) == 1, same_rule=not scenario.is_shock
            )
            warn_of_assumed(values)
            return values
    return None
