"""One calibration under test, with its trades, and the form of a test's result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

from lmmtool.base import notes
from lmmtool.base.errors import listing
from lmmtool.pricing.checks.calibration import report_fit
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Job
from lmmtool.pricing.valuation import Price, Valuation
from lmmtool.spec.settings import SimulationSpec
from lmmtool.spec.validation import Test, ValidationSpec

NOISE = 4.0  # standard errors
Verdict = Literal["pass", "fail", "accepted", "not_applicable"]


class Finding(NamedTuple):
    products: str
    test: Test
    subject: str
    verdict: Verdict
    criterion: str  # or why there is none
    value: float | None = None
    std_error: float | None = None
    limit: float | None = None
    detail: str | None = None
    reason: str | None = None  # for which a failure is accepted


class Subject:
    def __init__(self, job: Job, spec: ValidationSpec) -> None:
        self.job, self.spec, self.valuation = job, spec, Valuation(job)
        self.options = [n for n, trade in enumerate(job.trades) if trade.name in job.modelled]
        with notes.collect() as made:
            self.fit_report = report_fit(self.valuation)
        self.fit_misses = made.misses

    @cached_property
    def prices(self) -> dict[int, Price]:
        return dict(zip(self.options, self.valuation.prices(self.options)))

    def name(self, n: int | None) -> str:
        """Of a trade, or of them all."""
        return listing(self.job.modelled) if n is None else self.job.trades[n].name

    def priced_by(self, method: str) -> list[int]:
        return [n for n in self.options if self.job.methods[n] == method]

    def tolerance(self, n: int, share: float | None = None) -> float:
        """A bond's or a swap's own flows are priced by the curves, and earn it none."""
        valuation, share = self.valuation, self.spec.tolerance if share is None else share
        options = self.prices[n].value.mean - valuation.deal(n).position * valuation.linear_value(n)
        return share * abs(options) + self.spec.notional_tolerance * self.job.trades[n].contract.notional

    def repriced(self, job: Job, which: Sequence[int]) -> dict[int, Estimate]:
        """As a config with the job's settings would price them, from a fit of its own."""
        with notes.collect():
            return dict(zip(which, Valuation(job).values(which)))

    def with_method(self, method: str, simulation: SimulationSpec | None = None) -> Valuation:
        """The same fit, in another engine."""
        methods = (method,) * len(self.job.trades)
        return self.valuation.with_job(replace(self.job, methods=methods, simulation=simulation or self.job.simulation))

    def within(
        self,
        n: int | None,
        test: Test,
        subject: str,
        criterion: str,
        gap: float,
        noise: float,
        limit: float,
        detail: str | None = None,
    ) -> Finding:
        """The noise widens the limit."""
        limit += NOISE * noise
        verdict: Verdict = "pass" if abs(gap) <= limit else "fail"
        return Finding(self.name(n), test, subject, verdict, criterion, gap, noise or None, limit, detail)

    def inapplicable(self, n: int | None, test: Test, subject: str, reason: str) -> Finding:
        return Finding(self.name(n), test, subject, "not_applicable", reason)
