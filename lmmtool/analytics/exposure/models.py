"""Each netting set under each model that has dynamics, and its trades' own marks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmtool.analytics.exposure.sets import Parties
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.units import label, money
from lmmtool.pricing.book import Book
from lmmtool.pricing.checks.calibration import FitReport
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.exposure.evaluate import evaluate
from lmmtool.pricing.exposure.measures import Exposure
from lmmtool.pricing.exposure.netting import NettingSet
from lmmtool.pricing.job import REPRICE, Job
from lmmtool.pricing.marks_fit import marks_of
from lmmtool.pricing.planner import Planner
from lmmtool.pricing.runner import BookResult, value_book
from lmmtool.pricing.set_grid import size_of
from lmmtool.spec.models import AutoSpec

_VOLS_MISSED = 0.05
_OFF_MARK, _NOISE = 0.1, 4.0  # of a trade's largest mean absolute value, and standard errors beyond that


class Mark(NamedTuple):
    model: str
    price: Estimate


class Exposures(NamedTuple):
    """Of one currency."""

    parties: Parties
    fits: BookResult
    by_model: dict[str, list[Exposure]]
    marks: dict[str, Mark]


def moving_models(book: Book) -> list[str]:
    specs = {name: book.config.models[name] for name in book.models}
    moving = [name for name, spec in specs.items() if isinstance(spec, AutoSpec) or spec.has_dynamics]
    if not moving:
        cause = f"{listing(specs)}: no chosen model has dynamics, which an exposure needs"
        raise InputError(f"{cause}. Add or choose one of another type, such as auto.", ("models",))
    if idle := [name for name in specs if name not in moving]:
        text = f"these models price on the quotes alone, and have no exposure: {listing(idle)}."
        notes.warn("no_dynamics", text, "To leave them out, choose the others with --model.")
    return moving


def _jobs(planner: Planner, model: str, sets: Sequence[NettingSet]) -> list[tuple[Job, list[NettingSet]]]:
    """A netting set's grid ends with its own trades. Those whose grids and models are alike share a calibration."""
    jobs: dict[object, tuple[Job, list[NettingSet]]] = {}
    for own in sets:
        job = planner.regular_job(model, own.trades)
        jobs.setdefault((id(job.spec), id(job.schedule)), (job, []))[1].append(own)
    if planner.book.config.models[model].by_product:
        text = "one calibration serves a whole netting set, so the values under by_product are not used."
        notes.warn("by_product_unused", text, "Take the exposure from the config that has the calibration.")
    for job, _ in jobs.values():
        if job.spec.calibrate and job.spec.calibrate.strike == "deal":
            text = "a netting set has no single strike, so its exposure is under a calibration at the money."
            notes.warn("no_deal_strike", text, "To choose one, set calibrate.strike to a rate.")
    return list(jobs.values())


def _marks(book: Book) -> dict[str, Mark]:
    """As `price` gives them, which also reports on their calibrations. A trade that its model cannot price has none."""
    marked = replace(book, has_marks=True) if book.uses_marks else replace(book, models=book.models[:1])
    with notes.collect(), suppress(InputError):
        trades = value_book(replace(marked, advanced=book.positions), REPRICE, refuse=False).trades
        return {name: Mark(model, trade.price) for (model, name), trade in trades.items()}
    return {}


def _warn_of_marks(exposures: Sequence[Exposure], marks: dict[str, Mark]) -> None:
    for trade in {each.product: each for exposure in reversed(exposures) for each in exposure.trades}.values():
        gap = trade.price - (mark := marks[trade.product]).price if trade.product in marks else None
        if gap and abs(gap.mean) > _OFF_MARK * max(trade.peak, abs(mark.price.mean)) + _NOISE * gap.noise:
            with notes.prefixed(notes.product(trade.product)):
                notes.warn(
                    "exposure_off_mark",
                    f"on its netting set's paths it is worth {money(trade.price.mean)}, and its mark under "
                    f"'{mark.model}' is {money(mark.price.mean)}. One calibration serves the whole set.",
                    "Take its exposure from a model that is fitted to its vols, or that has its smile and factors.",
                    amount=gap.mean,
                )


def _warn_of_vols(own: NettingSet, fit: FitReport) -> None:
    """A swap's price shows no error of its vol. Each trade's is that of the quote nearest to its peak of exposure."""
    rows = [row for row in (*fit.residuals, *fit.unfitted) if row.instrument == "swaption" and row.model_vol]
    trades = [trade for trade in own.trades if size_of(trade.contract)]
    if not (rows and trades):
        return
    places = np.log([(max(row.expiry, 0.01), row.tenor) for row in rows])
    ends, sizes = np.array([(trade.contract.end, size_of(trade.contract)) for trade in trades]).T
    nearest = [rows[int(np.abs(places - np.log([end / 3, 2 * end / 3])).sum(axis=1).argmin())] for end in ends.tolist()]
    errors = sizes * [(row.model_vol or 0.0) / row.market_vol - 1 for row in nearest]
    if abs(error := errors.sum() / sizes.sum()) > _VOLS_MISSED:
        row, side = nearest[n := int(np.argmax(errors * error))], "high" if error > 0 else "low"
        notes.warn(
            "exposure_vols_missed",
            f"the vols that drive the netting set '{own.name}' are {abs(error):.0%} too {side}, and its exposure with "
            f"them; most of all the {label(row.expiry)}x{label(row.tenor)} swaption's, for '{trades[n].name}'.",
            "Use an lmm with piecewise vols, or raise that quote's entry in calibrate.weights."
            if row.target == "swaptions" and row in fit.residuals
            else "Co-terminals end with the set's longest trade. Fit the swaption matrix too, under lmm or g2.",
            size=abs(error),
        )


def exposures_of(parties: Parties, models: Sequence[str]) -> Exposures:
    book, fits, by_model = parties.book, [], {}
    planner, order = Planner(book, partial(marks_of, book, fit=True)), {own: n for n, own in enumerate(parties.sets)}
    planned = {}
    for model in models:
        with notes.prefixed(notes.model(model)):
            planned[model] = _jobs(planner, model, parties.sets)
    marks = _marks(book) if parties.sets else {}
    for model, jobs in planned.items():
        found: list[Exposure] = []
        with notes.prefixed(notes.model(model)):
            for job, sets in jobs:
                result, exposures = evaluate(job, sets, book.config.exposure, parties.ours)
                notes.forward(
                    result.notes, f"the netting set{'s' * (len(sets) > 1)} {listing(own.name for own in sets)}"
                )
                notes.forward(job.marks.notes if job.marks else notes.Notes())
                for own in (own for own in sets if not own.is_increment):
                    _warn_of_vols(own, result.fit)
                # The tables of a fit name the trades that it serves.
                trades = tuple(dict.fromkeys(trade for own in sets for trade in own.trades))
                fits.append((replace(job, trades=trades), result))
                found += exposures
            by_model[model] = sorted(found, key=lambda each: order[each.own])
            _warn_of_marks(by_model[model], marks)
    return Exposures(parties, BookResult(book, fits), by_model, marks)
