"""`estimated.yaml`: the config with a model for each estimate, and the correlation file that it reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lmmtool.analytics.estimate.run import Estimates
from lmmtool.analytics.estimate.sabr import NAMES
from lmmtool.app.calibrated import Copies
from lmmtool.base.units import label
from lmmtool.models.historical import estimated_models, overlaps
from lmmtool.numerics.correlation import unit_diagonal
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk

_KEPT = "version market markets fx report_currency tenor models products portfolio simulation risk warnings"


def _correlation_file(found: Estimates, period: float) -> bytes:
    """On the market's own forwards, by their time to fixing."""
    edges = period * np.arange(np.ceil(found.times[-1] / period - 1e-6) + 1)
    starts = np.maximum(edges[:-1], found.times[0] - period / 2)
    shares = overlaps(np.array([starts, starts + period]), np.array([found.times[:-1], found.times[1:]]))
    labels, matrix = list(map(label, edges[:-1].tolist())), unit_diagonal(shares @ found.covariance @ shares.T)
    rows = [["fixing", *labels], *([name, *map(repr, row)] for name, row in zip(labels, matrix.clip(-1, 1).tolist()))]
    return "".join(",".join(row) + "\n" for row in rows).encode()


def _models(book: Book, found: Estimates) -> dict[str, dict[str, Any]]:
    spec, fitted = book.config.estimate, {fit.form: dict(zip(fit.names, fit.values.tolist())) for fit, _ in found.fits}
    if sabr := found.sabr:
        fitted["sabr"] = dict(zip(NAMES, sabr.parameters.value.tolist())) | {"shift": sabr.shift}
    shift = None if spec.vol_type == "normal" else spec.shift or 0.0
    factors = len(found.components.value)
    return estimated_models(
        book.market, found.times, found.end, found.forwards, found.covariance, fitted, factors, shift
    )


def estimated_config(desk: Desk, estimates: Mapping[str, Estimates]) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The config, and the files that go with it by their relative paths."""
    stated, copies, names = desk.config.plain(), Copies(desk.first.files), {}
    config = {key: copies.relocated(stated[key]) for key in _KEPT.split() if key in stated}
    for currency, found in estimates.items():
        book, suffix = desk.books[currency], f"_{currency}" * (len(desk.books) > 1)
        copies.contents[name := f"correlation{suffix}.csv"] = _correlation_file(found, book.timeline.period)
        (config["markets"][currency] if desk.config.markets else config["market"])["correlation"] = name
        models = {f"estimated_{form}{suffix}": model for form, model in _models(book, found).items()}
        config["models"], names[currency] = config["models"] | models, list(models)
    if len(desk.books) > 1:  # a model prices every trade that does not list its own
        config.pop("portfolio", None)
        config["products"] = {
            name: terms.plain()
            | {"models": [*(terms.models or desk.config.models), *names.get(desk.currencies[name], ())]}
            for name, terms in desk.products.items()
        }
    return config, copies.contents
