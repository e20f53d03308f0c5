"""One currency of a config: its market, its trades and their contracts. A book never changes; a variant is a copy."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at
from lmmtool.config.load import Source
from lmmtool.config.slips import warn_of_large_rates
from lmmtool.dates.timeline import Timeline
from lmmtool.engines.grid.needs import needs_of
from lmmtool.engines.grid.placement import reach
from lmmtool.market.market import Market
from lmmtool.pricing.bookings import Bookings
from lmmtool.pricing.job import Sampling
from lmmtool.pricing.tenor import Grids
from lmmtool.products.contract import Contract
from lmmtool.products.legs import Booking
from lmmtool.products.position import Position, lifecycle_of
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.config import Config
from lmmtool.spec.market import MarketSpec
from lmmtool.spec.models import StatedModel
from lmmtool.spec.products import AnyProduct

T = TypeVar("T")


def in_order(values: Mapping[tuple[str, str], T], *names: Iterable[str]) -> dict[tuple[str, str], T]:
    """By model and then by product. Names that are not given, such as totals', come last."""
    models, products = ({name: n for n, name in enumerate(some)} for some in names)
    pairs = sorted(values, key=lambda pair: (models.get(pair[0], len(models)), products.get(pair[1], len(products))))
    return {pair: values[pair] for pair in pairs}


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    source: Source
    files: Files
    config: Config
    currency: str  # empty on a lone market without conventions
    market: Market
    products: Mapping[str, AnyProduct]  # all of them, since those that are not chosen may share a grid
    places: Mapping[str, str]  # a portfolio trade's file and line
    unreadable: Sequence[notes.Rejection]
    groupings: Sequence[str]
    models: Sequence[str]  # those chosen
    chosen: Sequence[str]  # the products
    default_model: str
    uses_marks: bool  # a model that is chosen by name prices every trade
    has_marks: bool = False  # whether a trade in any currency names its model
    has_portfolio: bool = False  # in any currency
    atm: Mapping[str, float | None] = field(default_factory=dict)  # strikes that were set on another market
    advanced: Mapping[str, Position] = field(default_factory=dict)  # from an earlier day, in place of a booking
    samplings: Mapping[tuple[str, str], Sampling] = field(default_factory=dict)  # of that day, by model and product
    marked_on: Market | None = None  # whose quoted prices give the fitted parameters, if not its own market's
    bookings: Bookings = field(default_factory=Bookings)  # which its variants share
    part_of: "Book | None" = None  # the book from which these trades were cut, and whose shared grid they keep

    @property
    def spec(self) -> MarketSpec:
        return self.config.by_currency[self.currency]

    @property
    def timeline(self) -> Timeline:
        return self.market.timeline

    def varied(
        self,
        market: Market | None = None,
        products: Mapping[str, AnyProduct] | None = None,
        models: Mapping[str, StatedModel] | None = None,
    ) -> "Book":
        """The same book on another market, or only these products and models, with the terms given."""
        return replace(
            self,
            config=self.config.changed(models={**self.config.models, **(models or {})}),
            market=market or self.market,
            products={**self.products, **(products or {})},
            models=list(models or self.models),
            chosen=list(products or self.contracts),
            unreadable=(),
        ).as_variant_of(self)

    def as_variant_of(self, base: "Book") -> "Book":
        """With its marks. A trade struck at the money keeps its strike, unless its terms have changed."""
        kept = (name for name in base.contracts if self.products.get(name) == base.products[name])
        atm = {name: base.contracts[name].atm for name in kept}
        return replace(self, uses_marks=base.uses_marks, default_model=base.default_model, atm=atm)

    @cached_property
    def is_marked(self) -> bool:
        """Whether each trade is priced under one model, its mark."""
        return self.uses_marks and self.has_marks

    def mark(self, name: str) -> str:
        """The model that counts for a trade in the book's totals: the one that it names, or else the first."""
        product = self.products[name]
        if product.model and (self.uses_marks or product.model in self.models):
            return product.model
        allowed = product.models or [self.default_model]
        return next((model for model in self.models if model in allowed), allowed[0])

    @cached_property
    def members(self) -> frozenset[str]:
        """What a total is of: the portfolio, or without one the config's products."""
        return frozenset(self.places if self.has_portfolio else self.products)

    @property
    def has_total(self) -> bool:
        return self.has_portfolio or self.is_marked

    @property
    def swap_tenors(self) -> set[float]:
        return {tenor for contract in self.contracts.values() for tenor in contract.swap_tenors}

    def prices_with(self, name: str, model: str) -> bool:
        listed = self.products[name].models
        return (listed is None or model in listed) and (not self.is_marked or self.mark(name) == model)

    def in_order(self, values: Mapping[tuple[str, str], T]) -> dict[tuple[str, str], T]:
        return in_order(values, self.models, self.products)

    @contextmanager
    def about(self, name: str, model: str | None = None) -> Iterator[None]:
        """A fault in a config's product stops the run. One in a portfolio's trade costs only that trade."""
        try:
            with at("products", name), notes.prefixed(notes.product(name)):
                yield
        except InputError as error:
            if name not in self.places or error.key != ("products", name):
                raise
            notes.reject(name, self.places[name], model, str(error))

    def require_products(self) -> None:
        if not self.chosen:
            first = f" {self.unreadable[0].place}: {self.unreadable[0].reason}" if self.unreadable else ""
            raise InputError(f"there is no product to price.{first or ' Add one under `products`.'}", ("products",))

    @cached_property
    def grids(self) -> Grids:
        return Grids(self.config, self.market, lambda: self.reaches)

    def _position(self, name: str) -> Position:
        terms, period, atm = self.products[name], self.grids.cap_period, self.atm.get(name)

        def booked(market: Market) -> Position:
            return Position.booked(terms, Booking(market, period, lifecycle_of(terms)._replace(atm=atm)))

        return self.advanced.get(name) or self.bookings.made((name, period, atm), terms, self.market, booked)

    @cached_property
    def _booked(self) -> tuple[dict[str, Position], notes.Notes]:
        positions = {}
        with notes.collect() as made:
            notes.forward(notes.Notes(rejections=dict.fromkeys(self.unreadable)))
            for name in self.chosen:
                with self.about(name):
                    warn_of_large_rates(self.products[name])
                    positions[name] = self._position(name)
            last = max((position.contract.last_payment for position in positions.values()), default=0.0)
            for curve in (self.market.curves.discount, self.market.curves.projection):
                curve.warn_beyond(last)
        return positions, made

    @property
    def positions(self) -> Mapping[str, Position]:
        """Of the chosen products that are sound."""
        return self._booked[0]

    @cached_property
    def contracts(self) -> Mapping[str, Contract]:
        return {name: position.contract for name, position in self.positions.items()}

    @property
    def booking_notes(self) -> notes.Notes:
        return self._booked[1]

    @cached_property
    def reaches(self) -> list[tuple[Contract, float]]:
        """All trades count toward a grid that they share, so that choosing some does not change their prices."""
        if self.part_of:
            return self.part_of.reaches
        contracts = list(self.contracts.values())
        for name in self.products.keys() - set(self.chosen):
            # On a later day, one that has ended since is no fault.
            with notes.collect(), suppress(InputError) if self.advanced else self.about(name):
                contracts.append(self._position(name).contract)
        return [(contract, reach(self.timeline, needs_of(contract))) for contract in contracts]

    @property
    def horizon(self) -> float:
        """How far to show what has no end of its own: a flat curve, or a flat vol."""
        if self.spec.curve.flat_forward is None and not any(q.is_flat for q in self.market.vol_quotes.values()):
            return 0.0
        reaches = []
        with notes.collect(), suppress(InputError):
            if self.grids.tenor.end is not None or self.grids.tenor.times:
                reaches = list(filter(None, [self.grids.end(None)]))
            for name in () if reaches else self.products:
                reaches.append(reach(self.timeline, needs_of(self._position(name).contract)))
        return max(reaches, default=30.0)
