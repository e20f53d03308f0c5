"""What `bootstrap` and `check` show of the market."""

import numpy as np

from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.base import notes
from lmmtool.market.curves.bootstrap import par_and_annuity
from lmmtool.market.factors import all_factors, level
from lmmtool.market.fx import FX_UNIT, Fx
from lmmtool.market.market import Market
from lmmtool.market.screening import screen
from lmmtool.market.vols.stripping import cap_caplets, flat_vols, quote_times

_UNUSABLE = {"quote_below_shift", "cap_arbitrage", "future_left_out", "fixings_left_out", "cells_without_quote"}
_UNUSABLE |= {"rows_left_out", "column_left_out", "row_below_range"}


def curve_tables(market: Market, horizon: float) -> Tables:
    """A flat curve has no pillars of its own, and is shown on the grid up to the horizon."""
    source, pillars = market.curve_source, []
    for curve in market.curves.every:
        forwards = curve.forwards
        shown = curve.times <= (horizon + 0.05 if source.quotes[0].instrument == "flat_forward" else np.inf)
        lengths = np.diff(curve.times, prepend=0)
        for n in np.flatnonzero(shown):
            pillars.append(
                {
                    "curve": curve.name,
                    "time": curve.times[n],
                    "date": curve.dates[n].isoformat() if curve.dates else None,
                    "discount_factor": np.exp(curve.log_discounts[n]),
                    "zero_rate": -curve.log_discounts[n] / curve.times[n],
                    "forward_rate": np.expm1(forwards[n] * lengths[n]) / lengths[n],
                }
            )
    if source.bootstrap is None:
        return {"curve": pillars}
    curves = {curve.name: curve for curve in market.curves.every}
    repriced: Rows = []
    for quote, made in zip(source.quotes, source.bootstrap.instruments):
        rate = par_and_annuity(made, curves, market.curves.discount)[0]
        repriced.append(
            {
                "curve": quote.curve,
                "instrument": quote.instrument,
                "label": quote.tenor,
                "tenor": source.years(quote),
                "quote": quote.value,
                "repriced": rate,
                "error": rate - quote.value,
            }
        )
    if (worst := max(abs(row["error"]) for row in repriced)) > 1e-10:
        notes.miss(f"a curve quote reprices only to {worst:.1e}. See curve_quotes.csv.")
    return {"curve": pillars, "curve_quotes": repriced}


def vol_tables(market: Market, horizon: float) -> Tables:
    tables = {"caplet_vols": _caplet_vols(market, horizon)}
    if "caps" in market.vol_quotes and not market.vol_quotes["caps"].is_flat:
        tables["cap_quotes"] = _cap_quotes(market)
    if "swaption_smiles" in market.vol_quotes:
        tables |= _sabr_tables(market)
    factors = [
        {"factor": factor.name, "instrument": factor.instrument, "level": level(market, factor), "unit": factor.unit}
        | {
            "kind": "spread" if factor.is_spread else "price" if factor.is_price else "outright",
            "parent": factor.parent,
        }
        for factor in all_factors(market)
    ]
    return tables | {"factors": factors}


def spot_rows(fx: Fx) -> Rows:
    """Of factors.csv."""
    shared = {"instrument": "fx", "unit": FX_UNIT, "kind": "fx", "parent": None}
    return [shared | {"factor": pair, "level": spot, "currency": pair[3:]} for pair, spot in fx.spots.items()]


def _caplet_vols(market: Market, horizon: float) -> Rows:
    if not market.quotes("caplet"):
        return []
    surface = market.surface("caplet")
    if surface.name == "caplets" and surface.slices:
        return [
            {"expiry": expiry, "time": None, "strike": strike, "forward": smile.forward, "vol": vol}
            for expiry, smile in zip(surface.nodes.expiries, surface.slices)
            for strike, vol in zip(smile.strikes, smile.vols)
        ]
    timeline = market.timeline
    caplets = market.grid(timeline.standard(timeline.cap_period, surface.nodes.expiries[-1] or horizon)).caplets()
    caplets = surface.quoted_strikes(caplets.take(np.arange(timeline.first_caplet, len(caplets))))
    columns = (caplets.expiry, caplets.time, caplets.strike, caplets.forward, surface.vols(caplets))
    return [dict(zip(("expiry", "time", "strike", "forward", "vol"), row)) for row in zip(*columns)]


def _cap_quotes(market: Market) -> Rows:
    """Each cap priced on the stripped vols, and turned back into a flat vol."""
    source, grid, rows = market.vol_quotes["caps"], market.quote_grid("caps"), []
    surface = market.surface("caplet")
    for quotes in source.rows():
        caplets = cap_caplets(grid, market.timeline.first_caplet, quotes[0])[0]
        strikes = np.array(
            [cap_caplets(grid, market.timeline.first_caplet, q)[1] if q.relative else q.strike for q in quotes]
        )
        every = caplets.take(np.tile(np.arange(len(caplets)), len(quotes))).at(np.repeat(strikes, len(caplets)))
        vols, times = surface.vols(every, quiet=True).reshape(len(quotes), -1), quote_times(grid, caplets)
        values = source.kind.time_value(caplets.forward, strikes[:, None], times, vols) @ caplets.annuity
        flat = np.where(
            np.ptp(vols, axis=1) == 0, vols[:, 0], flat_vols(source.kind, caplets, strikes[:, None], times, values)
        )
        for quote, strike, vol in zip(quotes, strikes, flat):
            rows.append(
                {
                    "maturity": quote.expiry,
                    "strike": strike,
                    "quote": quote.value,
                    "repriced": vol,
                    "error": vol - quote.value,
                }
            )
    return rows


def _sabr_tables(market: Market) -> Tables:
    surface = market.surface("swaption")
    assert surface.smile_nodes is not None
    fits, residuals = [], []
    nodes = list(zip(surface.smile_nodes.expiries, surface.smile_nodes.tenors, surface.slices))
    for expiry, tenor, smile in notes.progress(nodes, "Fitting SABR", len(nodes)):
        if (sabr := smile.sabr) is None:
            continue
        usable = smile.strikes + sabr.shift > 0
        vols = sabr.vols(smile.strikes[usable], smile.kind)
        errors = np.nan_to_num(vols) - smile.vols[usable]
        place = {"expiry": expiry, "tenor": tenor}
        shape = {key: getattr(sabr, key) for key in ("forward", "alpha", "beta", "nu", "rho", "shift")}
        fits.append(place | shape | {"rms_error": np.sqrt(np.mean(errors**2))})
        for strike, quoted, error in zip(smile.strikes[usable], smile.vols[usable], errors):
            residuals.append(
                place | {"strike": strike, "market_vol": quoted, "sabr_vol": quoted + error, "error": error}
            )
    return {"sabr": fits, "sabr_residuals": residuals}


def warning_findings(warnings: list[notes.Note]) -> Rows:
    """What reading the markets and the trades warned of."""
    blank, kinds = dict.fromkeys(("section", "expiry", "tenor", "strike")), dict.fromkeys(_UNUSABLE, "unusable")
    kinds["duplicate_quote"] = "duplicate"
    return [
        blank
        | {"kind": kinds.get(note.code or "", "note"), "message": str(note)}
        | {"currency": next(iter(note.names(notes.MARKET)), None)}
        for note in warnings
        if note.status != "acknowledged"
    ]


def findings(market: Market) -> Tables:
    return {"check": [finding._asdict() for finding in screen(market)]}
