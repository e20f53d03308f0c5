"""`solve`: the term, vol shift or model parameter at which a trade has a given price."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from lmmtool.base import notes
from lmmtool.base.errors import InputError, nearest
from lmmtool.base.units import percent
from lmmtool.config.load import read_product
from lmmtool.market.grid import KINDS
from lmmtool.market.shocks import Shock, shocked
from lmmtool.pricing.book import Book
from lmmtool.pricing.desk import Desk, in_market
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.job import Measures
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.runner import value_book
from lmmtool.pricing.valuation import Valuation
from lmmtool.products.bond_quotes import settlement
from lmmtool.spec.bonds import BondTerms
from lmmtool.spec.values import Spec

_KEY = ("solve", "unknown")
_TRIALS = 30  # to find a bracket
_PRECISION = {False: 1e-9, True: 1e-4}  # of the first step; a simulation's exercise rule is not smooth below that


class Solved(NamedTuple):
    model: str
    product: str
    unknown: str
    value: float
    std_error: float | None
    price: float


class _Unknown(NamedTuple):
    start: float
    step: float
    book_at: Callable[[float], Book]


def _holder(spec: Any, key: str) -> Spec | None:
    """The part of a spec that has this dotted key."""
    *path, last = key.split(".")
    part = reduce(lambda node, name: getattr(node, name, None), path, spec)
    return part if isinstance(part, Spec) and last in type(part).model_fields else None


def _start(holder: Spec, key: str, otherwise: float) -> float:
    value = getattr(holder, key.rpartition(".")[2])
    if isinstance(value, list):
        raise InputError(f"its {key} is a list, and one number is solved for. Give it one value.", _KEY)
    return value if isinstance(value, float) else otherwise


def _with(data: dict[str, Any], key: str, value: float) -> dict[str, Any]:
    first, _, rest = key.partition(".")
    return data | {first: _with(data[first], rest, value) if rest else value}


def _unknown(key: str, book: Book, model: str, name: str) -> _Unknown:
    product, spec, market = book.products[name], book.config.models[model], book.market
    products, models = {name: product}, {model: spec}
    if key == "vols":
        points = {market.vol_type(kind).point * (5 if market.vol_type(kind).normal else 1) for kind in KINDS}
        if len(points) > 1:
            raise InputError(
                "some vols are normal and some lognormal, so no one shift suits them. Keep one type.", _KEY
            )
        return _Unknown(0.0, points.pop(), lambda x: book.varied(shocked(market, Shock(vols=x)), products, models))
    if holder := _holder(product, key):
        start = _start(holder, key, book.contracts[name].atm or 0.03)
        step = 0.05 * abs(start) if abs(start) > 0.3 else 0.0025
        return _Unknown(
            start, step, lambda x: book.varied(None, {name: read_product(_with(product.plain(), key, x))}, models)
        )
    if holder := _holder(spec, key):
        start = _start(holder, key, 0.02)

        def book_at(x: float) -> Book:
            changed = book.source.overridden({f"models.{model}.{key}": x}).config.models[model]
            return book.varied(None, products, {model: changed})

        return _Unknown(start, 0.2 * abs(start) or 0.005, book_at)
    parts = [
        ("", product),
        ("", spec),
        *((f"{k}.", v) for owner in (product, spec) for k, v in owner if isinstance(v, Spec)),
    ]
    known = ["vols", *(prefix + field for prefix, part in parts for field in type(part).model_fields)]
    raise InputError(f"neither '{name}' nor the model '{model}' has the key '{key}'. {nearest(key, known)}", _KEY)


def _bracket(gap: Callable[[float], float], unknown: _Unknown) -> tuple[float, float] | None:
    """Secant steps, a little too long so as to cross. One that leads out of the key's range is halved."""
    here, step = unknown.start, unknown.step
    before = gap(here)
    for trial in range(_TRIALS):
        try:
            after = gap(here + step)
        except InputError:
            step /= 2 if trial else -1
            continue
        if before * after <= 0:
            return here, here + step
        reach = 1.2 * after / (before - after) if after != before else 4.0
        here, before, step = here + step, after, step * float(np.clip(reach, -4, 4))
    return None


