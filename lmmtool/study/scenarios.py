"""Named shocks and sweeps over config keys, each as a book of its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.config.load import Source
from lmmtool.market.shocks import shock
from lmmtool.market.tables.cells import Files
from lmmtool.spec.config import Config, Twist
from lmmtool.spec.values import Spec
from lmmtool.study.book import Book

BASE = "base"


@dataclass(frozen=True)
class Scenario:
    name: str
    place: tuple[str, str]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    curve: tuple[float, float] = (0.0, 0.0)
    vols: float = 0.0
    key: str | None = None
    value: str | None = None


def scenarios_of(config: Config) -> Iterator[Scenario]:
    if not config.scenarios and not config.sweeps:
        raise InputError(
            "there are no scenarios. Add some, as in scenarios: {up: {curve: 50bp}}, or `sweeps`.", ("scenarios",)
        )
    for name, spec in config.scenarios.items():
        if name == BASE:
            raise InputError(f"'{BASE}' names the unshocked prices. Rename this one.", ("scenarios", name))
        curve = (spec.curve.short, spec.curve.long) if isinstance(spec.curve, Twist) else (spec.curve or 0.0,) * 2
        yield Scenario(name, ("scenarios", name), spec.set, (curve[0], curve[1]), spec.vols or 0.0)
    for key, values in config.sweeps.items():
        for value in values:
            yield Scenario(f"{key}={value}", ("sweeps", key), {key: value}, key=key, value=str(value))


def book_for(scenario: Scenario, source: Source, files: Files, base: Book, products: Sequence[str]) -> Book | None:
    """None if the scenario touches nothing that was chosen."""
    section, _, rest = (scenario.key or "").partition(".")
    models = list(base.models)
    if section == "models" and not rest.startswith("*"):
        models = [name for name in models if rest == name or rest.startswith(f"{name}.")]
    if section == "products" and not rest.startswith("*"):
        products = [name for name in base.contracts if rest == name or rest.startswith(f"{name}.")]
    changed = source.overridden(scenario.overrides)
    if not models or (section == "products" and not rest.startswith("*") and not products):
        return None
    book = Book(changed, files, models, products)
    # A trade struck at the money keeps its strike when the market moves, but not when its own terms do.
    same: Mapping[str, Spec] = book.products
    book.atm = {name: own.atm for name, own in base.contracts.items() if same.get(name) == base.products[name]}
    book.market = shock(book.market, *scenario.curve, scenario.vols)
    return book
