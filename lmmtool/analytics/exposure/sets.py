"""Which trades net, under what agreement, and against whose credit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, at, listing, nearest
from lmmtool.config.slips import warn_of_large_rates
from lmmtool.engines.exposure.collateral import Agreement
from lmmtool.engines.grid.trade import Trade
from lmmtool.engines.monte_carlo.paths import PRICING, Sample
from lmmtool.market.credit import Credit
from lmmtool.models import registry
from lmmtool.numerics.arrays import Array
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.exposure.days import cell_edges, shifted, stated_times, usual_times
from lmmtool.pricing.exposure.netting import NettingSet
from lmmtool.pricing.planner import trade_of
from lmmtool.products.contract import Contract
from lmmtool.readers.market.credit import read_credit
from lmmtool.spec.exposure import CounterpartySpec, CreditSpec, NettingSetSpec
from lmmtool.spec.products import AnyProduct

OWN = "own"  # our name among the parties
_BEYOND = 16  # paths that must lie beyond a quantile


def _party_of(product: AnyProduct) -> str | None:
    return product.groups.get("counterparty")


def _set_of(name: str, product: AnyProduct) -> str:
    return product.groups.get("netting_set") or _party_of(product) or name


def _refuse(desk: Desk, names: Sequence[str], reason: str) -> None:
    """A portfolio's trades cost only their netting set."""
    for name in names:
        with desk.book_of(name).about(name):
            raise InputError(reason)


def _warn_of_names(desk: Desk) -> None:
    spec, products = desk.config.exposure, desk.products
    parties = set(map(_party_of, products.values()))
    for key, known in (("counterparties", parties), ("netting_sets", {_set_of(*each) for each in products.items()})):
        if unused := [name for name in getattr(spec, key) if name not in known]:
            text = f"exposure.{key} has {listing(map(repr, unused))}, which no trade names."
            notes.warn("party_unused", text, "Spell it as the trades do, or remove it.")
    for name in (name for name in spec.new_trades if name not in products):
        if name in desk.order:
            cause = f"'{name}' has a trade_date after market.asof, and an increment is of a trade that is done today"
            raise InputError(f"{cause}. Remove that date.", ("exposure", "new_trades"))
        if all(name != each.product for each in desk.first.unreadable):
            raise InputError(f"there is no trade '{name}'. {nearest(name, products)}", ("exposure", "new_trades"))


def _warn_of_missing_trades(desk: Desk, sets: Sequence[NettingSet]) -> None:
    names, valued = {own.name for own in sets}, {trade.name for own in sets for trade in own.trades}
    remedy = "Its figures are of the other trades alone. Correct those trades, or choose them too."
    missing: dict[str, list[str]] = {}
    for name, product in desk.products.items():
        if (
            (own := _set_of(name, product)) in names
            and name not in valued
            and name not in desk.config.exposure.new_trades
        ):
            missing.setdefault(own, []).append(name)
    for own, trades in missing.items():
        notes.warn("netting_set_partial", f"the netting set '{own}' is valued without {listing(trades)}.", remedy)
    if names and (unread := [each.product for each in desk.first.unreadable]):
        notes.warn("netting_set_partial", f"a netting set may lack {listing(unread)}, which cannot be read.", remedy)


def _require_paths(desk: Desk, sets: Sequence[NettingSet]) -> None:
    config, spec = desk.config, desk.config.exposure
    stated = (config.models[name].simulation for name in desk.first.models)
    for wanted in {own.paths if own and "paths" in own.model_fields_set else config.simulation.paths for own in stated}:
        if (paths := Sample.of(wanted, 0, PRICING).paths) != wanted:
            text = f"{wanted:,} paths are rounded up to {paths:,}, a multiple of a power of two."
            notes.warn("paths_rounded", text, "Give a power of two to have the count as written.")
        if paths * (1 - spec.quantile) < _BEYOND:
            remedy = f"Set simulation.paths to {1 << int(_BEYOND / (1 - spec.quantile)).bit_length()} or more."
            raise InputError(f"too few paths lie beyond the PFE's quantile. {remedy}", ("exposure", "quantile"))
        if spec.export_paths > paths:
            raise InputError(f"there are only {paths:,} paths. Lower export_paths.", ("exposure", "export_paths"))
        with at("simulation", "paths"):
            numbers = 2 * paths * max((len(own.dates) for own in sets), default=0)
            limits.require_memory(numbers, "the quantiles", "Lower it, or report fewer exposure.dates.")
    rows = len(desk.first.models) * spec.export_paths * sum(len(own.dates) * (1 + len(own.trades)) for own in sets)
    if rows > limits.EXPORTED_VALUES:
        cause = f"that would write {rows:,} rows, above the limit of {limits.EXPORTED_VALUES:,}"
        raise InputError(f"{cause}. Lower it, or choose fewer dates, trades or models.", ("exposure", "export_paths"))


