"""The reference of config keys: `python -m lmmtool.config.reference > docs/keys.md`.

Types, defaults and limits come from the spec classes, and each meaning is the docstring under its key. Where a key's
default is worked out later, that docstring ends in "Default: ...", which the page shows in the column of defaults.
"""

import re
from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo

from lmmtool.config.schema import descriptions, own_descriptions, summary
from lmmtool.spec import bonds, config, coupons, exposure, legs, lmm, market, models, products, trade, values
from lmmtool.spec import markov_functional as markov
from lmmtool.spec.backtest import BacktestSpec
from lmmtool.spec.currencies import Currency
from lmmtool.spec.dynamics import DynamicsSpec
from lmmtool.spec.estimate import EstimateSpec
from lmmtool.spec.scenarios import ScenarioSpec, ShockSpec, Twist
from lmmtool.spec.settings import CalibrateSpec, RiskSpec, SimulationSpec, SwapCorrelation
from lmmtool.spec.validation import Limitation, ValidationSpec
from lmmtool.spec.values import Range, Spec

# Each chapter's tables, under their headings. A union gives a table for each `type`, whose name follows the heading.
# A base class that stands here has its keys listed once; any other's are listed with each class that inherits them.
CHAPTERS: dict[str, dict[str, Any]] = {
    "The config": {"Top level": config.Config, "`tenor`": market.TenorSpec, "`simulation`": SimulationSpec},
    "The market": {
        "`market`": market.MarketSpec,
        "`conventions`": market.ConventionsSpec,
        "`curve`": market.CurveSpec,
        "Turn": market.TurnSpec,
        "Vols": market.VolsSpec,
        "`caps`": market.CapsSpec,
        "`swaptions`": market.SwaptionsSpec,
        "`swaption_smiles`": market.SmilesSpec,
    },
    "Files": {
        "Table options": market.TableOptions,
        "File": market.TableFile,
        "Curve file": market.CurveFile,
        "Vol file": market.VolPiece,
        "Portfolio file": market.PortfolioFile,
        "History file": market.HistoryFile,
    },
    "Shared product keys": {
        "Trade keys": trade.Product,
        "Schedule keys": legs.DateTerms,
        "Fixing keys": legs.FixingTerms,
        "Floating period keys": legs.FloatTerms,
        "Option keys": trade.OptionTerms,
        "Exercise keys": trade.ExerciseTerms,
        "Cap keys": products.Strip,
        "Swap keys": products.SwapTerms,
        "Bond keys": bonds.BondTerms,
        "Leg overrides": legs.LegTerms,
        "Leg": legs.LegSpec,
        "Payment": legs.Payment,
    },
    "Products": {"Product": products.AnyProduct},
    "Coupons": {
        "Leverage keys": coupons.GearedCoupon,
        "Coupon": coupons.FixedCoupon | coupons.ZeroCoupon | coupons.StructuredCoupon,
    },
    "Shared model keys": {
        "Model keys": models.DynamicModelSpec,
        "`calibrate`": CalibrateSpec,
        "Swap correlation": SwapCorrelation,
        "Fit bounds": values.Free,
        "Mean reversion table": values.ReversionTable,
        "One-step correlation keys": markov.OneStepTargets,
        "Grid": market.GridSpec,
        "`by_product`": models.ProductModel,
    },
    "Models": {"Model": models.StatedModel, "`cev`": models.CevVol, "`stochastic_vol`": models.CirVol},
    "LMM volatilities": {"Volatility": lmm.AnyVol | lmm.LoadingsVol},
    "LMM correlations": {"Correlation keys": lmm.CorrelationForm, "Correlation": lmm.AnyCorrelation},
    "LMM smiles": {"Smile": lmm.AnySmile, "Mixture component": lmm.Component, "Coefficient process": lmm.Diffusion},
    "Markov-functional drivers": {"SABR keys": markov.SabrShape, "Driver": markov.AnyDriver},
    "Markov-functional marginals": {"Marginals": markov.AnyMarginals},
    "Risk and the nightly run": {
        "`run`": config.RunSpec,
        "`risk`": RiskSpec,
        "`hedge`": config.HedgeSpec,
        "`var`": config.VarSpec,
        "`events`": config.EventsSpec,
        "`compare`": config.CompareSpec,
        "`solve`": config.SolveSpec,
        "`warnings`": config.WarningsSpec,
        "Scenario": ScenarioSpec,
        "Shock keys": ShockSpec,
        "Twist": Twist,
    },
    "Exposure and XVA": {
        "`exposure`": exposure.ExposureSpec,
        "Counterparty": exposure.CounterpartySpec,
        "Netting set": exposure.NettingSetSpec,
        "Credit": exposure.CreditSpec,
        "`collateral`": exposure.CollateralSpec,
        "`funding`": exposure.FundingSpec,
    },
    "Model studies": {
        "`dynamics`": DynamicsSpec,
        "`estimate`": EstimateSpec,
        "`backtest`": BacktestSpec,
        "`validation`": ValidationSpec,
        "Accepted failure": Limitation,
    },
}

