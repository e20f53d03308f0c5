"""ORE's market-data text: lines of `date key value`, for many currencies and asset classes at once."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.files import decode
from lmmtool.base.units import parse_date, parse_period, parse_rate
from lmmtool.market.calendar import Calendar, add_months
from lmmtool.market.tables.quotes import CurveQuote, VolQuote
from lmmtool.market.tables.table import parses

_LINE = re.compile(r"^\W*\d[\d/.:-]+[\"\s,;]+[A-Z_]+/[A-Z_]+/\S", re.MULTILINE)
_VOL_KEYS = {"normal": ("RATE_NVOL",), "lognormal": ("RATE_LNVOL", "RATE_GVOL"), "shifted_lognormal": ("RATE_SLNVOL",)}
_ALIASES = {"ESTR": ("ESTER",), "TONA": ("TONAR",)}
_DAY = 1 / 365


def is_ore(data: bytes, name: str) -> bool:
    return not data.startswith((b"PK\x03\x04", b"\xd0\xcf")) and bool(_LINE.search(decode(data, name)[:20_000]))


@dataclass(frozen=True)
class _Line:
    kind: tuple[str, str]
    index: str  # empty where the key names none
    parts: list[str]
    value: float
    place: str


@lru_cache(2)
def _lines(data: bytes, name: str, asof: date, currency: str) -> list[_Line]:
    lines: list[_Line] = []
    days: dict[str, date] = {}
    for number, text in enumerate(decode(data, name).split("\n"), 1):
        fields = re.findall(r'[^\s,;"]+', text)
        # Titles and headers hold no key.
        if not fields or fields[0].startswith("#") or not (lines or days or _LINE.match(text)):
            continue
        place = f"{name}, line {number}"
        if len(fields) != 3:
            raise InputError(f"{place}: it has {len(fields)} fields. Give date, key and value, with a decimal point.")
        try:
            if fields[0] not in days:
                days[fields[0]] = parse_date(fields[0], "dmy")
            parts = fields[1].split("/")
            if days[fields[0]] == asof and len(parts) > 3 and parts[2] == currency:
                named = parts[3][:1].isalpha()
                index, rest = parts[3] if named else "", parts[3 + named :]
                lines.append(_Line((parts[0], parts[1]), index, rest, parse_rate(fields[2]), place))
        except ValueError as error:
            raise InputError(f"{place}: {error}.") from None
    if not lines:
        dates = listing(sorted(days.values()))
        raise InputError(
            f"{name} has no {currency} quotes for {asof} (its dates: {dates}). Check asof and conventions."
        )
    return lines


class OreFile:
    def __init__(self, data: bytes, name: str, calendar: Calendar | None) -> None:
        if calendar is None:
            raise InputError(f"{name} is in ORE's format, which needs a dated market. Add asof and conventions.")
        self.name, self.calendar, self.conventions = name, calendar, calendar.conventions
        self.lines = _lines(data, name, calendar.asof, self.conventions.currency)

    def _strip(self, kind: str, types: tuple[str, ...], index: str) -> list[_Line]:
        """The quotes that name this index, or, if none does, those that name none."""
        lines = [line for line in self.lines if line.kind[0] == kind and line.kind[1] in types]
        names = (index, *_ALIASES.get(index, ()))
        named = [line for line in lines if re.sub(rf"^{self.conventions.currency}-|-", "", line.index) in names]
        return named or [line for line in lines if not line.index]

    def _periods(self, kind: str, index: str, count: int) -> Iterator[tuple[_Line, list[float]]]:
        for line in self._strip(kind, ("RATE",), index):
            if len(line.parts) == count and all(parses(parse_period, p) and p[-1].isalpha() for p in line.parts):
                yield line, [parse_period(part) for part in line.parts]

    def curve_quotes(self) -> list[CurveQuote]:
        quotes = self._overnight_quotes()
        conventions = self.conventions
        if not conventions.overnight:
            index, term = conventions.index, conventions.float_period
            for line, (_, length) in self._periods("MM", index, 2):
                if length == term:
                    quotes.append(CurveQuote(index, "deposit", 0.0, length, line.value, line.place))
            for line, (start, length) in self._periods("FRA", index, 2):
                if length == term:
                    quotes.append(CurveQuote(index, "fra", start, start + length, line.value, line.place))
            for line, (start, floating, length) in self._periods("IR_SWAP", index, 3):
                if floating == term and start < 7 * _DAY:
                    quotes.append(CurveQuote(index, "swap", 0.0, length, line.value, line.place))
            quotes += self._futures("MM_FUTURE", index)
        if not quotes:
            raise InputError(f"{self.name} has no curve quotes for {conventions.index}. Check the conventions.")
        return quotes

    def _overnight_quotes(self) -> list[CurveQuote]:
        index = self.conventions.overnight_index
        swaps = [
            CurveQuote(index, "ois", 0.0, length, line.value, line.place)
            for line, (start, floating, length) in self._periods("IR_SWAP", index, 3)
            if floating == _DAY and start < 7 * _DAY <= length + 1e-9
        ]
        deposits = [
            CurveQuote(index, "deposit", 0.0, _DAY, line.value, line.place)
            for line, periods in self._periods("MM", index, 2)
            if periods == [0.0, _DAY]
        ]
        if not swaps:
            return []
        shortest = self.calendar.advance(self.calendar.spot, min(float(str(swap.end)) for swap in swaps))
        futures = [q for q in self._futures("OI_FUTURE", index) if isinstance(q.end, date) and q.end < shortest]
        return deposits + futures + swaps

    def _futures(self, kind: str, index: str) -> list[CurveQuote]:
        quotes = []
        for line in self._strip(kind, ("PRICE",), index):
            month = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", line.parts[0] if line.parts else "")
            if month and line.parts[-1] == "3M" and (kind == "OI_FUTURE" or self.conventions.float_period == 0.25):
                # An overnight future is keyed by the month in which its period ends.
                first = add_months(date(int(month[1]), int(month[2]), 1), -3 if kind == "OI_FUTURE" else 0)
                start, end = self.calendar.future_period(first)
                if start < self.calendar.asof:
                    notes.warn(f"{line.place}: left out a future that is already accruing.")
                else:
                    quotes.append(CurveQuote(index, "future", start, end, 1 - line.value / 100, line.place))
        return quotes

    def vol_quotes(self, section: str, vol_type: str) -> list[VolQuote]:
        kind = "SWAPTION" if section.startswith("swaption") else "CAPFLOOR"
        quotes = []
        for line in self._strip(kind, _VOL_KEYS[vol_type], self.conventions.index):
            try:
                quote = self._swaption(line) if kind == "SWAPTION" else self._cap(line)
            except (ValueError, IndexError):
                notes.warn(f"{line.place}: left out a {kind} quote whose key cannot be read.")
                continue
            if quote and (section != "swaptions" or quote.at_the_money):
                quotes.append(quote)
        if section == "swaption_smiles":
            smiling = {quote.node for quote in quotes if not quote.at_the_money}
            quotes = [quote for quote in quotes if quote.node in smiling]
        if not quotes:
            wanted = f"{kind}/{_VOL_KEYS[vol_type][0]}/{self.conventions.currency}"
            raise InputError(f"{self.name} has no {wanted} quotes for {section}. Check `type` and the conventions.")
        return quotes

    def _swaption(self, line: _Line) -> VolQuote | None:
        quote = VolQuote(parse_period(line.parts[0]), parse_period(line.parts[1]), 0.0, True, line.value, line.place)
        if line.parts[2] == "ATM":
            return quote
        offset = parse_rate(line.parts[3])
        # In this format a zero vol or offset marks a missing smile quote.
        return replace(quote, strike=offset) if offset and line.value else None

    def _cap(self, line: _Line) -> VolQuote | None:
        maturity, term = map(parse_period, line.parts[:2])
        atm, relative = (part.lower() in ("1", "true", "y") for part in line.parts[2:4])
        if term != self.conventions.cap_period and not (self.conventions.overnight and term == _DAY):
            return None
        return VolQuote(
            maturity, 0.0, 0.0 if atm else parse_rate(line.parts[4]), atm or relative, line.value, line.place
        )