def members(desk: Desk) -> dict[str, list[str]]:
    """The chosen trades of each netting set that can be valued. One that names no party nets with nothing."""
    _warn_of_names(desk)
    if funding := desk.config.exposure.funding:
        with notes.prefixed("exposure.funding"):
            warn_of_large_rates(funding)
    sets: dict[str, list[str]] = {}
    for name in desk.contracts:
        sets.setdefault(_set_of(name, desk.products[name]), []).append(name)
    if alone := [
        name for name in desk.contracts if not desk.products[name].groups.keys() & {"counterparty", "netting_set"}
    ]:
        text = f"these trades name no counterparty, so each is a netting set of its own: {listing(alone)}."
        notes.warn("no_counterparty", text, "Give each trade its counterparty.")
    for name, trades in list(sets.items()):
        currencies = list(dict.fromkeys(desk.currencies[trade] for trade in trades))
        parties = list(dict.fromkeys(_party_of(desk.products[trade]) or "none" for trade in trades))
        if len(currencies) > 1:
            cause = f"its netting set '{name}' has trades in {listing(currencies)}, and no model has FX dynamics"
            _refuse(desk, sets.pop(name), f"{cause}. Give each currency's trades a netting_set of their own.")
        elif len(parties) > 1 or (len(trades) > 1 and name in alone):
            cause = f"its netting set '{name}' has trades of different counterparties ({listing(parties)})"
            _refuse(desk, sets.pop(name), f"{cause}. Give them one counterparty, or each party a netting_set.")
    return sets


def _agreement(terms: NettingSetSpec | CounterpartySpec | None) -> Agreement | None:
    if terms is None or (spec := terms.collateral) is None:
        return None
    return Agreement(*spec.thresholds, spec.minimum_transfer, spec.independent_amount, spec.margin_period)


@dataclass(frozen=True, eq=False)
class Parties:
    """Of one currency's book."""

    book: Book
    members: Mapping[str, Sequence[str]]

    def _credit(self, spec: CreditSpec | None, name: str, *key: str) -> Credit | None:
        if spec is None or not spec.has_credit:
            return None
        with at("exposure", *key), notes.prefixed(f"the credit of {name}"):
            warn_of_large_rates(spec)
            credit = read_credit(self.book.files, spec, name, self.book.timeline.calendar, self.book.spec.duplicates)
            credit.survival(self.book.market)
        return credit

    @cached_property
    def ours(self) -> Credit | None:
        return self._credit(self.book.config.exposure.own, OWN, "own")

    @cached_property
    def credits(self) -> dict[str, Credit]:
        """Of the counterparties that have a trade here, and credit data."""
        stated, products = self.book.config.exposure.counterparties, self.book.products
        names = dict.fromkeys(filter(None, (_party_of(products[trades[0]]) for trades in self.members.values())))
        found = {name: self._credit(stated.get(name), name, "counterparties", name) for name in names}
        if without := [name for name, credit in found.items() if credit is None]:
            text = f"these counterparties have no credit data, and so no CVA: {listing(without)}."
            notes.warn("no_credit_data", text, "Give each a hazard_rate, spread or cds under exposure.counterparties.")
        return {name: credit for name, credit in found.items() if credit}

    @cached_property
    def _dates(self) -> Array | None:
        with at("exposure", "dates"):
            return stated_times(self.book.timeline, dates) if (dates := self.book.config.exposure.dates) else None

    def _set(self, name: str, trades: Sequence[Trade], is_increment: bool) -> NettingSet:
        spec, timeline, party = self.book.config.exposure, self.book.timeline, _party_of(trades[0].product)
        terms = spec.netting_sets.get(name) or spec.counterparties.get(party or "")
        agreement, contracts = _agreement(terms), [trade.contract for trade in trades]
        period = agreement and agreement.margin_period
        last = np.array([max(_last_payment(each) for each in contracts)])
        # The collateral for the last payment comes back a margin period later.
        end = float(shifted(timeline, last, period or 0)[0])
        dates = usual_times(timeline, end) if self._dates is None else self._dates
        edges, credit = cell_edges(timeline, contracts, end, period), self.credits.get(party or "")
        return NettingSet(
            name, party, trades, agreement, credit, dates[:0] if is_increment else dates, edges, is_increment
        )

    def _trades(self, names: Sequence[str]) -> Iterator[Trade]:
        for name in names:
            with self.book.about(name):
                yield trade_of(self.book, name, registry.QUOTES)

    @cached_property
    def sets(self) -> list[NettingSet]:
        """Each as it is, and then with each of its new trades."""
        found, new = [], self.book.config.exposure.new_trades
        _ = self.ours, self.credits, self._dates  # a fault in these is found even without a trade
        for name, names in self.members.items():
            trades = list(self._trades(names))
            held = [trade for trade in trades if trade.name not in new]
            found += [self._set(name, held, False)] if held else []
            found += [self._set(name, [*held, trade], True) for trade in trades if trade.name in new]
        return found


def _last_payment(contract: Contract) -> float:
    """An option that is settled in cash ends with its last settlement."""
    if (right := contract.right) is None or right.settlement == "physical":
        return max(contract.last_payment, 0.0)
    own = [*(flow.pay for flow in contract.payments), *(max(each.settles, each.cut.pays) for each in right.useful)]
    return max(*own, 0.0)


def parties_of(desk: Desk) -> dict[str, Parties]:
    """By currency."""
    if not any(book.chosen for book in desk.traded):
        desk.first.require_products()
    desk.each(lambda book: notes.forward(book.booking_notes), desk.traded)
    sets = members(desk)

    def of_book(book: Book) -> Parties:
        parties = Parties(book, {name: trades for name, trades in sets.items() if trades[0] in book.contracts})
        _ = parties.sets
        return parties

    found = desk.each(of_book, desk.traded)
    every = [own for parties in found.values() for own in parties.sets]
    _require_paths(desk, every)
    _warn_of_missing_trades(desk, every)
    return found
