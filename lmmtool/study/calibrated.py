"""`calibrated.yaml`: the config with fitted values fixed, beside copies of the files that it reads."""

import re
from collections.abc import Sequence
from typing import Any

from lmmtool.market.tables.cells import Files
from lmmtool.risk.valuation import Job
from lmmtool.study.book import Book

INPUTS = "inputs"


def calibrated_config(
    book: Book, files: Files, fits: Sequence[tuple[Job, dict[str, Any]]]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The config, and the files that go with it by their relative paths."""
    config, copies = book.config.plain(), {}

    def relocated(node: Any, key: str = "") -> Any:
        if isinstance(node, dict):
            return {k: value if k == "columns" else relocated(value, k) for k, value in node.items()}
        if isinstance(node, list):
            return [relocated(item) for item in node]
        if key != "file":
            return node
        stem = re.sub(r"[^A-Za-z0-9_.-]", "_", re.split(r"[/\\]", node)[-1])[-80:]
        path = f"{INPUTS}/{list(files.contents).index(node) + 1}-{stem}"
        copies[path] = files.contents[node]
        return path

    models: dict[str, dict[str, Any]] = {}
    priced: dict[str, list[str]] = {}
    for job, frozen in fits:
        names = [trade.name for trade in job.trades]
        for name in names:
            priced.setdefault(name, []).append(job.name)
        first = models.setdefault(job.name, dict(frozen))
        if frozen != {key: value for key, value in first.items() if key != "by_product"}:
            first.setdefault("by_product", []).append({"products": names, "model": frozen})
    products = {}
    for name in filter(priced.__contains__, book.products):
        products[name] = {key: value for key, value in book.products[name].plain().items() if key != "models"}
        products[name] |= {} if len(priced[name]) == len(models) else {"models": priced[name]}
    tenor = config.get("tenor", {})
    if "times" not in tenor:
        # The grid followed from the products and the calibrations, which this config no longer has in full.
        periods = {book.timeline_for(name).period for name in products} or {book.timeline.period}
        tenor = ({"period": min(periods)} if len(periods) == 1 else {}) | {"end": book.until or "deal"} | tenor
    kept: dict[str, Any] = {key: config[key] for key in ("simulation", "risk") if key in config}
    if book.config.compare.benchmark in models:
        kept["compare"] = config["compare"]
    return {
        "version": 1,
        "market": relocated(config["market"]),
        "tenor": tenor,
        "models": models,
        "products": products,
    } | kept, copies
