"""The engines against each other and against what must hold in any model: bounds, parity and martingales."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lmmtool.analytics.validation.subject import Finding, Subject
from lmmtool.base import notes
from lmmtool.base.units import label, money, percent
from lmmtool.engines.deal import Call, Deal
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.exercise import weighted
from lmmtool.engines.monte_carlo.self_check import CheckRow
from lmmtool.engines.monte_carlo.upper_bound import duality_gap
from lmmtool.models import registry
from lmmtool.pricing.checks.calibration import BondCheck
from lmmtool.pricing.decisions import value_of, with_only
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.valuation import Price, Valuation

_AWAY = 0.005  # of the parity's strike from the forward
_EUROPEANS = 3
# More standard errors, for a limit that is nearly all noise. From 16 scrambles, 5.5 are as rare as a normal's four.
_STUDENT = 1.5
# Unless the config gives them. The nested simulation costs more than all the other tests of a lattice.
_BESIDE_LATTICE = {"outer_paths": 256, "inner_paths": 64}


def other_engines(subject: Subject) -> Iterator[Finding]:
    job = subject.job
    offered = {n: registry.methods(job.spec, job.trades[n].on_curves) for n in subject.options}
    for method in ("lattice", "monte_carlo", "analytic"):
        which = [n for n, methods in offered.items() if method in methods and method != job.methods[n]]
        for n, price in zip(which, subject.with_method(method).values(which)):
            own, criterion = subject.prices[n].value, "the two prices are within the tolerance"
            terms = own.mean - price.mean, math.hypot(own.noise, price.noise), subject.tolerance(n)
            detail = f"{money(own.mean)} and {money(price.mean)}"
            yield subject.within(n, "engines", f"{job.methods[n]} less {method}", criterion, *terms, detail)
    for n in (n for n, methods in offered.items() if len(methods) < 2):
        yield subject.inapplicable(n, "engines", "", f"only {job.methods[n]} prices it under this model")


def _upper_bound(subject: Subject, n: int) -> Finding:
    """On the simulation, even where a lattice gives the price. That must then lie between the two bounds."""
    simulated, own = subject.with_method("monte_carlo"), subject.prices[n]
    price = own if own.paths else simulated.prices([n])[0]
    deal, (share, policy) = simulated.deal(n), weighted(price.policies)[0]
    settings = subject.job.simulation
    if not own.paths:
        settings = settings.changed(
            **{key: n for key, n in _BESIDE_LATTICE.items() if key not in settings.model_fields_set}
        )
    gap = Estimate(share * duality_gap(required(simulated.model.paths), deal, policy, settings))
    ends = sorted([price.value.mean, price.value.mean + deal.position * gap.mean])
    detail = f"from {money(ends[0])} to {money(ends[1])}"
    if own.paths:
        criterion, limit = (
            "the two bounds are within the gap's tolerance",
            subject.tolerance(n, subject.spec.gap_tolerance),
        )
        return subject.within(n, "bounds", "duality gap", criterion, gap.mean, gap.noise, limit, detail)
    beyond = own.value.mean - min(max(own.value.mean, ends[0]), ends[1])
    criterion, noise = (
        "the lattice's price lies between the simulation's bounds",
        math.hypot(price.value.noise, gap.noise),
    )
    return subject.within(n, "bounds", "beyond the bounds", criterion, beyond, noise, subject.tolerance(n), detail)


def _dearest_european(subject: Subject, n: int) -> Finding:
    deal, price = subject.valuation.deal(n), subject.prices[n].value
    dates = np.unique(np.linspace(0, len(required(deal.call).dates) - 1, _EUROPEANS + 1)[:-1].round()).astype(int)
    europeans = [value_of(subject.valuation, n, with_only(deal, [k])) for k in dates.tolist()]
    dearest = max(europeans, key=lambda each: deal.position * each.mean)
    shortfall, noise = max(deal.position * (dearest.mean - price.mean), 0.0), math.hypot(price.noise, dearest.noise)
    criterion, detail = "to its holder it is worth no less than with one exercise", f"with one: {money(dearest.mean)}"
    return subject.within(
        n, "bounds", "shortfall to a European", criterion, shortfall, noise, subject.tolerance(n), detail
    )


def bounds(subject: Subject) -> Iterator[Finding]:
    deals = {n: subject.valuation.deal(n) for n in subject.options if subject.job.methods[n] != "analytic"}
    if not (callables := [n for n, deal in deals.items() if deal.needs_policy]):
        yield subject.inapplicable(None, "bounds", "", "no trade needs an exercise rule")
    for n in callables:
        if deals[n].is_game:
            yield subject.inapplicable(n, "bounds", "", "both parties have a right, so no rule gives a bound")
            continue
        yield _upper_bound(subject, n)
        yield _dearest_european(subject, n)


def _test_swap(subject: Subject) -> tuple[Deal, Deal, float, str]:
    """The payer and the receiver swaption from the middle of the grid to its end, and the value of their swap."""
    grid = subject.valuation.grid
    option = (options := grid.coterminals()).take([len(options) // 2])
    weights = option.floating - (strike := float(option.forward[0]) + _AWAY) * option.fixed
    calls = (Call((int(option.first[0]),), sign * weights, (0,), (False,), (1.0,)) for sign in (1, -1))
    payer, receiver = (Deal(0 * grid.discounts, grid.periods, call=call) for call in calls)
    return payer, receiver, float(weights[0] @ grid.discounts), f"{option.label(0)} at {percent(strike)}"


def _priced(valuation: Valuation, deal: Deal, checked: bool = False) -> Price:
    with notes.collect():  # a miss is a finding here
        return valuation.with_deal(0, deal).prices([0], checked)[0]


def parity(subject: Subject) -> Iterator[Finding]:
    payer, receiver, swap, name = _test_swap(subject)
    for method in registry.methods(subject.job.spec, payer):
        valuation = subject.with_method(method)
        gap = _priced(valuation, payer).value - _priced(valuation, receiver).value - Estimate.exact(swap)
        limit = subject.spec.notional_tolerance + _STUDENT * gap.noise
        criterion = "per unit of notional, a payer less a receiver is their swap"
        yield subject.within(None, "parity", method, criterion, gap.mean, gap.noise, limit, name)


def _worst(subject: Subject, what: str, criterion: str, rows: Sequence[CheckRow | BondCheck]) -> Finding:
    worst = max(rows, key=lambda row: abs(row.value - row.expected) / row.allowed)
    detail = f"{sum(row.passed for row in rows)} of {len(rows)} hold; the worst is at {label(worst.expiry)}"
    found = subject.within(
        None, "martingale", what, criterion, worst.value - worst.expected, 0.0, worst.allowed, detail
    )
    return found._replace(std_error=getattr(worst, "std_error", None))


def martingales(subject: Subject) -> Iterator[Finding]:
    if on_lattice := subject.fit_report.bonds:
        yield _worst(subject, "bonds on the lattice", "each is the curve's, to the lattice's rounding", on_lattice)
    simulated = subject.with_method("monte_carlo", subject.job.simulation.changed(long_jumps=False))
    rows = _priced(simulated, _test_swap(subject)[0], checked=True).self_checks
    criterion = "each deflated bond's mean is the curve's, to noise and 1 bp of yield"
    yield _worst(subject, "bonds on the paths", criterion, [row for row in rows if row.strike is None])
    if options := [row for row in rows if row.strike is not None]:
        yield _worst(
            subject, "options on the paths", "each has its calibrated value, to noise and bias_tolerance", options
        )
