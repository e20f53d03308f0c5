"""`calibrated.yaml`: the config with fitted values fixed, beside copies of the files that it reads."""

import re
from contextlib import suppress
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.engines.grid.needs import needs_of
from lmmtool.engines.grid.placement import reach
from lmmtool.pricing.book import Book
from lmmtool.pricing.checks.calibration import FitReport
from lmmtool.pricing.desk import DeskResult
from lmmtool.pricing.job import Job
from lmmtool.readers.tables.cells import Files
from lmmtool.spec.models import AutoSpec

INPUTS = "inputs"


class Copies:
    """Of the files that a config reads, so that one that is written beside them runs from there."""

    def __init__(self, files: Files) -> None:
        self._files, self.contents = files, dict[str, bytes]()

    def relocated(self, node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {k: value if k == "columns" else self.relocated(value, k) for k, value in node.items()}
        if isinstance(node, list):
            return [self.relocated(item) for item in node]
        if key != "file":
            return node
        self._files.read(node)
        stem = re.sub(r"[^A-Za-z0-9_.-]", "_", re.split(r"[/\\]", node)[-1])[-80:]
        path = f"{INPUTS}/{list(self._files.contents).index(node) + 1}-{stem}"
        self.contents[path] = self._files.contents[node]
        return path


def _grid_of(job: Job, book: Book) -> dict[str, Any]:
    """The grid followed from a calibration, and perhaps from trades, that this config no longer has."""
    if not job.spec.has_dynamics or book.grids.tenor.times:
        return {}
    reaches = [reach(book.timeline, needs_of(trade.projection.contract)) for trade in job.trades]
    is_fixed = book.grids.end(job.spec) is not None or job.shape.until > min(reaches, default=0.0)
    end = job.shape.until if book.grids.end(job.spec) is not None else max([job.shape.until, *reaches])
    return {"tenor": {"period": job.shape.period, "end": end if is_fixed else "deal"}}


def _frozen(job: Job, fit: FitReport) -> dict[str, Any]:
    """The model's config with every fitted value written in, and no calibration."""
    spec = {key: value for key, value in job.spec.plain().items() if key not in ("calibrate", "by_product")}
    fitted = {parameter.name: parameter.plain for parameter in fit.parameters if parameter.fitted}
    for name, value in (fitted | dict(fit.frozen)).items():
        *path, key = name.split(".")
        node: Any = spec
        for part in path:
            # Only a SABR smile's constant vol can have been left out altogether.
            absent = {"type": "constant"} if part == "volatility" else {}
            node = node[int(part)] if part.isdigit() else node.setdefault(part, absent)
        node[key] = value
    return spec


def calibrated_config(valued: DeskResult) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The config, and the files that go with it by their relative paths."""
    desk = valued.desk
    config, copies = desk.config.plain(), Copies(desk.first.files)
    models: dict[str, dict[str, Any]] = {}
    priced: dict[str, list[str]] = {}
    for book, job, result in ((part.book, *each) for part in valued.parts.values() for each in part.jobs):
        names = [trade.name for trade in job.trades]
        for name in names:
            priced.setdefault(name, []).append(job.model)
        if not job.on_curves:
            frozen = _frozen(job, result.fit) | _grid_of(job, book)
            stated = book.config.models[job.model]
            chooses = (
                {k: v for k, v in stated.plain().items() if k != "by_product"} if isinstance(stated, AutoSpec) else None
            )
            # With no trades to tell them apart, each currency's fit is a model of its own.
            key = job.model if names or len(valued.parts) == 1 else f"{job.model}_{book.currency}"
            first = models.setdefault(key, chooses or dict(frozen))
            if frozen != {key: value for key, value in first.items() if key != "by_product"}:
                first.setdefault("by_product", []).append({"products": names, "model": frozen})
    products = {}
    for name in filter(priced.__contains__, desk.products):
        products[name] = {
            key: value for key, value in desk.products[name].plain().items() if key not in ("model", "models")
        }
        products[name] |= {"model": desk.mark(name)} if desk.first.is_marked else {}
        products[name] |= {} if len(priced[name]) == len(models) else {"models": priced[name]}
    kept: dict[str, Any] = {key: config[key] for key in ("tenor", "simulation", "risk", "warnings") if key in config}
    if desk.config.compare.benchmark in models:
        kept["compare"] = config["compare"]
    if "exposure" in config:
        with suppress(InputError):  # a file that only `exposure` needs may not be there
            new = [name for name in desk.config.exposure.new_trades if name in products]
            kept["exposure"] = copies.relocated(config["exposure"]) | (
                {"new_trades": new} if "new_trades" in config["exposure"] else {}
            )
    markets = {
        key: copies.relocated(config[key]) for key in config if key in ("market", "markets", "fx", "report_currency")
    }
    return {"version": 1, **markets, "models": models, "products": products, **kept}, copies.contents