def _target(book: Book, name: str) -> tuple[float | None, float | None]:
    """The price, or the clean price. A trade's own comes before the config's."""
    terms, how = book.products[name], book.config.solve
    clean = terms.clean_price if isinstance(terms, BondTerms) else None
    if terms.price is not None and clean is not None:
        raise InputError(f"'{name}' has two prices to reach. Keep its price or its clean_price.", ("solve",))
    if terms.price is not None or clean is not None:
        return terms.price, clean
    if how.clean_price is not None and not isinstance(terms, BondTerms):
        raise InputError(f"'{name}' is no bond. Give price, or choose the bonds.", ("solve", "clean_price"))
    return how.price, how.clean_price


def _solved(book: Book, model: str, name: str, unknown: _Unknown) -> Solved | None:
    how, (price, clean_price) = book.config.solve, _target(book, name)
    assert how.unknown is not None

    @cache
    def gaps(x: float) -> Estimate:
        with notes.collect() as made:
            varied = unknown.book_at(x)
            if not (jobs := jobs_of(varied).jobs):
                raise InputError(next(iter(made.rejections)).reason)
            terms, wanted = varied.products[name], price or 0.0
            if clean_price is not None and isinstance(terms, BondTerms):
                wanted = settlement(varied.contracts[name], terms, varied.market).price(clean_price)
            return Valuation(jobs[0]).values([0])[0] - Estimate.exact(wanted)

    def gap(x: float) -> float:
        return gaps(x).mean

    if (ends := _bracket(gap, unknown)) is None:
        notes.miss(f"no {how.unknown} near {percent(unknown.start)} gives '{name}' that price under '{model}'.")
        return None
    is_simulated = gaps(ends[0]).std_error is not None
    value = float(brentq(gap, *ends, xtol=_PRECISION[is_simulated] * unknown.step))
    # Priced once more in full, for the warnings and the checks that belong to this value.
    priced = value_book(unknown.book_at(value), Measures()).trades.get((model, name))
    slope = abs((gap(ends[1]) - gap(ends[0])) / (ends[1] - ends[0]))
    error = gaps(value).noise
    if abs(gap(value)) > error + 1e-4 * slope * unknown.step:
        notes.miss(f"the price of '{name}' jumps past the one wanted, at a {how.unknown} of {percent(value)}.")
    return (
        Solved(model, name, how.unknown, value, error / slope if error else None, priced.price.mean) if priced else None
    )


def solve(desk: Desk) -> list[Solved]:
    how = desk.config.solve
    if how.unknown is None:
        raise InputError("nothing says what to solve for. Add --for strike, say, or solve: {unknown: strike}.")
    if how.price is not None and how.clean_price is not None:
        raise InputError("there are two prices to reach. Keep price or clean_price.", ("solve",))
    jobs = [job for each in desk.each(jobs_of, desk.traded).values() for job in each.jobs]
    has_prices = any(each.price is not None or getattr(each, "clean_price", None) for each in desk.products.values())
    unknowns, faults = {}, {}
    for model, name in desk.in_order({(job.model, trade.name): None for job in jobs for trade in job.trades}):
        try:
            if _target(desk.book_of(name), name) == (None, None) and has_prices:
                cause = f"'{name}' has no price, and other trades have"
                raise InputError(f"{cause}. Give it one, or set solve.price.", ("solve",))
            unknowns[model, name] = _unknown(how.unknown, desk.book_of(name), model, name)
        except InputError as error:
            faults[name] = error
    if faults and not unknowns:
        raise next(iter(faults.values()))
    for name, fault in faults.items():
        with notes.prefixed(notes.product(name)):
            notes.warn("not_solved", f"it is left out: {fault}", "To choose the trades, use --product.")
    solved = []
    for model, name in notes.progress(unknowns, "Solving", len(unknowns)):
        with in_market(desk.config, desk.currencies[name]):
            solved.append(_solved(desk.book_of(name), model, name, unknowns[model, name]))
    return list(filter(None, solved))
