"""The rows of exposures, of their adjustments and of their risks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lmmtool.analytics.exposure.models import Exposures, Mark
from lmmtool.analytics.exposure.sets import Parties
from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.app.tables.valuation import Cells, fit_tables
from lmmtool.dates.calendar import Calendar
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.exposure.measures import Exposure, Point


def _figures(**estimates: Estimate | None) -> Cells:
    cells = {name: each and each.mean for name, each in estimates.items()}
    return cells | {f"{name}_std_error": each and each.std_error for name, each in estimates.items()}


def _when(calendar: Calendar | None, time: float) -> Cells:
    return {"date": calendar and calendar.day(time).isoformat(), "time": float(time)}


def _peak(exposure: Exposure) -> Estimate:
    return max((point.pfe for point in exposure.profile), key=lambda each: each.mean)


def _apart(one: Estimate, other: Estimate) -> Estimate:
    """Two models' paths are unlike, so their errors are taken as independent."""
    error = np.hypot(one.noise, other.noise)
    return Estimate(one.mean - other.mean + np.array([-error, error]))


def _adjustments(exposure: Exposure, benchmark: Exposure) -> Cells:
    cva, other, peak = exposure.adjustments.cva, benchmark.adjustments.cva, _peak(exposure)
    is_other = exposure is not benchmark
    return (
        _figures(
            **exposure.adjustments._asdict(),
            effective_epe=exposure.effective_epe,
            peak_pfe=peak,
            cva_difference=_apart(cva, other) if cva and other and is_other else None,
            peak_pfe_difference=_apart(peak, _peak(benchmark)) if is_other else None,
        )
        | _errors(cva=cva, dva=exposure.adjustments.dva)
        | {"trades": len(exposure.trades)}
    )


def _increment(exposure: Exposure, held: Exposure) -> Cells:
    """`held` is the netting set as it is, on its own grid."""
    pairs = zip(exposure.adjustments._fields, exposure.adjustments, exposure.without)
    added = {name: after - before if after and before else None for name, after, before in pairs}
    before, now = exposure.without.cva, None if held.own.is_increment else held.adjustments.cva
    moved = None if before is None or now is None else before - now
    return {"product": exposure.own.trades[-1].name} | _figures(**added, cva_from_grid=moved)


def _errors(**estimates: Estimate | None) -> Cells:
    return {f"{name}_numerical_error": (each and each.numerical_error) or None for name, each in estimates.items()}


def _trades(exposure: Exposure, marks: Mapping[str, Mark], calendar: Calendar | None) -> Iterator[Cells]:
    for trade in exposure.trades[-1:] if exposure.own.is_increment else exposure.trades:
        mark, share = marks.get(trade.product), None if exposure.own.is_increment else trade.cva_share
        yield (
            {"product": trade.product, "marked_by": mark and mark.model, "allowed": float(trade.allowed)}
            | _figures(cva_share=share, price=trade.price, mark=mark and mark.price, gap=trade.gap)
            | {"passed": bool(abs(trade.gap.mean) <= trade.allowed)}
            | _when(calendar, trade.time)
        )


def _exported(exposure: Exposure, shared: Cells, calendar: Calendar | None, tables: Tables) -> None:
    whens = [_when(calendar, time) for time in exposure.own.dates.tolist()]
    for path, by_date in enumerate(exposure.exported.T.tolist(), 1):
        for when, (value, collateral, discount, weight, *trades) in zip(whens, by_date):
            place = shared | when | {"path": path}
            own = {"value": value, "collateral": collateral, "discount_factor": discount, "weight": weight}
            tables["exposure_paths"].append(place | own)
            named = zip(exposure.own.trades, trades)
            tables["exposure_values"] += [place | {"product": trade.name, "value": each} for trade, each in named]


def credit_rows(parties: Parties) -> Rows:
    rows: list[dict[str, Any]] = []
    market, calendar = parties.book.market, parties.book.timeline.calendar
    for credit in (*parties.credits.values(), *filter(None, [parties.ours])):
        survival, shared = credit.survival(market), {"party": credit.name, "recovery": credit.recovery}
        for quote, hazard, repriced in zip(credit.quotes, survival.hazards.tolist(), credit.spreads(market)):
            cells = {"label": quote.label, "spread": quote.value, "repriced": repriced, "error": repriced - quote.value}
            alive = float(survival(np.array(quote.maturity)))
            rows.append(shared | cells | _when(calendar, quote.maturity) | {"hazard_rate": hazard, "survival": alive})
    return rows


def exposure_tables(found: Exposures, benchmark: str, with_fits: bool) -> Tables:
    tables: Tables = defaultdict(list, fit_tables(found.fits) if with_fits else {})
    calendar = found.parties.book.timeline.calendar
    tables["credit"] = credit_rows(found.parties)
    for model, exposures in found.by_model.items():
        for exposure, other in zip(exposures, found.by_model[benchmark]):
            shared = {"model": model, "netting_set": exposure.own.name, "counterparty": exposure.own.counterparty}
            tables["exposure_trades"] += [shared | row for row in _trades(exposure, found.marks, calendar)]
            if exposure.own.is_increment:
                held = next((each for each in exposures if each.own.name == exposure.own.name), exposure)
                tables["xva_increments"].append(shared | _increment(exposure, held))
                continue
            tables["xva"].append(shared | _adjustments(exposure, other))
            for time, *figures in exposure.profile:
                cells = _figures(**dict(zip(Point._fields[1:], figures)))
                error = _errors(epe=figures[0], ene=figures[1])
                tables["exposure"].append(shared | _when(calendar, time) | cells | error)
            tables["cva_risk"] += [
                shared
                | {
                    "risk": risk.kind,
                    "factor": risk.factor,
                    "value": risk.value.mean,
                    "std_error": risk.value.std_error,
                }
                | {"method": risk.method, "reason": risk.reason or None}
                for risk in exposure.risks
            ]
            _exported(exposure, shared, calendar, tables)
    return tables