# A kind that narrows another comes first.
_KINDS: dict[str, tuple[Any, str]] = {
    "rate": (values.Rate, "`0.03`, `3%` or `300bp`, from -100% to 100%"),
    "number": (values.Number, "`0.5`, or with `%` or `bp`"),
    "amount": (values.Amount, "`1000000`, `1_000_000` or `1e6`"),
    "integer": (values.Count, "a whole number"),
    "period": (values.Period, "`18M`, `1Y6M` or `1.5` years, from a day to 100 years"),
    "time": (values.Time, "a period from 0 to 100 years, or on a dated market a date"),
    "date": (values.Date, "`2031-03-19`"),
    "currency": (Currency, "three letters, as in `EUR`"),
    "calendar": (market.CalendarName, ", ".join(f"`{name}`" for name in market.CALENDARS) + "; or joined, as `US+UK`"),
    "name": (values.Name, "any text"),
}
_PLAIN = {bool: "boolean", str: "text", Any: "value"}

_OPENING = """\
# Config keys

This page lists every key of a config. [Writing a config](config.md) explains how they fit together.
The page is generated from `lmmtool/spec/` by `python -m lmmtool.config.reference > docs/keys.md`, so edit it there.
`lmmtool schema` prints the same keys and meanings as a JSON Schema.

A key with a blank default is optional. A model parameter whose default is "fitted" is held if you give it a value.
A path alone may stand for any file. The limits here are those of each key alone: a model may have narrower ones for its
parameters, and [Batch and cluster use](batch.md#limits) has the limits on a whole run.
"""


def _tags(spec: type[Spec]) -> str:
    return ", ".join(f"`{tag}`" for tag in get_args(spec.model_fields["type"].annotation))


def _tables(chapter: str) -> Iterator[tuple[type[Spec], str]]:
    for heading, listed in CHAPTERS[chapter].items():
        for spec in get_args(listed) or [listed]:
            yield spec, f"{heading} {_tags(spec)}" if get_args(listed) else heading


HEADINGS = {spec: heading for chapter in CHAPTERS for spec, heading in _tables(chapter)}
# A `type` is one of a chapter's choices, so a key that takes it links to the chapter.
_CHOICES = {spec: chapter for chapter, parts in CHAPTERS.items() for each in parts.values() for spec in get_args(each)}


