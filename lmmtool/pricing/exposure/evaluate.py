"""One calibration, and the netting sets that share it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmmtool.base import notes
from lmmtool.base.errors import at
from lmmtool.market.credit import Credit
from lmmtool.pricing.checks.calibration import report_fit
from lmmtool.pricing.exposure.measures import Exposure, exposure_of
from lmmtool.pricing.exposure.netting import NettingSet
from lmmtool.pricing.exposure.risk import cva_risks
from lmmtool.pricing.exposure.simulation import Training
from lmmtool.pricing.exposure.sums import simulate
from lmmtool.pricing.job import Job
from lmmtool.pricing.results import JobResult
from lmmtool.pricing.valuation import Valuation
from lmmtool.spec.exposure import ExposureSpec

_MOST_SAMPLED, _MOST_TRADES = 2**25, 2_000  # of the netting sets that share one pass over the paths
_MOST_WITH_RISK = 8


def _batches(sets: Sequence[NettingSet], paths: int, most: int) -> Iterator[list[NettingSet]]:
    batch: list[NettingSet] = []
    for own in sets:
        dates, trades = (sum(len(getattr(each, part)) for each in (*batch, own)) for part in ("dates", "trades"))
        if batch and (dates * paths > _MOST_SAMPLED or trades > _MOST_TRADES or len(batch) == most):
            yield batch
            batch = []
        batch.append(own)
    yield batch


def evaluate(
    job: Job, sets: Sequence[NettingSet], spec: ExposureSpec, ours: Credit | None
) -> tuple[JobResult, list[Exposure]]:
    valuation, found = Valuation(job), []
    end = max(float(own.edges[-1]) for own in sets)
    with at("models", job.model):
        with notes.collect() as made:
            fit = report_fit(valuation)
        training = Training(valuation, end)
    for batch in _batches(sets, job.simulation.paths, _MOST_WITH_RISK if spec.sensitivities else len(sets)):
        ready = list(map(training.ready, batch))
        simulated = simulate(training.simulator, ready, spec.export_paths)
        own = [exposure_of(each, *results, spec, ours, job.market) for each, results in zip(ready, simulated)]
        pairs = [(each, sums) for each, (sums, _) in zip(ready, simulated)]
        del simulated
        risks = cva_risks(training, end, pairs) if spec.sensitivities else {}
        found += [replace(each, risks=[*risks.get(each.own, ()), *each.risks]) for each in own]
    return JobResult(fit, notes=made), found
