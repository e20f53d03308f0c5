"""Evaluating a book's jobs on the workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from lmmtool.base import notes
from lmmtool.base.checkpoint import resumed
from lmmtool.base.errors import InputError
from lmmtool.base.workers import current_workers
from lmmtool.pricing.book import Book
from lmmtool.pricing.evaluate import attempt
from lmmtool.pricing.job import Job, Measures, Sampling
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.marks import Marks
from lmmtool.pricing.planner import Refusal
from lmmtool.pricing.results import JobResult, Pair, TradeResult

Outcome = tuple[Job, JobResult | InputError]
_BRIEF_SECONDS = 10.0  # to write down a job's Greeks takes a fortieth of its time


@dataclass(frozen=True, eq=False)
class BookResult:
    book: Book
    jobs: Sequence[tuple[Job, JobResult]]
    refused: Sequence[Refusal] = ()
    rejected: Sequence[notes.Rejection] = ()

    @cached_property
    def trades(self) -> dict[Pair, TradeResult]:
        """In the book's order."""
        return self.book.in_order({trade.pair: trade for _, result in self.jobs for trade in result.trades})

    @property
    def marks(self) -> list[Marks]:
        return list(dict.fromkeys(job.marks for job, _ in self.jobs if job.marks))

    @property
    def samplings(self) -> dict[Pair, Sampling]:
        return {pair: trade.sampling for pair, trade in self.trades.items() if trade.sampling}


def inputs_of(book: Book) -> object:
    """All that the results of a config's own book depend on, to name its checkpoints."""
    stated = book.config.resolved(), book.config.plain()  # a key can matter merely by being stated
    return [*stated, book.files.hashes(), book.currency, book.models, book.chosen, book.uses_marks]


def start(jobs: Sequence[Job], measures: Measures, resumes: Book | None = None) -> list[Outcome]:
    """If they are all the jobs of a config's own book, a run that is killed `resumes` them."""
    run = partial(current_workers().map_jobs, partial(attempt, measures))
    if resumes is None:
        return list(zip(jobs, notes.progress(run(jobs), "Models", len(jobs))))

    def inputs() -> object:
        return [inputs_of(resumes), repr(measures), [(job.model, [each.name for each in job.trades]) for job in jobs]]

    return list(zip(jobs, resumed("Models", inputs, run, jobs, brief=_BRIEF_SECONDS), strict=True))


def finish(
    book: Book, outcomes: Sequence[Outcome], measures: Measures, prefix: str = ""
) -> Iterator[tuple[Job, JobResult]]:
    """Pass on the jobs' notes. Where the fault is a portfolio trade's, run the job again without it."""
    for job, outcome in outcomes:
        if isinstance(outcome, JobResult):
            notes.forward(outcome.notes.concerning(job.modelled), notes.model(job.model))
            yield job, outcome
            continue
        # A calibration at the deal's strike that fails is that deal's fault.
        at_strike = [trade.name for trade in job.trades if job.strikes is not None or job.basket]
        blamed = [str(outcome.key[1])] if outcome.key[:1] == ("products",) else at_strike
        if not blamed or not set(blamed) <= set(book.places):
            raise outcome
        for name in blamed:
            notes.reject(name, book.places[name], job.model, prefix + str(outcome))
        if (smaller := job.without(blamed)).trades:
            yield from finish(book, start([smaller], measures), measures, prefix)


def value_book(book: Book, measures: Measures, refuse: bool = True, resumes: bool = False) -> BookResult:
    """If `refuse`, a trade that one of its models cannot price is an error. No variant of a book `resumes`."""
    with notes.collect() as made:
        jobs, refused = jobs_of(book, refuse, lone_models=not measures.price)
        finished = list(finish(book, start(jobs, measures, book if resumes else None), measures))
    notes.forward(made)
    return BookResult(book, finished, refused, list(made.rejections))
