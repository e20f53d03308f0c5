"""The rows of a fit to quoted prices, of the risk to parameters, and of the models that `auto` chose."""

from lmmtool.analytics.totals import Aggregator
from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.models.open_parameters import Knob
from lmmtool.numerics.arrays import standard_error
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.marks import Marks
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult


def _fitted_rows(marks: Marks) -> Rows:
    cells = [(key, kind, n, cell) for key, kind, labels, _ in marks.unknowns for n, cell in enumerate(labels)]
    errors = [None] * len(cells) if marks.noise is None else standard_error(marks.noise.T).tolist()
    return [
        {"model": marks.model, "parameter": key, "cell": cell or None, "value": float(marks.values[key][n])}
        | {"std_error": error and error * kind.unit}
        for (key, kind, n, cell), error in zip(cells, errors)
    ]


def mark_tables(valued: BookResult) -> Tables:
    choices = {
        (job.model, trade.name): {"model": job.model, "product": trade.name, "chosen": choice.spec.type}
        | {
            "method": method,
            "reason": choice.reason,
            "calibration": choice.calibration,
            "assumed": choice.assumed or None,
        }
        for job, _ in valued.jobs
        for trade, method in zip(job.trades, job.methods)
        if (choice := job.choices.get(trade.name)) and trade.name in valued.book.products
    }
    return {
        "price_residuals": [{"model": each.model} | row._asdict() for each in valued.marks for row in each.residuals],
        "price_parameters": [row for marks in valued.marks for row in _fitted_rows(marks)],
        "model_choices": list(valued.book.in_order(choices).values()),
    }


def parameter_rows(valued: DeskResult, sums: Aggregator) -> Rows:
    risks: dict[tuple[str, str, float, str], dict[Pair, Estimate]] = {}
    for job, result in valued.jobs:
        for trade in result.trades:
            for knob, risk in trade.parameters.items():
                if risk.replicates.any():
                    risks.setdefault(_place(knob, job.marks), {})[trade.pair] = risk
    return [
        {"model": model, "product": product, "parameter": key, "cell": cell or None, "risk": risk.mean, "per": unit}
        | {"std_error": risk.std_error, "numerical_error": risk.numerical_error or None, "source": source}
        for (key, cell, unit, source), trades in risks.items()
        for (model, product), risk in valued.desk.in_order(sums.with_totals(trades, Estimate.total)).items()
    ]


def _place(knob: Knob, marks: Marks | None) -> tuple[str, str, float, str]:
    return knob.key, knob.label, knob.kind.unit, "prices" if marks and knob.key in marks.values else "held"