def _link(heading: str, text: str = "") -> str:
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{text or heading}](#{anchor})"


def _figure(value: float) -> str:
    return f"{int(value):,}" if value == int(value) and abs(value) < 1e10 else f"{value:g}"


def _limits(marks: list[Any]) -> str:
    """Of a value, or of the length of a list or a mapping."""
    owners = (getattr(getattr(mark, "func", None), "__self__", None) for mark in marks)
    if ranges := [owner for owner in owners if isinstance(owner, Range)]:
        return f" ({_figure(max(each.low for each in ranges))} to {_figure(min(each.high for each in ranges))})"
    rules = [rule for mark in marks if isinstance(mark, FieldInfo) for rule in mark.metadata]
    least, most = (max([0, *(getattr(rule, end, 0) for rule in rules)]) for end in ("min_length", "max_length"))
    if least > 1:
        return f" ({least})" if least == most else f" ({least} to {most:,})" if most else f" ({least} or more)"
    return f" (up to {most:,})" if most else ""


def _forms(annotation: Any) -> list[str]:
    """The ways in which a value may be written."""
    base, *marks = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
    for kind, (alias, _) in _KINDS.items():
        if all(mark in marks for mark in alias.__metadata__):
            return [kind + _limits([mark for mark in marks if mark not in alias.__metadata__])]
    origin, parts = get_origin(base), get_args(base)
    if origin in (Union, UnionType):
        return list(dict.fromkeys(form for part in parts if part is not NoneType for form in _forms(part)))
    if origin is Literal:
        return [f"`{choice}`" for choice in parts]
    if origin is list and any(getattr(mark, "func", None) is values.AS_LIST.func for mark in marks):
        return [*_forms(parts[0]), f"a list{_limits(marks)} of those"]
    if origin is list:
        return [f"list{_limits(marks)} of {_either(parts[0])}"]
    if origin is dict:
        return [f"mapping{_limits(marks)} of {_either(parts[0])} to {_either(parts[1])}"]
    if base in _PLAIN:
        return [_PLAIN[base] + _limits(marks)]
    if base in _CHOICES:
        return [_link(_CHOICES[base], HEADINGS[base].split()[0].lower())]
    return [_link(HEADINGS[base], HEADINGS[base].strip("`").lower())]


def _either(annotation: Any) -> str:
    *others, last = _forms(annotation)
    return f"{', '.join(others)} or {last}" if others else last


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return str(value).lower() if isinstance(value, bool | str) else f"{value:g}"


def _row(spec: type[Spec], key: str) -> str:
    field, annotation = spec.model_fields[key], get_type_hints(spec, include_extras=True)[key]
    meaning, _, stated = descriptions(spec)[key].partition(" Default: ")
    value, forms = field.get_default(call_default_factory=True), _forms(annotation)
    if field.is_required():
        default = "required"
    elif stated:
        default = stated.removesuffix(".")
    elif value is None:
        default = "fitted" if {*_forms(values.Free), *_forms(values.ReversionTable)} & {*forms} else ""
    else:
        default = "" if isinstance(value, Spec) or value in ([], {}) else f"`{_written(value)}`"
    return f"| `{key}` | {_either(annotation)} | {default} | {meaning} |"


def listed_keys(spec: type[Spec]) -> list[str]:
    """Those in the class's own table: all that no other table has for it, but for a `type` that its heading gives."""
    shared = {key for base in spec.__mro__[1:] if base in HEADINGS for key in base.model_fields}
    shared |= {"type"} if spec in _CHOICES else set()
    return [key for key in spec.model_fields if key not in shared or key in own_descriptions(spec)]


def _table(spec: type[Spec]) -> Iterator[str]:
    yield f"### {HEADINGS[spec]}"
    shared = [_link(heading) for base, heading in HEADINGS.items() if base in spec.__mro__[1:]]
    others = f"It also takes the keys under {', '.join(shared)}." if shared else ""
    if lines := list(filter(None, [summary(spec), others])):
        yield "\n".join(lines)
    if rows := [_row(spec, key) for key in listed_keys(spec)]:
        yield "\n".join(["| Key | Type | Default | Meaning |", "|---|---|---|---|", *rows])


def _blocks() -> Iterator[str]:
    yield _OPENING.rstrip()
    yield "\n".join(["| Type | Written as |", "|---|---|", *(f"| {k} | {text} |" for k, (_, text) in _KINDS.items())])
    yield "\n".join(f"- {_link(chapter)}" for chapter in CHAPTERS)
    for chapter in CHAPTERS:
        yield f"## {chapter}"
        if types := [_link(HEADINGS[spec], _tags(spec)) for spec, home in _CHOICES.items() if home == chapter]:
            yield f"The key `type` is required, and is one of {', '.join(types)}."
        for spec, _ in _tables(chapter):
            yield from _table(spec)


def page() -> str:
    return "\n\n".join(_blocks()) + "\n"


if __name__ == "__main__":
    print(page(), end="")
