"""Vol quotes from a matrix or a long table."""

import re
from collections.abc import Iterator
from datetime import date
from statistics import median

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.units import parse_period, percent, scaled, split_number
from lmmtool.market.calendar import Calendar
from lmmtool.market.tables.cells import Files, Row
from lmmtool.market.tables.headers import header_unit
from lmmtool.market.tables.ore import OreFile, is_ore
from lmmtool.market.tables.quotes import VolQuote
from lmmtool.market.tables.table import Table, is_label, parses, pointed
from lmmtool.numerics.black import VolType
from lmmtool.spec.market import SwaptionsSpec, VolsSpec


def vol_type(spec: VolsSpec) -> VolType:
    return VolType(spec.type == "normal", spec.shift or 0.0)


def read_vols(files: Files, spec: VolsSpec, section: str, calendar: Calendar | None) -> list[VolQuote]:
    if spec.file is None:
        assert spec.flat is not None
        quotes = [VolQuote(0.0, 0.0, 0.0, True, scaled(spec.flat, spec.unit or "decimal"), "flat")]
    elif is_ore(files.read(spec.file), spec.file):
        quotes = OreFile(files.read(spec.file), spec.file, calendar).vol_quotes(section, spec.type)
    else:
        quotes = list(_VolTable(Table(files, spec.file, spec), spec, section, calendar).quotes())
    if not quotes:
        raise InputError(f"{spec.file} holds no vols for {section}. Check the file, and its `sheet` and `range`.")
    if getattr(spec, "values", "vols") == "vols":
        _require_plausible(quotes, vol_type(spec))
    return quotes


def _require_plausible(quotes: list[VolQuote], kind: VolType) -> None:
    lowest, highest = (pick(quotes, key=lambda quote: quote.value) for pick in (min, max))
    typical = median(quote.value for quote in quotes)
    if lowest.value <= 0:
        raise InputError(f"{lowest.place}: a vol of {lowest.value:g} is not positive. Leave a missing quote empty.")
    if kind.normal and highest.value > 0.1:
        remedy = "Check `unit` (normal vols mostly need unit: bp), and set type if they are Black vols."
        raise InputError(f"{highest.place}: this reads as a normal vol of {1e4 * highest.value:,.0f} bp. {remedy}")
    if not kind.normal and (highest.value > 10 or typical > 3):
        remedy = "If the figures are in percent, set unit: percent (or write 20%)."
        raise InputError(f"{highest.place}: this reads as a lognormal vol of {100 * highest.value:,.0f}%. {remedy}")
    if lowest.place != "flat" and typical < (2e-4 if kind.normal else 0.02 if kind.shift < 0.1 else 1e-3):
        remedy = "Check `unit`" + ("." if kind.normal else ", and set type: normal if they are normal vols.")
        raise InputError(f"{lowest.place}: these read as {kind.name} vols of only {kind.show(typical)}. {remedy}")


