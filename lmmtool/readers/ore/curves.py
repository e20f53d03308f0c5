"""Curve quotes from an ORE market-data file. ORE's curve configuration says which form a curve; here rules do."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import Time, date_readings, label, parse_date, parse_period
from lmmtool.dates.calendar import NEAR, add_months
from lmmtool.market.curves.futures import imm_date, month_period
from lmmtool.market.index_names import OVERNIGHT, family_and_term
from lmmtool.market.quotes import CurveQuote
from lmmtool.readers.ore.market_data import Line, OreFile
from lmmtool.spec.market import CurveFile

_DAY = 1 / 365
_PARTS = {
    "MM/RATE": 2, "FRA/RATE": 2, "IMM_FRA/RATE": 2, "IR_SWAP/RATE": 3, "MM_FUTURE/PRICE": 3, "OI_FUTURE/PRICE": 3,
    "BASIS_SWAP/BASIS_SPREAD": 3,
}  # fmt: skip
_DAY_COUNTS = {
    "A365": None, "A365F": None, "ACT365": None, "ACT365F": None, "ACTUAL365FIXED": None, "A360": "ACT/360",
    "ACT360": "ACT/360", "ACTUAL360": "ACT/360", "ACTACT": "ACT/ACT", "ACTACTISDA": "ACT/ACT", "30360": "30/360",
    "T360": "30/360", "30E360": "30E/360",
}  # fmt: skip
Read = list[tuple[Line, CurveQuote]]


def _time(part: str) -> Time:
    return parse_date(part, "dmy") if date_readings(part) else _period(part)


def _period(part: str) -> float:
    if not part[-1:].isalpha():
        raise ValueError(f"'{part}' is not a period")
    return parse_period(part)


class OreCurves(OreFile):
    def quotes(self, source: CurveFile) -> list[CurveQuote]:
        """The overnight curve, and that of the conventions' term rate or of the source's `index_tenor`."""
        self.source, term = source, source.index_tenor
        strips = self._strips()
        read = self._curve(strips, _DAY)
        if not self.conventions.overnight:
            # A lone overnight deposit is no curve to discount on.
            if all(quote.instrument == "deposit" for _, quote in read):
                self.leave_out((line for line, _ in read), "there are no OIS to go with it")
                read = []
                others = [line for line, quote in strips.get(_DAY, []) if quote.instrument == "ois" and line.tag]
                remedy = "To discount on them, set the conventions' overnight_index"
                self.leave_out(others, f"they are not on {self._name(_DAY)}. {remedy}", warn=True)
            term = term or self.conventions.float_period
            direct = self._curve(strips, term)
            read += direct + self._through_basis(strips, term, direct, bool(read))
        if not read:
            found = listing(line.family for line in self.lines if line.kind in _PARTS) or "none"
            remedy = "Check the conventions; ZERO and DISCOUNT lines are read as zero_rates and discount_factors."
            raise InputError(f"{self.name} has no curve quotes for {self.conventions.index} (found: {found}). {remedy}")
        for line, quote in read:
            self.use(line, f"{quote.curve} {quote.instrument}")
        self._warn_of_assumed(read)
        return [quote for _, quote in read]

    def _warn_of_assumed(self, read: Read) -> None:
        if not self.source.basis_as and (basis := next((q for _, q in read if q.instrument == "basis"), None)):
            kind = "the gap between two swaps' fixed rates" if basis.as_two_swaps else "a spread on the shorter index"
            notes.warn(
                "basis_assumed",
                f"{self.name}: its basis quotes are read as {kind}. Only ORE's conventions say which they are.",
                "Set basis_as: one_swap or two_swaps beside the file's name.",
            )
        if not self.source.futures_month and any(
            line.kind.startswith("OI_FUTURE") and not q.averaged for line, q in read
        ):
            notes.warn(
                "future_date_assumed",
                f"{self.name}: a three-month OI_FUTURE is read as keyed by its first month, as in ORE 1.8.17. Earlier "
                "releases key it by its last.",
                "Set futures_month: first or last beside the file's name.",
            )

    def _name(self, term: float) -> str:
        conventions = self.conventions
        if term == _DAY:
            return conventions.overnight_index
        is_own = term == conventions.float_period
        return conventions.index if is_own else family_and_term(conventions.index)[0] + f"{round(12 * term)}M"

    def _strips(self) -> dict[float, Read]:
        """Every curve quote, by the term of its index. A basis swap stands under both of its terms."""
        strips: dict[float, Read] = {}
        unreadable = []
        for line in (line for line in self.lines if line.kind in _PARTS):
            self.leave_out([line], "on an index of another term")
            try:
                if len(line.parts) != _PARTS[line.kind]:
                    raise ValueError(line.key)
                terms, quote = self._quote(line)
            except (ValueError, OverflowError):
                unreadable.append(line)
                continue
            for term in terms:
                strips.setdefault(term, []).append((line, replace(quote, curve=self._name(term))))
        self.leave_out(unreadable, "the key cannot be read", warn=True)
        return strips

    def _quote(self, line: Line) -> tuple[Sequence[float], CurveQuote]:
        kind, parts, calendar = line.kind.partition("/")[0], line.parts, self.calendar

        def made(instrument: str, start: Time, end: Time) -> CurveQuote:
            return CurveQuote("", instrument, start, end, line.value, line.place)

        if kind == "MM":
            start, term = map(_period, parts)
            if term == _DAY and start:
                first = calendar.advance(calendar.asof, start)
                return [term], made("deposit", first, calendar.shift(first, 1))
            return [term], made("deposit", 0.0, term) if start < 7 * _DAY else made("fra", start, start + term)
        if kind == "FRA":
            start, term = map(_period, parts)
            return [term], made("fra", start, start + term)
        if kind == "IMM_FRA":
            one, other = map(int, parts)
            if not 0 < one < other < 400:
                raise ValueError(line.key)
            return [(other - one) / 4], made("fra", imm_date(calendar.spot, one), imm_date(calendar.spot, other))
        if kind == "IR_SWAP":
            begins, term, end = _time(parts[0]), _period(parts[1]), _time(parts[2])
            is_spot = isinstance(begins, float) and begins < 7 * _DAY
            return [term], made("ois" if term == _DAY else "swap", 0.0 if is_spot else begins, end)
        if kind == "BASIS_SWAP":
            terms = [_period(parts[0]), _period(parts[1])]
            # No key says which kind it is.
            is_euribor = self.conventions.currency == "EUR" and terms[0] > terms[1] > _DAY
            is_two = self.source.basis_as == "two_swaps" if self.source.basis_as else is_euribor
            return terms, replace(made("basis", 0.0, _period(parts[2])), as_two_swaps=is_two)
        month, length = parse_date(f"{parts[0]}-01") if len(parts[0]) == 7 else parse_date(parts[0]), _period(parts[2])
        future = replace(made("future", 0.0, 0.0), value=1 - line.value / 100, is_optional=True)
        if kind == "OI_FUTURE" and length == 1 / 12:
            period, future = month_period(month), replace(future, averaged=True)
        elif length == 0.25:
            is_by_end = kind == "OI_FUTURE" and self.source.futures_month == "last"
            period = calendar.future_period(add_months(month, -3 * is_by_end))
        else:
            return [], future
        return [_DAY if kind == "OI_FUTURE" else length], replace(future, start=period[0], end=period[1])

    def _end(self, quote: CurveQuote) -> date:
        return self.calendar.advance(self.calendar.spot, quote.end)

    def _curve(self, strips: dict[float, Read], term: float) -> Read:
        """One index's outright quotes."""
        name = self._name(term)
        quotes = {line: quote for line, quote in strips.get(term, []) if quote.instrument != "basis"}
        read = [(line, quotes[line]) for line in self.of_index(list(quotes), name, family_and_term(name)[0])]

        asof = self.calendar.asof

        def drop(reason: str, unwanted: Callable[[CurveQuote], object], warn: bool = False) -> None:
            self.leave_out((line for line, quote in read if unwanted(quote)), reason, warn)
            read[:] = [(line, quote) for line, quote in read if not unwanted(quote)]

        if term == _DAY and self.conventions.currency == "USD":
            # A future's key has no index, but its contract code tells Fed funds from SOFR.
            funds = {quote for line, quote in read if re.search(r"FF|ZQ", "".join(line.parts))}
            on_funds = self.index(name) == "FEDFUNDS"
            drop(f"of another index than {name}", lambda q: q.instrument == "future" and (q in funds) != on_funds)
        swaps = {quote for _, quote in read if quote.instrument in ("swap", "ois") and not isinstance(quote.end, date)}
        drop("it starts forward, and not on a date", lambda q: q in swaps and q.start, warn=True)
        drop("shorter than a week", lambda q: q in swaps and isinstance(q.end, float) and q.end < 6.5 * _DAY)
        drop("it began before asof", lambda q: q.instrument != "future" and self._start(q) < asof, warn=True)

        # Quotes by date would fight those by tenor that end in the same stretch of the curve.
        ends = [self._end(quote) for _, quote in read if not isinstance(quote.end, date) and quote.end > 6 * _DAY]

        def is_covered(quote: CurveQuote) -> bool:
            is_dated = isinstance(quote.end, date) and quote.instrument in ("ois", "swap", "fra")
            return is_dated and any(self._start(quote) + NEAR < end < self._end(quote) + NEAR for end in ends)

        drop("quotes by tenor cover its dates", is_covered, warn=True)
        if term == _DAY:
            first = min((self._end(quote) for _, quote in read if quote.instrument == "ois"), default=date.max)
            drop("it ends after the shortest OIS", lambda q: q.instrument == "future" and self._end(q) >= first)
            last = max((self._end(quote) + NEAR for _, quote in read if quote.averaged), default=date.min)
            quarterly = {quote for _, quote in read if quote.instrument == "future" and not quote.averaged}
            drop("one-month futures cover its dates", lambda q: q in quarterly and self._end(q) < last)
        return read

    def _start(self, quote: CurveQuote) -> date:
        return self.calendar.advance(self.calendar.spot, quote.start)

    def _through_basis(self, strips: dict[float, Read], term: float, direct: Read, has_overnight: bool) -> Read:
        """Beyond its outright quotes a curve goes on as a spread to another, whose quotes then come too."""
        reach = max((self._end(quote) for _, quote in direct), default=self.calendar.asof) + NEAR
        swaps = [(line, quote) for line, quote in strips.get(term, []) if quote.instrument == "basis"]
        self.leave_out((line for line, quote in swaps if self._end(quote) <= reach), "outright quotes reach as far")
        swaps = [(line, quote) for line, quote in swaps if self._end(quote) > reach]
        foreign = [name for name in OVERNIGHT if name != self.index(self._name(_DAY))]
        others = [line for line, _ in swaps if any(name in self.index(line.tag) for name in foreign)]
        self.leave_out(others, f"of another index than {self._name(_DAY)}")
        swaps = [(line, quote) for line, quote in swaps if line not in others]
        by_other: dict[float, Read] = {}
        for line, quote in swaps:
            other = next((each for part in line.parts[:2] if (each := _period(part)) != term), term)
            by_other.setdefault(other, []).append((line, replace(quote, against=self._name(other))))
        # Another term rate first: a basis to the overnight rate may average it, which is not modelled.
        for other in sorted(by_other, key=lambda each: (each == _DAY, -len(by_other[each]))):
            has_swaps = any(quote.instrument == "swap" for _, quote in strips.get(other, []))
            if other != term and (has_overnight if other == _DAY else has_swaps):
                tags = {line.tag for line, _ in by_other[other]}
                if len(tags) > 1:
                    cause = f"its {label(term)} basis swaps are of several kinds ({listing(sorted(tags))})"
                    raise InputError(f"{self.name}: {cause}. Keep those of one.")
                self.leave_out((line for line, _ in swaps), f"the basis to {self._name(other)} is used")
                return by_other[other] + ([] if other == _DAY else self._curve(strips, other))
        self.leave_out((line for line, _ in swaps), "the curve of its other leg has no swaps", warn=True)
        return []

    def pillars(self, kind: str, curve: str | None) -> list[CurveQuote]:
        """Of the curve with that id; else of those named after the conventions' indices, or of the only one."""
        key = "ZERO/RATE" if kind == "zero_rate" else "DISCOUNT/RATE"
        lines = [line for line in self.lines if line.kind == key]
        ids, conventions = list(dict.fromkeys(line.tag for line in lines)), self.conventions
        usual = {"1D": conventions.overnight_index, label(conventions.float_period): conventions.index}
        usual |= {self.index(name): name for name in usual.values()}
        names = {tag: usual[self.index(tag)] for tag in ids if self.index(tag) in usual}
        if curve is not None or len(ids) == 1:
            tag = curve if curve in ids or len(ids) != 1 else ids[0]
            names = {tag: names.get(tag, curve or conventions.index)} if tag in ids else {}
        if not names or len(set(names.values())) < len(names):
            remedy = f"Pick one with `curve`. {nearest(curve or '', ids)}" if ids else "Check the file."
            raise InputError(f"{self.name} has no single {key}/{conventions.currency} curve for this market. {remedy}")
        self.leave_out((line for line in lines if line.tag not in names), "of another curve")
        return [self._pillar(line, names[line.tag], kind) for line in lines if line.tag in names]

    def _pillar(self, line: Line, name: str, kind: str) -> CurveQuote:
        self.use(line, f"{name} {kind}")
        basis = re.sub(r"\W", "", "".join(line.parts[:-1]).upper()) if kind == "zero_rate" else "A365"
        if basis not in _DAY_COUNTS:
            raise InputError(
                f"{line.place}: the day count '{basis}' is unknown. Use one of: {listing(_DAY_COUNTS, 20)}."
            )
        if not (abs(line.value) < 0.3 if kind == "zero_rate" else 0 < line.value <= 3):
            raise InputError(f"{line.place}: {line.value:g} is no {kind.replace('_', ' ')}. Give it as a decimal.")
        try:
            end = _time("".join(line.parts[-1:]))
        except ValueError as error:
            raise InputError(f"{line.place}: {error}. End the key with a tenor or a date.") from None
        return CurveQuote(name, kind, 0.0, end, line.value, line.place, day_count=_DAY_COUNTS[basis])
