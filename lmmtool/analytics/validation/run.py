"""Every test of every calibration, on the workers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from lmmtool.analytics.validation import engines, markets
from lmmtool.analytics.validation.convergence import Level, convergence
from lmmtool.analytics.validation.fit import fits
from lmmtool.analytics.validation.greeks import greeks
from lmmtool.analytics.validation.subject import Finding, Subject
from lmmtool.base import notes
from lmmtool.base.checkpoint import resumed_map
from lmmtool.base.errors import InputError, listing
from lmmtool.market.market import Market
from lmmtool.pricing.job import Job
from lmmtool.pricing.results import Pair
from lmmtool.pricing.runner import BookResult
from lmmtool.spec.validation import TESTS, Test, ValidationSpec

_OF_DYNAMICS = ("martingale", "parity", "fit")


class Validated(NamedTuple):
    model: str
    findings: list[Finding]
    levels: list[Level]


@dataclass(frozen=True, eq=False)
class _Validator:
    spec: ValidationSpec
    stressed: Mapping[str, Market | str]
    days: Mapping[Pair, markets.Series]

    def _tests(self, levels: list[Level]) -> dict[Test, Callable[[Subject], Iterator[Finding]]]:
        return {
            "paths": partial(convergence, test="paths", levels=levels),
            "steps": partial(convergence, test="steps", levels=levels),
            "nodes": partial(convergence, test="nodes", levels=levels),
            "bounds": engines.bounds,
            "greeks": greeks,
            "engines": engines.other_engines,
            "martingale": engines.martingales,
            "parity": engines.parity,
            "fit": fits,
            "moves": markets.small_moves,
            "days": partial(markets.over_days, series=self.days),
            "stress": partial(markets.stress, markets=self.stressed),
        }

    def __call__(self, job: Job) -> Validated:
        """A test that cannot be finished has failed."""
        with notes.collect(), notes.without_progress():  # the prices have given the warnings
            subject, found = Subject(job, self.spec), Validated(job.model, [], [])
            for test in (test for test in TESTS if test in self.spec.tests):
                if test in _OF_DYNAMICS and not job.spec.has_dynamics:
                    found.findings.append(subject.inapplicable(None, test, "", "it takes the quotes as they are"))
                    continue
                try:
                    found.findings.extend(self._tests(found.levels)[test](subject))
                except InputError as error:
                    found.findings.append(Finding(subject.name(None), test, "", "fail", "it runs", detail=str(error)))
        return found._replace(findings=[self._reviewed(job.model, each) for each in found.findings])

    def _reviewed(self, model: str, finding: Finding) -> Finding:
        for known in self.spec.accepted if finding.verdict == "fail" else ():
            if (
                known.test == finding.test
                and model in (known.models or [model])
                and known.subject in (None, finding.subject)
            ):
                return finding._replace(verdict="accepted", reason=known.reason)
        return finding


def validated(valued: BookResult) -> list[Validated]:
    """Trades that the curves alone price need no model, and so no test."""
    spec, jobs = valued.book.config.validation, [job for job, _ in valued.jobs if job.modelled]
    stressed = markets.stressed_markets(valued.book.market, spec) if "stress" in spec.tests else {}
    work = _Validator(spec, stressed, markets.next_days(valued, spec) if jobs and "days" in spec.tests else {})
    book = valued.book
    inputs = [book.config.resolved(), book.files.hashes(), book.currency, [(job.model, job.modelled) for job in jobs]]
    found = [
        Validated(model, [Finding(*each) for each in findings], [Level(*each) for each in levels])
        for model, findings, levels in resumed_map("Validating", inputs, work, jobs)
    ]
    for model in dict.fromkeys(each.model for each in found):
        findings = [finding for each in found if each.model == model for finding in each.findings]
        if failed := [finding for finding in findings if finding.verdict == "fail"]:
            with notes.prefixed(notes.model(model)):
                tests = listing((finding.test for finding in failed), len(TESTS))
                notes.miss(f"it fails {len(failed):,} of its tests, in {tests}. See validation.csv.")
    return found