class _VolTable:
    def __init__(self, table: Table, spec: VolsSpec, section: str, calendar: Calendar | None) -> None:
        self.table, self.spec, self.section, self.calendar = table, spec, section, calendar
        self.maturity = spec.maturity if isinstance(spec, SwaptionsSpec) else None
        self.has_tenor = section.startswith("swaption")
        others = ("maturity", "time", "date") if self.has_tenor else ("maturity", "tenor", "time", "date")
        self.expiries = table.column("expiry", *others) or 0
        tenors = table.column("tenor") if self.has_tenor else None
        if tenors == self.expiries and spec.transpose is None:
            cause = "its rows are headed as tenors, where expiries are expected"
            raise table.fail(table.header, f"{cause}. Set transpose: true if expiries run across, else false.")
        self.tenors = None if tenors == self.expiries else tenors

    def quotes(self) -> Iterator[VolQuote]:
        table = self.table
        values = table.column("vol", "quote")
        if values is None and len(table.rows[0].cells) == 2 and not is_label(table.header.cell(1)):
            values = 1
        return self._long(values) if values is not None or table.column("bid") is not None else self._matrix()

    def _long(self, values: int | None) -> Iterator[VolQuote]:
        table = self.table
        strikes = table.column("offset", "strike")
        labels = [row.cell(strikes) or "ATM" for row in table.rows]
        relative = self._are_offsets(labels, strikes is not None and strikes == table.column("offset"))
        unit = header_unit(table.header.cell(strikes))
        for row, label in zip(table.rows, labels):
            if strikes is not None and not row.cell(strikes):
                raise table.fail(row, "the strike is missing. Give one, or ATM.")
            if mid := table.mid(row, values):
                yield from self._quote(row, self._tenor(row), self._strike(row, label, relative, unit), mid)
            else:
                notes.warn(f"{table.place(row)}: left out a row that has no vol.")

    def _matrix(self) -> Iterator[VolQuote]:
        table, header = self.table, self.table.header
        if not header.cells:
            raise table.fail(header, "there is no header. Add a row of tenors or strikes, as in expiry,1Y,2Y.")
        columns = []
        for column in range(len(header.cells)):
            numeric = column > self.expiries and any(parses(split_number, row.cell(column)) for row in table.rows)
            if column not in (self.expiries, self.tenors) and (is_label(header.cells[column]) or numeric):
                columns.append(column)
        labels = [header.cells[column] for column in columns]
        by_tenor = self.section == "swaptions" and self.tenors is None and self.maturity is None
        if by_tenor and any(label.lower().startswith("atm") for label in labels):
            raise table.fail(header, "the swap tenors are missing. For co-terminals, give their end as `maturity`.")
        relative = not by_tenor and self._are_offsets(labels, False)
        for row in table.rows:
            mids = [table.mid(row, column) for column in columns]
            given = [n for n, mid in enumerate(mids) if mid]
            if not given or len(given) <= given[-1] - given[0]:
                notes.warn(f"{table.place(row)}: it has gaps, which interpolation fills.")
            for label, mid in zip(labels, mids):
                if mid and by_tenor:
                    yield from self._quote(row, table.parse(header, label, parse_period), (0.0, True), mid)
                elif mid:
                    yield from self._quote(row, self._tenor(row), self._strike(header, label, relative, None), mid)

    def _tenor(self, row: Row) -> float | None:
        if self.tenors is not None:
            return self.table.parse(row, row.cell(self.tenors), parse_period)
        if self.has_tenor and self.maturity is None:
            remedy = "Add a tenor column, or for co-terminals give their end as `maturity`."
            raise self.table.fail(self.table.header, f"the swap tenors are missing. {remedy}")
        return None

    def _quote(
        self, row: Row, tenor: float | None, strike: tuple[float, bool], mid: tuple[float, float]
    ) -> Iterator[VolQuote]:
        expiry = self.table.time(row, self.expiries)
        if isinstance(expiry, date):
            if self.calendar is None:
                raise self.table.fail(row, "a date needs a dated market. Add asof and conventions, or write 5Y.")
            expiry = self.calendar.nominal(expiry, self.calendar.spot if self.section == "caps" else self.calendar.asof)
        if tenor is None:
            tenor = 0.0 if self.maturity is None else self.maturity - expiry
        if not 0 < expiry <= 100 or (self.has_tenor and not 0 < tenor <= 100):
            cause = f"expiry {expiry:g} or tenor {tenor:g} is not between 0 and 100 years"
            raise self.table.fail(row, f"{cause}. Give units, as in 18M, and check `maturity`.")
        quote = VolQuote(expiry, tenor, *strike, mid[0], self.table.place(row), mid[1])
        if self.section != "swaptions" or quote.at_the_money:
            yield quote

    def _are_offsets(self, labels: list[str], headed_so: bool) -> bool:
        if self.spec.strikes:
            return self.spec.strikes == "relative"
        words = [label.lower() for label in labels]
        in_bp = self.spec.strike_unit == "bp" or any("bp" in word for word in words)
        signed = any(word.startswith("-") for word in words)
        if headed_so or any(word.startswith("+") for word in words) or (in_bp and signed):
            return True
        if self.has_tenor and signed:
            cause = "its strikes could be rates or offsets from the forward"
            raise self.table.fail(self.table.header, f"{cause}. Set strikes: absolute or strikes: relative.")
        return False

    def _strike(self, row: Row, label: str, relative: bool, unit: str | None) -> tuple[float, bool]:
        if match := re.fullmatch(r"atmf?\s*(?:([+-].*)|vol|\(.*\))?", label.lower()):
            if not match[1]:
                return 0.0, True
            label, relative = pointed(match[1]), True
        number, own = self.table.parse(row, label, split_number)
        strike = scaled(number, own or unit or self.spec.strike_unit or "decimal")
        if abs(strike) > (1 if own or unit or self.spec.strike_unit else 0.3):
            remedy = "Write it as 2% or +50bp, or set strike_unit: percent or strike_unit: bp."
            raise self.table.fail(row, f"'{label}' reads as a strike of {percent(strike)}. {remedy}")
        return strike, relative
