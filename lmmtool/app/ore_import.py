"""`import`: a config from ORE's set-up, and an account of what differs or could not be carried over."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.config.load import read_config
from lmmtool.market.index import IndexRate
from lmmtool.models import registry
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_desk
from lmmtool.pricing.planner import trade_of
from lmmtool.readers.ore import bonds
from lmmtool.readers.ore.portfolio import read_references
from lmmtool.readers.ore.trades import terms_of
from lmmtool.readers.ore.tree import root_of
from lmmtool.readers.ore_setup import engines, netting, vols
from lmmtool.readers.ore_setup.bond_curves import discount_spread
from lmmtool.readers.ore_setup.curves import Curves
from lmmtool.readers.ore_setup.engines import Engine
from lmmtool.readers.ore_setup.files import SetUp, within
from lmmtool.readers.ore_setup.markets import Market, Trade, market_of, spots
from lmmtool.readers.tables.cells import Files

LEFT_OUT, DIFFERS, NOTE = "left out", "may differ", "note"
_REFERENCES = "reference_data.xml"
_LONG = 20  # years
_TODAY = "what falls due today counts as paid, and the set-up has ORE include it"


class Remark(NamedTuple):
    part: str  # trade, curve, netting set or set-up
    name: str
    outcome: str
    reason: str


class Imported(NamedTuple):
    config: dict[str, Any]
    files: dict[str, bytes]  # that it reads
    carried: list[str]  # the trades
    remarks: list[Remark]
    hashes: dict[str, str]  # of ORE's files


class _Importer:
    def __init__(self, setup: SetUp) -> None:
        self.setup, self.curves, self.remarks = setup, Curves(setup), list[Remark]()
        self.markets: dict[str, Market] = {}
        self.models = {engines.QUOTES.name: engines.QUOTES.model}
        self.terms: dict[str, dict[str, Any]] = {}
        names, references = setup.names("portfolioFile"), setup.names("referenceDataFile")[:1]
        self.files = {
            f"portfolio{f'-{n}' * (len(names) > 1)}.xml": setup.files.read(name) for n, name in enumerate(names, 1)
        }
        self.portfolios = {file: list(self._trades(name, references)) for file, name in zip(self.files, names)}
        self.trades = {trade.name: trade for some in reversed(self.portfolios.values()) for trade in reversed(some)}
        if references and any(trade.kind in bonds.KINDS for trade in self.trades.values()):
            self.files[_REFERENCES] = setup.files.read(references[0])
        self.reporting, self.fx = setup.base_currency, dict[str, float]()

    def _trades(self, file: str, references: list[str]) -> Iterator[Trade]:
        """Those of a type that can be read, in one currency. The reader turns the others away by itself."""
        known = read_references(self.setup.files, references[0]) if references else {}
        for element in root_of(self.setup.files.read(file), file, "Portfolio").children:
            with suppress(InputError):
                data = terms_of(element, known)
                legs = list(data.within("LegData")) or [data]
                if (name := element.attribute("id")) and len({leg.text_of("Currency") for leg in legs}) == 1:
                    trade = Trade(name.text, element.need("TradeType").text, data)
                    yield from [trade] if re.fullmatch("[A-Z]{3}", trade.currency) else []

    def _sound(self, currency: str) -> list[Trade]:
        return [trade for trade in self.trades.values() if trade.currency == currency and not trade.fault]

    def _drop(self, currency: str, reason: str) -> None:
        self.markets.pop(currency, None)
        for trade in self._sound(currency):
            trade.fault = reason

    def _load(self, config: dict[str, Any]) -> Desk:
        written = {name: text.encode() for market in self.markets.values() for name, text in market.files.items()}
        with notes.collect():
            return load_desk(read_config(config, {}), Files(Path(), self.files | written))

    def _require_loadable(self, currency: str, **more: Any) -> None:
        self._load({"version": 1, "market": self.markets[currency].section | more})

    def build_markets(self) -> None:
        for currency in dict.fromkeys(trade.currency for trade in reversed(self.trades.values())):
            try:
                self.markets[currency] = market_of(self.setup, self.curves, currency, self._sound(currency))
                self._require_loadable(currency)
            except InputError as error:
                self._drop(currency, str(error))
            if not self._sound(currency):
                self.markets.pop(currency, None)

    def join_currencies(self) -> None:
        if not (currencies := list(self.markets)):
            return
        self.fx, joined = spots(self.setup, self.reporting, currencies)
        if not joined:
            if self.reporting:
                text = f"no FX spot leads to it, so totals are in {currencies[0]}."
                self.remarks.append(Remark("set-up", f"baseCurrency {self.reporting}", NOTE, text))
            self.reporting = currencies[0]
            self.fx, joined = spots(self.setup, self.reporting, currencies)
        if self.fx:
            text = "totals are at the spots as quoted, and ORE brings those back from the spot date to today."
            self.remarks.append(Remark("set-up", "FX", NOTE, text))
        for currency in set(currencies) - joined:
            self._drop(
                currency, f"the market data has no FX spot that turns {currency} into {self.reporting}. Add one."
            )

    def config(self) -> dict[str, Any]:
        sections = {currency: market.section for currency, market in self.markets.items()}
        config: dict[str, Any] = {"version": 1}
        config |= {"markets": sections} if len(sections) > 1 else {"market": next(iter(sections.values()))}
        config |= {"fx": self.fx, "report_currency": self.reporting} if self.fx else {}
        portfolios: list[dict[str, Any]] = []
        for file, trades in self.portfolios.items():
            names = [trade.name for trade in trades if self.trades[trade.name] is trade]
            options = {
                "reference_data": _REFERENCES if _REFERENCES in self.files else None,
                "terms": {
                    name: self.terms[name] for name in names if self.terms.get(name) and not self.trades[name].fault
                },
                "leave_out": {name: fault for name in names if (fault := self.trades[name].fault)},
            }
            portfolios.append({"file": file} | {key: value for key, value in options.items() if value})
        used = {
            engines.QUOTES.name,
            *(terms.get("model") for each in portfolios for terms in each.get("terms", {}).values()),
        }
        models = {name: model for name, model in self.models.items() if name in used}
        return config | {"models": models, "portfolio": portfolios if len(portfolios) > 1 else portfolios[0]}

    def _engine(self, trade: Trade, book: Book) -> tuple[Engine, set[str]]:
        """And the kinds of vol that it needs."""
        contract, index = book.contracts[trade.name], self.markets[book.currency].index
        deal = trade_of(book, trade.name, registry.QUOTES).on_curves
        rates = [rate for flow in contract.coupons if flow.due > 0 for _, rate in flow.index] if deal.coupons else []
        kinds = {"caplet" if isinstance(rate, IndexRate) else "swaption" for rate in rates}
        if any(leg.indivisible == "reset_period" for leg in contract.legs):
            trade.differences.append("a reset of a few days joins the next, and in ORE has a fixing of its own")
        if deal.is_spread:
            return engines.SPREADS, kinds
        if (right := contract.right) is None:
            engine = engines.swap_rate_engine(self.setup, index) if "swaption" in kinds else engines.QUOTES
            if any(isinstance(rate, IndexRate) and rate.displaced for rate in rates):
                trade.differences.append(
                    "a rate that is not paid at its own end has its convexity from the whole smile. In ORE a term "
                    "rate has it from one vol, and an overnight rate has none"
                )
            return engine, kinds
        style = next((each.text for each in trade.data.within("Style")), "Bermudan")
        styles = (
            ["CallableBond"]
            if trade.kind == "CallableBond"
            else [f"{style}Swaption", *["BermudanSwaption"] * (style == "European")]
        )
        names = [name + ending for name in styles for ending in ("_NonStandard", "")[not right.is_irregular :]]
        engine = engines.engine_of(self.setup, names, index, not registry.methods(registry.QUOTES, deal))
        trade.differences += _option_differences(engine, book, trade.name)
        return engine, {"swaption"} if "volatility" not in engine.model else set()

    def _mark(self, trade: Trade, engine: Engine) -> None:
        name = next((name for name, model in self.models.items() if model == engine.model), engine.name)
        name = name if self.models.get(name, engine.model) == engine.model else f"{name}_{trade.currency}"
        read_config({"version": 1, "market": {"curve": {"flat_forward": 0}}, "models": {name: engine.model}}, {})
        self.models[name] = engine.model
        self.terms.setdefault(trade.name, {}).update({} if name == engines.QUOTES.name else {"model": name})
        trade.differences += engine.differences

    def _add_vols(self, book: Book, kind: str, trades: list[Trade]) -> None:
        market, calendar = self.markets[book.currency], book.timeline.calendar
        assert calendar is not None
        before = market.files
        try:
            read = vols.swaption_vols if kind == "swaption" else vols.cap_vols
            found = read(self.setup, market.index, calendar.conventions)
            market.files = before | found.files
            self._require_loadable(book.currency, **found.sections)
        except InputError as error:
            market.files = before
            for trade in trades:
                trade.fault = f"it needs {kind} vols, which cannot be carried over: {error}"
            return
        market.section |= found.sections
        for trade in trades:
            trade.differences += found.differences

    def choose_models(self) -> None:
        for book in self._load(self.config()).books.values():
            needing: dict[str, list[Trade]] = {}
            for trade in (self.trades[name] for name in book.contracts if name in self.trades):
                try:
                    with notes.collect():
                        engine, kinds = self._engine(trade, book)
                        self._mark(trade, engine)
                        trade.differences += [_TODAY] * self.setup.has_todays_events
                        if trade.kind in bonds.KINDS:
                            spread, differences = discount_spread(
                                self.setup, self.curves, trade.data, book.contracts[trade.name], book.market
                            )
                            self.terms[trade.name]["discount_spread"] = round(spread, 10)
                            trade.differences += differences
                except InputError as error:
                    trade.fault, kinds = str(error), set()
                for kind in kinds:
                    needing.setdefault(kind, []).append(trade)
            for kind in sorted(needing, reverse=True):
                self._add_vols(book, kind, needing[kind])

    def _netting_sets(self, desk: Desk, carried: list[str]) -> dict[str, Any]:
        """Those of the trades that are carried over. A fault in one costs no price."""
        found, currencies, file = {}, dict[str, list[str]](), self.setup.file_of("csaFile")
        for name in carried:
            currencies.setdefault(desk.products[name].netting_set or "", []).append(desk.currencies[name])
        try:
            defined = netting.definitions(self.setup)
        except InputError as error:
            self.remarks.append(Remark("set-up", "csaFile", NOTE, f"no netting set has its collateral: {error}"))
            return {}
        for name in filter(defined.__contains__, currencies):
            try:
                with within(file):
                    found[name], differences = netting.netting_terms(self.setup, defined[name], currencies[name][0])
            except InputError as error:
                differences = [f"its collateral is left out: {str(error).rstrip('.')}"]
            differences += ["it has trades in several currencies, and so no exposure"] * (len({*currencies[name]}) > 1)
            self.remarks += [Remark("netting set", name, NOTE, f"{text}.") for text in differences]
        return found

    def result(self) -> Imported:
        config = self.config()
        desk = self._load(config)
        with notes.collect() as made:
            notes.forward(notes.Notes(rejections=dict.fromkeys(desk.first.unreadable)))
            planned = {
                trade.name for book in desk.traded if book.chosen for job in jobs_of(book).jobs for trade in job.trades
            }
        carried = [name for name in desk.products if name in planned]
        if sets := self._netting_sets(desk, carried):
            config["exposure"] = {"netting_sets": sets}
        fixings = "the file given as market.fixings", self.setup.file_of("fixingDataFile") or "a fixingDataFile"
        remarks = [Remark("trade", each.product, LEFT_OUT, each.reason.replace(*fixings)) for each in made.rejections]
        for name in filter(self.trades.__contains__, carried):
            remarks += [
                Remark("trade", name, DIFFERS, f"{text}.") for text in dict.fromkeys(self.trades[name].differences)
            ]
        for currency, market in self.markets.items():
            remarks += [Remark("curve", f"{currency} {name}", NOTE, f"{text}.") for name, text in market.notes.items()]
        files = self.files | {
            name: text.encode() for market in self.markets.values() for name, text in market.files.items()
        }
        return Imported(config, files, carried, [*remarks, *self.remarks], self.setup.files.hashes())


def _option_differences(engine: Engine, book: Book, name: str) -> Iterator[str]:
    right, deal = book.contracts[name].right, trade_of(book, name, registry.QUOTES).on_curves
    assert right is not None
    if right.is_daily:
        yield "it may be exercised on every day, and in ORE on the dates of its grid"
    if engine.model["type"] != "market" and book.contracts[name].end > _LONG:
        yield "on so long a trade ORE's grid has an error of some basis points"
    if deal.coupons and not right.par_yield:
        yield "its coupons' options are priced on the model's lattice, and in ORE on that of its own"
    if engine.model["type"] == "market" and deal.vanilla is None:
        yield "one quoted swaption of the same risk stands for it, where ORE takes the vol at its mean rate"
    if right.par_yield:
        yield "its cash annuity compounds once a fixed period, and in ORE once a year"


def import_setup(path: Path) -> Imported:
    setup = SetUp(path)
    setup.read_all()
    importer = _Importer(setup)
    importer.build_markets()
    importer.join_currencies()
    if importer.markets:
        importer.choose_models()
        if (imported := importer.result()).carried:
            return imported
        faults = [(each.name, each.reason) for each in imported.remarks if each.outcome == LEFT_OUT]
    else:
        faults = [(trade.name, trade.fault) for trade in reversed(importer.trades.values())]
    rates = [each for each in faults if each[0] in importer.trades]
    first = "For '{}': {}".format(*rates[0]) if rates else "None is a swap, option or bond in one currency."
    raise InputError(f"{path}: no trade of {setup.file_of('portfolioFile')} can be carried over. {first}")
