"""Running a book's jobs on the workers, and gathering their rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from lmmtool.base import notes
from lmmtool.base.workers import current_workers
from lmmtool.risk.curvature import Direction
from lmmtool.risk.valuation import Job
from lmmtool.study.book import Book
from lmmtool.study.job_tables import JobResult, Task, run_task
from lmmtool.study.market_tables import Rows
from lmmtool.study.summaries import fit_quality

Finished = list[tuple[Job, JobResult]]
Tables = dict[str, Rows]


def start(book: Book, jobs: Sequence[Job], command: str) -> Finished:
    tasks = [Task(job, command, book.config.compare.profile) for job in jobs]
    return list(zip(jobs, notes.progress(current_workers().map_jobs(run_task, tasks), "Models", len(tasks))))


def finish(book: Book, finished: Finished, command: str, prefix: str = "") -> Finished:
    """Pass on the jobs' notes. Where the fault is a portfolio trade's, run the job again without it."""
    done: Finished = []
    for job, result in finished:
        error = result.error
        if error is None:
            notes.forward(result.notes, notes.model(job.name))
            done.append((job, result))
            continue
        names = [trade.name for trade in job.trades]
        # A calibration at the deal's strike that fails is that deal's fault.
        blamed = [str(error.key[1])] if error.key[:1] == ("products",) else names if job.strikes is not None else []
        if not blamed or not set(blamed) <= set(book.rows):
            raise error
        for name in blamed:
            book.reject(name, book.rows[name], job.name, prefix + str(error))
        if rest := [n for n, name in enumerate(names) if name not in blamed]:
            smaller = replace(
                job, trades=tuple(job.trades[n] for n in rest), methods=tuple(job.methods[n] for n in rest)
            )
            done += finish(book, start(book, [smaller], command), command, prefix)
    return done


def in_order(book: Book, rows: Rows) -> Rows:
    models, products = ({name: n for n, name in enumerate(names)} for names in (book.models, book.products))
    return sorted(
        rows, key=lambda row: (models.get(row["model"], len(models)), products.get(row["product"], len(products)))
    )


def gather(finished: Finished) -> Tables:
    tables: Tables = defaultdict(list)
    for _, result in finished:
        quality = fit_quality(result.tables["calibration"])
        for row in result.tables["prices"]:
            row["_fit"] = quality
        for name, rows in result.tables.items():
            tables[name] += rows
    return tables


def along(jobs: Sequence[Job], directions: tuple[Direction, ...]) -> Sequence[Job]:
    return [replace(job, directions=directions) for job in jobs] if directions else jobs


def run(book: Book, command: str, directions: tuple[Direction, ...] = ()) -> Tables:
    """Each trade's rows, without totals."""
    return gather(finish(book, start(book, along(book.jobs(refuse=True), directions), command), command))
