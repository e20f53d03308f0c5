"""From the config's `market` section to a `Market`."""

from dataclasses import replace

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, at, listing
from lmmtool.base.units import label, percent
from lmmtool.dates.calendar import Calendar
from lmmtool.dates.timeline import Timeline
from lmmtool.market.index_names import family_and_term, index_name, is_own_family, swap_tenor
from lmmtool.market.market import Market
from lmmtool.market.quotes import Fixing
from lmmtool.market.vols.source import VolQuotes, strike_of
from lmmtool.market.vols.surface import SabrSettings
from lmmtool.numerics.black import VolType
from lmmtool.numerics.correlation import nearest_correlation
from lmmtool.readers.market.curve_table import read_correlation
from lmmtool.readers.market.curves import read_curves
from lmmtool.readers.market.fixings import by_index, rates_of, require_near_curve, without_doubtful
from lmmtool.readers.market.fixings_table import read_fixings
from lmmtool.readers.market.vol_table import read_vols, vol_type
from lmmtool.readers.ore.market_data import usual_duplicates
from lmmtool.readers.tables.cells import Files
from lmmtool.readers.tables.duplicates import distinct
from lmmtool.spec.market import MarketSpec, SmilesSpec, VolsSpec

VOL_KEYS = ("caplets", "caps", "swaptions", "swaption_smiles")


def load_market(spec: MarketSpec, timeline: Timeline, files: Files) -> Market:
    calendar, index = timeline.calendar, ""
    series: dict[str, list[Fixing]] = {}
    if spec.fixings and calendar:
        index = index_name(calendar.conventions.index, calendar.conventions.currency)
        with at("market", "fixings"):
            read, rule = read_fixings(files, spec.fixings, calendar.conventions), spec.fixings.duplicates
            series = by_index(without_doubtful(read, index, rule or spec.duplicates))
    with at("market", "curve"):
        past = {name: rates_of(fixings) for name, fixings in series.items()}
        source = read_curves(files, spec.curve, timeline, spec.asof, spec.stated_duplicates, past.get(index, {}), past)
        market = Market(timeline, source, source.curves(source.rates))
    if series and calendar:
        with at("market", "fixings"):
            market = _with_fixings(market, series, index, calendar)
    for key in VOL_KEYS:
        if (section := getattr(spec, key)) is not None:
            with at("market", key):
                market = _with_vols(market, key, section, spec, files)
    if spec.caps and spec.caps.file:
        with at("market", "caps"):
            market = _without_cap_arbitrage(market, spec.caps.on_arbitrage)
    if spec.correlation:
        with at("market", "correlation"):
            times, matrix = read_correlation(files, spec.correlation)
        if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
            repaired = nearest_correlation(matrix)
            notes.warn(
                "correlation_repaired",
                f"{spec.correlation.file} is not a valid correlation matrix (it has the eigenvalue {lowest:.2g}); the "
                f"nearest valid one is used, which moves entries by up to {np.abs(repaired - matrix).max():.2g}.",
                "Correct the file if that is too much.",
            )
            matrix = repaired
        market = replace(market, correlation=(times, matrix))
    return market


def _with_fixings(market: Market, series: dict[str, list[Fixing]], index: str, calendar: Calendar) -> Market:
    swaps, terms, others = {}, {}, {}
    for name, fixings in series.items():
        if not (swap_tenor(name) or is_own_family(name, calendar.conventions)):
            # Perhaps no trade pays it, so a doubt costs only its fixings.
            try:
                if curve := market.curves.by_index.get(name):
                    require_near_curve(fixings, curve, calendar.asof)
                    others[name] = rates_of(fixings)
            except InputError as error:
                notes.warn("fixings_left_out", f"left out the {name} fixings.", str(error))
            continue
        require_near_curve(fixings, market.curves.projection, calendar.asof)
        if tenor := swap_tenor(name):
            swaps[tenor] = rates_of(fixings)
        elif name != index and (term := family_and_term(name)[1]):
            terms[round(term, 6)] = rates_of(fixings)
    own = rates_of(series.get(index, []))
    return replace(market, fixings=own, swap_fixings=swaps, term_fixings=terms, other_fixings=others)


