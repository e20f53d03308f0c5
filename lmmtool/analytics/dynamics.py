"""`dynamics`: which calibrations are asked for their vols of later days."""

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, DeskResult
from lmmtool.pricing.job import Job, Measures
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.runner import BookResult, finish, start


def _longest(book: Book) -> list[Job]:
    """A model has a calibration for each of its trades' grids. The longest stands for them, in each of its families."""
    longest: dict[tuple[str, str], Job] = {}
    for job in jobs_of(book, refuse=False, lone_models=True).jobs:
        best = longest.get(key := (job.model, job.spec.type))
        if job.spec.has_dynamics and (best is None or job.schedule.times[-1] > best.schedule.times[-1]):
            longest[key] = job
    return list(longest.values())


def dynamics_of(desk: Desk) -> DeskResult:
    jobs = desk.each(_longest, desk.traded)
    remedy = "Add a model of another type, or under auto a trade that needs one."
    if not (moving := {job.model for some in jobs.values() for job in some}):
        raise InputError(f"no model has dynamics here: they price on the quotes alone. {remedy}", ("models",))
    if idle := [name for name in desk.first.models if name not in moving]:
        notes.warn(
            "no_dynamics", f"these models price on the quotes alone, and have no dynamics: {listing(idle)}.", remedy
        )
    measures = Measures(price=False, dynamics=desk.config.dynamics)

    def evaluated(book: Book) -> BookResult:
        return BookResult(book, list(finish(book, start(jobs[book.currency], measures), measures)))

    return DeskResult(desk, desk.each(evaluated, desk.traded))
