"""`dynamics`: which calibrations are asked for their vols of later days."""

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Job, Measures
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.runner import BookResult, finish, start


def dynamics_of(book: Book) -> BookResult:
    """A model has a calibration for each of its trades' grids. The longest stands for them, in each of its families."""
    longest: dict[tuple[str, str], Job] = {}
    for job in jobs_of(book, refuse=False, lone_models=True).jobs:
        best = longest.get(key := (job.model, job.spec.type))
        if job.spec.has_dynamics and (best is None or job.schedule.times[-1] > best.schedule.times[-1]):
            longest[key] = job
    remedy = "Add a model of another type, or under auto a trade that needs one."
    if not longest:
        raise InputError(f"no model has dynamics here: they price on the quotes alone. {remedy}", ("models",))
    if idle := [name for name in book.models if name not in {model for model, _ in longest}]:
        notes.warn(
            "no_dynamics", f"these models price on the quotes alone, and have no dynamics: {listing(idle)}.", remedy
        )
    measures = Measures(price=False, dynamics=book.config.dynamics)
    return BookResult(book, list(finish(book, start(list(longest.values()), measures), measures)))
