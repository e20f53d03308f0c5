"""The rows of later days' vols."""

from collections import defaultdict

from lmmtool.app.tables.columns import Tables
from lmmtool.base.errors import listing
from lmmtool.pricing.results import FutureVol, PathVol
from lmmtool.pricing.runner import BookResult


def dynamics_tables(valued: BookResult) -> Tables:
    tables: Tables = defaultdict(list)
    calendar = valued.book.timeline.calendar

    def dated(row: FutureVol | PathVol) -> dict[str, object]:
        return row._asdict() | {"date": calendar and calendar.day(row.time).isoformat()}

    for job, result in valued.jobs:
        shared = {"model": job.model, "family": job.spec.type, "products": listing(t.name for t in job.trades) or None}
        tables["future_smiles"] += [shared | dated(row) for row in result.future.quantiles]
        tables["vol_paths"] += [shared | dated(row) for row in result.future.paths]
    tables["future_vols"] = [row for row in tables["future_smiles"] if row["moneyness"] == 0]
    return tables
