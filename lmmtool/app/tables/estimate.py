"""The rows of what a history shows."""

import numpy as np

from lmmtool.analytics.estimate.run import Estimates
from lmmtool.analytics.estimate.sabr import NAMES
from lmmtool.analytics.estimate.sampling import Banded
from lmmtool.app.tables.columns import Rows, Tables
from lmmtool.spec.estimate import EstimateSpec


def _cells(banded: Banded, place: int | tuple[int, int], name: str, prefix: str = "") -> dict[str, float]:
    return dict(zip((name, f"{prefix}low", f"{prefix}high"), (float(part[place]) for part in banded)))


def _parameters(found: Estimates, spec: EstimateSpec) -> Rows:
    rows = [
        {"form": fit.form, "parameter": name, "on_bound": bool(fit.on_bound[n]), "rms_error": fit.rms_error}
        | _cells(banded._replace(value=fit.values), n, "value")
        | {"quote": None, "shift": None, "moves": found.moves}
        for fit, banded in found.fits
        for n, name in enumerate(fit.names)
    ]
    if sabr := found.sabr:
        for n, name in enumerate(NAMES):
            on_bound = name == "beta" and spec.sabr_beta is None and float(sabr.parameters.value[n]) in (0, 1)
            terms = {"form": "sabr", "parameter": name, "on_bound": on_bound, "rms_error": None}
            source = {"quote": sabr.quote, "shift": sabr.shift, "moves": sabr.moves}
            rows.append(terms | _cells(sabr.parameters, n, "value") | source)
    return rows


def estimate_tables(found: Estimates, spec: EstimateSpec, has_dates: bool) -> Tables:
    spans = [{"start": start, "end": end} for start, end in zip(found.times.tolist(), found.times[1:].tolist())]
    days = {"first_day": found.first.isoformat(), "last_day": found.last.isoformat()}
    sample = {"vol_type": spec.vol_type, "moves": found.moves} | (days if has_dates else dict.fromkeys(days))
    return {
        "estimates": _parameters(found, spec),
        "forward_vols": [
            span
            | {"forward": float(found.forwards[n]), "rounding": float(found.rounding[n])}
            | _cells(found.vols, n, "vol")
            | sample
            for n, span in enumerate(spans)
        ],
        "forward_correlations": [
            spans[n]
            | {f"other_{key}": time for key, time in spans[m].items()}
            | _cells(found.correlations, (n, m), "correlation")
            for n, m in np.ndindex(len(spans), len(spans))
        ],
        "components": [
            {"component": k + 1, "vol_type": spec.vol_type}
            | spans[n]
            | _cells(found.components, (k, n), "loading")
            | _cells(found.components, (k, -1), "share", "share_")
            for k, n in np.ndindex(len(found.components.value), len(spans))
        ],
        "estimate_days": [{"date": day.isoformat(), "reason": reason} for day, reason in found.left_out.items()],
    }