def _with_vols(market: Market, key: str, section: VolsSpec, spec: MarketSpec, files: Files) -> Market:
    quotes = read_vols(files, section, key, market.timeline.calendar)
    rule = section.duplicates or spec.stated_duplicates or usual_duplicates(files, section.file)
    quotes = distinct(quotes, lambda quote: (quote.node, round(quote.strike, 12), quote.relative), rule)
    kind = vol_type(section)
    source = VolQuotes(key, kind, tuple(sorted(quotes, key=lambda quote: (quote.node, quote.strike))))
    if isinstance(section, SmilesSpec):
        matrix = market.vol_quotes.get("swaptions")
        if source.is_flat:
            raise InputError("a flat vol has no smile. Give it as market.swaptions instead.")
        if matrix is None and section.values == "spreads":
            raise InputError("spreads need a level. Add market.swaptions.")
        if matrix is not None and matrix.kind != kind:
            raise InputError("its type or shift differs from that of market.swaptions. Quote both the same way.")
        sabr = SabrSettings(section.sabr_beta, section.sabr_shift, section.interpolation == "sabr")
        source = replace(source, are_spreads=section.values == "spreads", sabr=sabr)
    market = market.with_quotes(**{key: source})
    if any(quote.shift is not None and abs(quote.shift - kind.shift) > 1e-12 for quote in quotes):
        market = _at_one_shift(market, key)
    if kind.normal or source.is_flat or key == "swaptions":
        return market
    return _without_negative_strikes(market, key)


def _at_one_shift(market: Market, key: str) -> Market:
    """Quotes that have shifts of their own, as the vols that give the same prices at the section's shift."""
    source = market.vol_quotes[key]
    shifts = listing(percent(quote.shift or 0.0) for quote in source.quotes)
    cause = f"the file's shift ({shifts}) is not the config's, {percent(source.kind.shift)}"
    if not key.startswith("swaption") or source.are_spreads:
        raise InputError(f"{cause}. Set `shift` to the file's.")
    forward, quotes = market.forwards(key), []
    for quote in source.quotes:
        quoted = VolType(False, quote.shift or 0.0)
        terms = np.array([[forward(quote)], [strike_of(quote, forward)], [quote.expiry], [quote.value]])
        if not quoted.admits(terms[:2]).all():
            notes.warn(
                "quote_below_shift",
                f"{quote.place}: cannot use {quote.label}, whose rates lie below minus its shift.",
                "Remove it, or quote it with a larger shift.",
            )
            continue
        vol = float(quoted.convert(source.kind, *terms)[0]) if source.kind.admits(terms[:2]).all() else 0.0
        if not 0 < vol < 10:
            raise InputError(f"{quote.place}: {cause}, at which no vol reprices {quote.label}. Raise `shift`.")
        quotes.append(replace(quote, value=vol, shift=None))
    if not quotes:
        raise InputError("every forward lies below minus the file's shift. Check its SHIFT lines.")
    notes.warn(
        "vols_restated",
        f"market.{key}: {cause}. Its vols are restated at that, at equal prices, and vegas are to those.",
        "To keep them as quoted, set `shift` to the file's.",
    )
    return market.with_quotes(**{key: replace(source, quotes=tuple(quotes))})


def _without_negative_strikes(market: Market, key: str) -> Market:
    source, forward = market.vol_quotes[key], market.forwards(key)
    if key == "caps":
        grid, first = market.quote_grid(key), market.timeline.first_caplet
        rates = grid.forwards[first : int(np.searchsorted(grid.schedule.nominal, source.reach - 1e-6))]
    else:
        rates = np.array([forward(row[0]) for row in source.rows()])
    if not source.kind.admits(rates).all():
        raise InputError(
            f"a forward under these {source.kind.name} vols is {percent(rates.min())}, too negative for them to mean "
            "anything. Use type: normal, or shifted_lognormal with a large enough shift."
        )
    usable = {quote: bool(source.kind.admits(strike_of(quote, forward))) for quote in source.quotes}
    for quote in (quote for quote, admitted in usable.items() if not admitted):
        strike = percent(strike_of(quote, forward))
        notes.warn(
            "quote_below_shift",
            f"{quote.place}: cannot use {quote.label}, a {source.kind.name} vol at the strike {strike}.",
            "Remove it, or quote it with a larger shift.",
        )
    if not any(usable.values()):
        raise InputError(f"every strike is too negative for {source.kind.name} vols. Check `strikes` and `shift`.")
    return market.with_quotes(**{key: replace(source, quotes=tuple(q for q in source.quotes if usable[q]))})


def _without_cap_arbitrage(market: Market, on_arbitrage: str) -> Market:
    stripped = market.stripped
    faults = [
        f"{quote.place}: the {label(quote.expiry)} cap at {quote.label.split()[-1]} {reason}"
        for quote, reason in stripped.rejected
    ]
    if faults and on_arbitrage == "fail":
        more = f" ({len(faults) - 1} more quotes are like it)" if len(faults) > 1 else ""
        raise InputError(
            f"{listing(faults[:1])}, so no caplet vol matches it{more}. Correct the quotes, or set on_arbitrage: drop."
        )
    for fault in faults:
        notes.warn("cap_arbitrage", f"{fault}; it is left out.", "Correct the quote.")
    kept = tuple(sorted(stripped.kept, key=lambda quote: (quote.node, quote.strike)))
    return market.with_quotes(caps=replace(market.vol_quotes["caps"], quotes=kept))
