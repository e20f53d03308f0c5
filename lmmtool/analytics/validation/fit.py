"""The fit to the quotes that a model was calibrated to, and to those that it was not."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmmtool.analytics.validation.subject import Finding, Subject, Verdict
from lmmtool.base.units import label
from lmmtool.market.grid import KINDS, Kind
from lmmtool.pricing.checks.calibration import Residual, coupon_kinds


def _errors(rows: Sequence[Residual]) -> tuple[float, str]:
    """Their RMS, as shares of the vols, and words for the worst. Each counts roughly by its premium."""
    shares = np.array([(row.error or 0.0) / row.market_vol for row in rows])
    worst = rows[int(np.abs(shares).argmax())]
    term = f"{label(worst.expiry)}{f'x{label(worst.tenor)}' * (worst.instrument == 'swaption')}"
    detail = f"{len(rows)} quotes; the worst, the {term} {worst.instrument}, errs by {np.abs(shares).max():.1%}"
    premiums = [row.tenor * max(row.expiry, row.tenor / 100) ** 0.5 for row in rows]
    return float(np.sqrt(np.average(shares**2, weights=premiums))), detail


def _kinds_read(subject: Subject) -> set[Kind]:
    """The options that its trades are most like: swaptions for a right or a swap rate, and caplets for a coupon on
    the index."""
    kinds: set[Kind] = set()
    for deal in (subject.job.trades[n].on_curves for n in subject.options):
        kinds.update(coupon_kinds(deal), KINDS[:1] * bool(deal.call))
    return kinds


def fits(subject: Subject) -> Iterator[Finding]:
    report, misses = subject.fit_report, subject.fit_misses
    if priced := [row for row in report.residuals if row.error is not None]:
        (error, detail), criterion = _errors(priced), "the calibration meets its tolerances"
        verdict: Verdict = "fail" if misses else "pass"
        yield Finding(
            subject.name(None), "fit", "in sample", verdict, criterion, error, detail=" ".join(misses) or detail
        )
    else:
        yield subject.inapplicable(None, "fit", "in sample", "it is not calibrated to vols")
    for kind in sorted(_kinds_read(subject)):
        if rows := [row for row in report.unfitted if row.instrument == kind and row.error is not None]:
            (error, detail), limit = _errors(rows), subject.spec.out_of_sample_tolerance
            criterion = (
                "the RMS error on ATM quotes that were not fitted, as a share of their vols, is within the limit"
            )
            yield subject.within(None, "fit", f"{kind}s out of sample", criterion, error, 0.0, limit, detail)
        else:
            reason = "no such quote within its grid was left out of a calibration"
            yield subject.inapplicable(None, "fit", f"{kind}s out of sample", reason)
