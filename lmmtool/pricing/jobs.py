"""From a book to its jobs, once the parameters that quoted prices give have been fitted."""

from functools import partial
from typing import NamedTuple

from lmmtool.base import notes
from lmmtool.pricing.book import Book
from lmmtool.pricing.job import Job
from lmmtool.pricing.marks_fit import marks_of, quote_jobs
from lmmtool.pricing.planner import Planner, Refusal


class Jobs(NamedTuple):
    jobs: list[Job]
    refused: list[Refusal]


def jobs_of(book: Book, refuse: bool = True, lone_models: bool = False, fit_prices: bool = True) -> Jobs:
    """If `refuse`, a trade that a model cannot price is an error. With `lone_models`, one without trades has a job."""
    if not lone_models:
        book.require_products()
    notes.forward(book.booking_notes)
    planner, jobs = Planner(book, partial(marks_of, book, fit=fit_prices), refuse), []
    for model in book.models:
        planned = planner.jobs(model)
        # Of several currencies, each has the models of its own trades.
        if lone_models and not planned and not (book.chosen and len(book.config.by_currency) > 1):
            marks = planner.lone_marks(model)
            planned = [job for each in marks for job in quote_jobs(book, each)] or [planner.lone_job(model)]
        for each in dict.fromkeys(job.marks for job in planned if job.marks):
            notes.forward(each.notes, notes.model(model))
        jobs += planned
    return Jobs(jobs, planner.refused)
