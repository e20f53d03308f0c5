"""Swaption and cap vols from an ORE market-data file."""

from dataclasses import replace

import numpy as np

from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import label, parse_period, parse_rate
from lmmtool.market.quotes import VolQuote
from lmmtool.readers.ore.market_data import Line, OreFile

_VOL_KEYS = {"normal": ("RATE_NVOL",), "lognormal": ("RATE_LNVOL", "RATE_GVOL"), "shifted_lognormal": ("RATE_SLNVOL",)}


class OreVols(OreFile):
    def quotes(self, section: str, vol_type: str) -> list[VolQuote]:
        kind = "SWAPTION" if section.startswith("swaption") else "CAPFLOOR"
        lines = [line for line in self.lines if line.kind in [f"{kind}/{key}" for key in _VOL_KEYS[vol_type]]]
        read: list[tuple[Line, VolQuote]] = []
        unreadable = []
        for line in self.of_index(self._on_one_term(lines) if kind == "CAPFLOOR" else lines, self.conventions.index):
            try:
                quote = self._swaption(line) if kind == "SWAPTION" else self._cap(line)
            except (ValueError, IndexError):
                unreadable.append(line)
                continue
            if quote and (section != "swaptions" or quote.at_the_money):
                read.append((line, quote))
        self.leave_out(unreadable, "the key cannot be read", warn=True)
        if section == "swaption_smiles":
            smiling = {quote.node for _, quote in read if not quote.at_the_money}
            read = [(line, quote) for line, quote in read if quote.node in smiling]
        if not read:
            wanted = f"{kind}/{_VOL_KEYS[vol_type][0]}/{self.conventions.currency}"
            found = listing(line.family for line in self.lines if line.kind.startswith(kind)) or "none"
            remedy = "Check `type`, and the conventions' `index`."
            raise InputError(f"{self.name} has no {wanted} quotes for {section} (found: {found}). {remedy}")
        for line, _ in read:
            self.use(line, section)
        quotes = [quote for _, quote in read]
        return self._with_shifts(quotes, kind) if vol_type == "shifted_lognormal" else quotes

    def _on_one_term(self, lines: list[Line]) -> list[Line]:
        """Overnight caps are keyed by 1D or by their period. Beside the former, the latter are likely a term rate's."""
        index, period = self.conventions.index, (label(self.conventions.cap_period),)
        ours = [line for line in lines if not line.tag or self.index(line.tag) == self.index(index)]
        if not (self.conventions.overnight and any(line.parts[1:2] == ("1D",) for line in ours)):
            return lines
        others = {line for line in ours if line.parts[1:2] == period}
        self.leave_out(
            sorted(others, key=lambda line: line.number), f"those on 1D are read as the caps on {index}", warn=True
        )
        return [line for line in lines if line not in others]

    def _with_shifts(self, quotes: list[VolQuote], kind: str) -> list[VolQuote]:
        """A swaption's shift goes by its swap's term, and is linear between those given."""
        shifts: dict[float, float] = {}
        for line in self.of_index(
            [line for line in self.lines if line.kind == f"{kind}/SHIFT"], self.conventions.index
        ):
            try:
                term = parse_period("/".join(line.parts))
            except ValueError as error:
                raise InputError(f"{line.place}: {error}.") from None
            if kind == "SWAPTION" or self._is_cap_term(term):
                self.use(line, "shift")
                if shifts.setdefault(term, line.value) != line.value:
                    raise InputError(f"{line.place}: an earlier line gives this term another shift. Remove one.")
        if not shifts:
            return quotes
        terms, values = zip(*sorted(shifts.items()))
        return [replace(quote, shift=float(np.interp(quote.tenor, terms, values))) for quote in quotes]

    def _swaption(self, line: Line) -> VolQuote | None:
        quote = VolQuote(parse_period(line.parts[0]), parse_period(line.parts[1]), 0.0, True, line.value, line.place)
        if line.parts[2] == "ATM":
            return quote
        offset = parse_rate(line.parts[3])
        if offset and line.value:
            return replace(quote, strike=offset)
        self.leave_out([line], "a zero vol or offset marks a missing smile quote")
        return None

    def _is_cap_term(self, term: float) -> bool:
        return term == self.conventions.cap_period or (self.conventions.overnight and term == 1 / 365)

    def _cap(self, line: Line) -> VolQuote | None:
        maturity, term = map(parse_period, line.parts[:2])
        atm, relative = (part.lower() in ("1", "true", "y") for part in line.parts[2:4])
        if not self._is_cap_term(term):
            self.leave_out([line], "on an index of another term")
            return None
        strike = 0.0 if atm else parse_rate(line.parts[4])
        return VolQuote(maturity, 0.0, strike, atm or relative, line.value, line.place)
