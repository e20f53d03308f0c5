"""Vol quotes from a matrix, a long table, or a cube in several of them."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from statistics import median

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import parse_period, percent, scaled, split_number
from lmmtool.dates.calendar import Calendar
from lmmtool.market.quotes import VolQuote
from lmmtool.numerics.black import VolType
from lmmtool.readers.ore.market_data import is_ore
from lmmtool.readers.ore.vols import OreVols
from lmmtool.readers.tables.account import LEFT_OUT, Row
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.headers import header_role
from lmmtool.readers.tables.table import Table
from lmmtool.readers.tables.words import is_label, is_number, pointed, two_periods
from lmmtool.spec.market import SwaptionsSpec, TableOptions, VolPiece, VolsSpec

Strike = tuple[float, bool]  # and whether it is an offset from the forward
_ATM = (0.0, True)
_ATM_LABEL = re.compile(r"atmf?\s*(?:([+-].*)|(?:vol(?:atility)?)?\s*(?:[(\[].*[)\]])?)", re.IGNORECASE)


def vol_type(spec: VolsSpec) -> VolType:
    return VolType(spec.type == "normal", spec.shift or 0.0)


def read_vols(files: Files, spec: VolsSpec, section: str, calendar: Calendar | None) -> list[VolQuote]:
    if spec.file is None:
        assert spec.flat is not None
        quotes = [VolQuote(0.0, 0.0, 0.0, True, scaled(spec.flat, spec.unit or "decimal"), "flat")]
    elif isinstance(spec.file, str) and is_ore(files.read(spec.file), spec.file):
        quotes = OreVols(files, spec.file, calendar).quotes(section, spec.type)
    else:
        pieces = [VolPiece(file=spec.file)] if isinstance(spec.file, str) else spec.file
        shared = {key: getattr(spec, key) for key in TableOptions.model_fields}
        strikes, quotes = [piece.strike for piece in pieces if piece.strike], []
        for piece in pieces:
            piece = piece.changed(**{key: value for key, value in shared.items() if key not in piece.model_fields_set})
            quotes += _VolTable(files, piece, spec, section, calendar, strikes).quotes()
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
    def __init__(
        self,
        files: Files,
        piece: VolPiece,
        spec: VolsSpec,
        section: str,
        calendar: Calendar | None,
        piece_strikes: Sequence[str],
    ) -> None:
        other_type = ("blackvol", "lognormalvol") if spec.type == "normal" else ("normalvol",)
        self.table = table = Table(files, piece.file, piece, other_type)
        self.account, self.piece, self.piece_strikes = files.account, piece, piece_strikes
        self.spec, self.section, self.calendar = spec, section, calendar
        self.maturity = spec.maturity if isinstance(spec, SwaptionsSpec) else None
        self.has_tenor = section.startswith("swaption")
        if piece.tenor and not self.has_tenor:
            raise InputError(f"{piece.file}: {section} have no swap tenor. Remove `tenor`.")
        table.keep_market(calendar)
        others = ("maturity", "time", "date") if self.has_tenor else ("maturity", "tenor", "time", "date")
        self.expiries = table.use(table.column("expiry", *others) or 0, "expiry")
        tenors = table.column("tenor") if self.has_tenor else None
        self.tenors = None if tenors == self.expiries else tenors
        # 1Y6M is one period, unless nothing else gives the tenor.
        self.joined = self.tenors is None and self.maturity is None and piece.tenor is None
        self.paired = self.has_tenor and self.tenors is None and all(map(self._halves, table.rows))
        if tenors == self.expiries and piece.transpose is None and not self.paired:
            cause = "its rows are headed as tenors, where expiries are expected"
            raise table.fail(table.header, f"{cause}. Set transpose: true if expiries run across, else false.")
        self.lacks_tenors = self.has_tenor and self.joined and not self.paired

    def _halves(self, row: Row) -> tuple[str, str] | None:
        return two_periods(row.cell(self.expiries), self.joined)

    def quotes(self) -> list[VolQuote]:
        table = self.table
        read = list(self._long() if self._is_long() else self._matrix())
        quotes = [quote for _, quote in read if self.section != "swaptions" or quote.at_the_money]
        if read and not quotes:
            remedy = "Give the file as market.swaption_smiles, or mark the ATM quotes as ATM."
            raise InputError(f"{table.name} has no ATM vols, and `swaptions` takes no others. {remedy}")
        if not quotes:
            raise InputError(f"{table.name} holds no vols for {self.section}. Check the file, its `sheet` and `range`.")
        if len(quotes) < len(read):
            count, nodes = f"{len(read) - len(quotes)} away from ATM", {quote.node for quote in quotes}
            self.account.add(table.name, "cells", count, LEFT_OUT, "`swaptions` takes ATM vols only")
            for row in {row.line: row for row, quote in read if quote.node not in nodes}.values():
                table.leave_out(row, "its expiry and tenor have no ATM vol")
        table.finish()
        return quotes

    def _is_long(self) -> bool:
        """Whether one column holds all the vols. Beside strikes, ATM Vol is one of them, and Swap Rate is no vol."""
        table = self.table
        values = table.has("vol", "quote")
        if values is None:
            is_pair = len(table.rows[0].cells) == 2 and not is_label(table.header.cell(1))
            return is_pair or table.has("bid") is not None
        is_sure = values == table.has("vol") and table.key(values) != "atmvol"
        if is_sure or table.key(values) in ("quote", "mid") or {"vol", "quote"} & table.options.columns.keys():
            return True
        return not any(self._is_vol_label(n) for n in range(len(table.header.cells)) if n != values)

    def _is_vol_label(self, column: int) -> bool:
        label = self.table.header.cell(column)
        is_other = label.lower().startswith("atm") and not _ATM_LABEL.fullmatch(label)
        return column not in (self.expiries, self.tenors) and is_label(label) and not is_other

    def _long(self) -> Iterator[tuple[Row, VolQuote]]:
        table = self.table
        is_rate = table.key(table.has("vol", "quote")) in ("swaprate", "parrate") and not table.options.columns
        if table.has("bid") is not None and (is_rate or table.has("vol", "quote") is None):
            values = None
        else:
            values = table.required(1, *(("vol",) if is_rate else ("vol", "quote")))
        if re.search(r"(/|per )\s*d(ay)?\b|daily", table.header.cell(values).lower()):
            raise table.fail(table.header, "its vols are for a day. Give yearly ones: times the root of 252.")
        for row, strike in zip(table.rows, self._row_strikes()):
            if mid := table.mid(row, values):
                yield row, self._quote(row, self._tenor(row), strike, mid)
            else:
                table.leave_out(row, "it has no quote")

    def _row_strikes(self) -> Iterator[Strike]:
        """From a column, or from the piece's own `strike`; failing those, ATM."""
        table = self.table
        column = table.column("offset", "strike")
        if column is not None and self.piece.strike:
            raise table.fail(table.header, "it has a column of strikes, and the config gives it one. Remove `strike`.")
        labels = [row.cell(column) or self.piece.strike or "ATM" for row in table.rows]
        relative = self._are_offsets(
            [*labels, *self.piece_strikes], column is not None and column == table.has("offset")
        )
        forwards = table.column("forward") if self.section == "swaptions" and not relative and column else None
        for row, label in zip(table.rows, labels):
            if column is not None and not row.cell(column):
                raise table.fail(row, "the strike is missing. Give one, or ATM.")
            is_forward = is_number(label) and is_number(row.cell(forwards))
            if is_forward and split_number(pointed(label)) == split_number(pointed(row.cell(forwards))):
                yield _ATM
            else:
                yield self._strike(row, label, relative, table.strike_unit(row, column))

    def _matrix_columns(self) -> list[int]:
        table, columns = self.table, []
        unknown: list[int] = []
        for column, label in enumerate(table.header.cells):
            if self._is_vol_label(column):
                columns.append(column)
            elif column > self.expiries and column != self.tenors and not header_role(label):
                if not any(is_number(row.cell(column)) for row in table.rows):
                    continue
                # A label with a slip in it must stop the run.
                (columns if not label or re.match(r"[-+]?\.?\d", label) else unknown).append(column)
        if unknown:
            names = listing(f"'{table.header.cells[column]}'" for column in unknown)
            notes.warn(
                "column_left_out",
                f"{table.name}: left out the figures under {names}, which is no tenor or strike.",
                "Head it with one, or remove it.",
            )
        return [table.use(column, "vols") for column in columns]

    def _matrix(self) -> Iterator[tuple[Row, VolQuote]]:
        table, header = self.table, self.table.header
        if not header.cells:
            raise table.fail(header, "there is no header. Add a row of tenors or strikes, as in expiry,1Y,2Y.")
        columns = self._matrix_columns()
        labels = [header.cells[column] for column in columns]
        has_strikes = self.piece.strike or table.has("offset", "strike") is not None
        by_tenor = self.lacks_tenors and (self.section == "swaptions" or bool(has_strikes))
        if by_tenor and any(label.lower().startswith("atm") for label in labels):
            raise table.fail(header, "the swap tenors are missing. For co-terminals, give their end as `maturity`.")
        if self.piece.strike and not by_tenor:
            raise table.fail(header, "a file at one `strike` needs swap tenors across, or one column of vols.")
        relative = not by_tenor and self._are_offsets(labels, False)
        gapped = []
        for row, strike in zip(table.rows, self._row_strikes() if by_tenor else [_ATM] * len(table.rows)):
            mids = [table.mid(row, column) for column in columns]
            given = [n for n, mid in enumerate(mids) if mid]
            if not given:
                table.leave_out(row, "it has no quote")
            elif len(given) <= given[-1] - given[0]:
                gapped.append(row)
            for label, mid in zip(labels, mids):
                if mid and by_tenor:
                    yield row, self._quote(row, table.parse(header, label, parse_period), strike, mid)
                elif mid:
                    yield row, self._quote(row, self._tenor(row), self._strike(header, label, relative, None), mid)
        if gapped:
            more = f", as have {len(gapped) - 1} more" * (len(gapped) > 1)
            notes.warn(
                "vol_gaps",
                f"{table.place(gapped[0])}: it has gaps{more}, which interpolation fills.",
                "Add the quotes if you have them.",
            )

    def _tenor(self, row: Row) -> float | None:
        if self.tenors is not None:
            return self.table.period(row, self.tenors)
        if self.paired and (halves := self._halves(row)):
            return parse_period(halves[1])
        if self.lacks_tenors:
            remedy = "Add a tenor column, or for co-terminals give their end as `maturity`."
            raise self.table.fail(self.table.header, f"the swap tenors are missing. {remedy}")
        return self.piece.tenor

    def _quote(self, row: Row, tenor: float | None, strike: Strike, mid: tuple[float, float]) -> VolQuote:
        halves = self._halves(row) if self.paired else None
        expiry = parse_period(halves[0]) if halves else self.table.time(row, self.expiries)
        if isinstance(expiry, date):
            if self.calendar is None:
                raise self.table.fail(row, "a date needs a dated market. Add asof and conventions, or write 5Y.")
            expiry = self.calendar.nominal(expiry, self.calendar.spot if self.section == "caps" else self.calendar.asof)
        if tenor is None:
            tenor = 0.0 if self.maturity is None else self.maturity - expiry
        if self.piece.tenor not in (None, tenor):
            raise self.table.fail(row, "its tenor is not the `tenor` that the config gives this file. Remove that.")
        if not 0 < expiry <= 100 or (self.has_tenor and not 0 < tenor <= 100):
            cause = f"expiry {expiry:g} or tenor {tenor:g} is not between 0 and 100 years"
            raise self.table.fail(row, f"{cause}. Give units, as in 18M, and check `maturity`.")
        return VolQuote(expiry, tenor, *strike, mid[0], self.table.place(row), mid[1])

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

    def _strike(self, row: Row, label: str, relative: bool, unit: str | None) -> Strike:
        if match := _ATM_LABEL.fullmatch(label):
            if not match[1]:
                return _ATM
            label, relative = pointed(match[1]), True
        number, written_unit = self.table.parse(row, label, split_number)
        strike = scaled(number, written_unit or unit or self.spec.strike_unit or "decimal")
        if abs(strike) > (1 if written_unit or unit or self.spec.strike_unit else 0.3):
            remedy = "Write it as 2% or +50bp, or set strike_unit: percent or strike_unit: bp."
            raise self.table.fail(row, f"'{label}' reads as a strike of {percent(strike)}. {remedy}")
        return strike, relative
