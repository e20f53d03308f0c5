"""Running one job, here or on a cluster's worker, into rows of the result tables.

A row's `_replicates` are its values on independent scrambles. They let sums across rows have honest standard errors.
"""

import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.notes import Notes
from lmmtool.engines.analytic import implied_vol
from lmmtool.market.factors import Factor, curve_factors, outright, vol_factors
from lmmtool.numerics.arrays import Array, standard_error
from lmmtool.products.bonds import accrued_interest
from lmmtool.risk.curvature import curvatures, gammas
from lmmtool.risk.refits import check_exercise, check_total
from lmmtool.risk.sensitivities import Sensitivity, fast_method, move_of, sensitivities
from lmmtool.risk.valuation import Job, Price, Valuation
from lmmtool.study.caveats import (
    warn_of_fit,
    warn_of_loose_sum,
    warn_of_noise,
    warn_of_strained_smiles,
    warn_of_wide_gamma,
)
from lmmtool.study.cross_checks import CrossChecks
from lmmtool.study.fit_tables import fit_tables, frozen_spec
from lmmtool.study.market_tables import Rows

# Besides the commands: a price and its fit's misses alone; and vegas and deltas, with the second derivatives along
# the job's directions.
REPRICE, GREEKS = "reprice", "greeks"


@dataclass(frozen=True)
class Task:
    job: Job
    command: str
    profile: bool | None = None  # for `compare`


@dataclass
class JobResult:
    tables: dict[str, Rows] = field(default_factory=lambda: defaultdict(list))
    notes: Notes = field(default_factory=Notes)
    frozen: dict[str, Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    error: InputError | None = None


def estimate(column: str, replicates: Array) -> dict[str, Any]:
    if len(replicates) == 1:
        return {column: replicates.item(), "std_error": None, "_replicates": replicates}
    return {column: float(replicates.mean()), "std_error": float(standard_error(replicates)), "_replicates": replicates}


def _vega_place(bucket: Factor) -> dict[str, Any]:
    place = {"instrument": bucket.instrument, "expiry": bucket.expiry, "tenor": bucket.tenor, "factor": bucket.name}
    strikes = {"strike": None, "strike_offset": None}
    if quote := bucket.quote:
        return place | strikes | {"strike_offset" if quote.relative else "strike": quote.strike, "_factor": bucket}
    return place | strikes | {"_factor": bucket}


def run_task(task: Task) -> JobResult:
    result = JobResult()
    with notes.collect() as result.notes:
        try:
            (run := _Run(task, result)).all()
            warn_of_strained_smiles(run.valuation)
        except InputError as error:
            result.error = error
    return result


class _Run:
    def __init__(self, task: Task, result: JobResult) -> None:
        self.task, self.job, self.result = task, task.job, result
        self.valuation = Valuation(task.job)
        self.clock = time.perf_counter()

    def lap(self, step: str) -> None:
        self.result.seconds[step], self.clock = time.perf_counter() - self.clock, time.perf_counter()

    def add(self, table: str, n: int, row: dict[str, Any]) -> None:
        self.result.tables[table].append({"model": self.job.name, "product": self.job.trades[n].name} | row)

    def all(self) -> None:
        command, job = self.task.command, self.job
        shared = {"model": job.name, "products": listing(trade.name for trade in job.trades) or None}
        for table, rows in fit_tables(self.valuation, in_full=command != REPRICE).items():
            for row in rows:
                row.update(shared)
            self.result.tables[table] = rows
        self.result.frozen = frozen_spec(self.valuation)
        self.lap("calibrate")
        if command == "calibrate":
            return
        which = range(len(job.trades))
        prices = dict(zip(which, self.valuation.prices(which, checked=True)))
        for check in self.valuation.checks:
            self.result.tables["checks"].append(
                shared | {"engine": "monte_carlo"} | asdict(check) | {"passed": check.passed}
            )
        if command == REPRICE:
            for n, price in prices.items():
                self.add("prices", n, self.priced(n, price) | {"_lead": self.valuation.expiry_lead(n)})
            return
        self.cross_checks = CrossChecks(self.valuation)
        for n, price in prices.items():
            self.price(n, price)
        self.lap("price")
        if command == "compare":
            profile = self.task.profile
            fast = [n for n in prices if (fast_method(self.valuation, n) != "bump" if profile is None else profile)]
            self.vegas({n: prices[n] for n in fast}, True)
            self.vegas({n: prices[n] for n in prices if n not in fast}, False)
        vegas = self.vegas(prices, True) if command in ("vega", "hedge", GREEKS) else {}
        deltas = self.deltas(prices) if command in ("delta", "hedge", GREEKS) else {}
        for n in prices if command == "hedge" else ():
            self.hedge(n, vegas[n], deltas[n][:-1].mean(axis=1))
        for n, gamma in (gammas(self.valuation, prices) if command == "delta" else {}).items():
            self.add("gamma", n, estimate("gamma", gamma.replicates) | {"bump_bp": gamma.bump_bp})
            with notes.prefixed(notes.product(job.trades[n].name)):
                warn_of_wide_gamma(self.valuation, n, gamma.bump_bp)
                check_exercise(prices[n], deltas[n][-1], gamma)
        for n, matrix in (curvatures(self.valuation, prices, job.directions) if job.directions else {}).items():
            self.result.tables["prices"][n]["_curvature"] = matrix
        self.lap("risk")

    def priced(self, n: int, price: Price) -> dict[str, Any]:
        """`_corrections` are those of the calibration, where their noise would show in no standard error."""
        is_hidden = self.job.methods[n] == "analytic" and not self.valuation.deal(n).is_linear
        corrections = self.valuation.fit.corrections if is_hidden else None
        return estimate("price", price.replicates) | {"_corrections": corrections}

    def price(self, n: int, price: Price) -> None:
        valuation, job = self.valuation, self.job
        deal, contract, value = valuation.deal(n), job.trades[n].contract, float(price.replicates.mean())
        with notes.prefixed(notes.product(job.trades[n].name)):
            warn_of_fit(valuation, n)
            checked = self.cross_checks.of(n, price)
        row: dict[str, Any] = (
            {"method": job.methods[n]} | self.priced(n, price) | dict.fromkeys(("upper_bound", "upper_bound_std_error"))
        )
        if job.simulation.upper_bound and price.policy is not None:
            from lmmtool.engines.monte_carlo.upper_bound import duality_gap

            gap = estimate("gap", duality_gap(valuation.model, deal, price.policy, job.simulation))
            row |= {
                "upper_bound": value + deal.position * gap["gap"],
                "upper_bound_std_error": np.hypot(row["std_error"], gap["std_error"]),
            }
        vol = implied_vol(deal, value, valuation.market, valuation.grid)
        accrued = accrued_interest(contract, job.market) if job.trades[n].product.type == "callable_bond" else None
        row |= {"_lead": valuation.expiry_lead(n)} if self.task.command == "theta" else {}
        row |= {"accrued": accrued, "clean_price": None if accrued is None else value - accrued}
        self.add("prices", n, row | checked | {"implied_vol": vol, "atm_strike": contract.atm, "paths": price.paths})
        if contract.right and price.exercise_probabilities is not None:
            timeline = job.market.timeline
            found = dict(zip(contract.right.useful, price.exercise_probabilities.tolist()))
            for own in contract.right.exercises:
                day = timeline.calendar and timeline.label(own.day)
                self.add("exercise", n, {"time": own.day, "date": day, "probability": found.get(own, 0.0)})

    def checked(
        self, prices: dict[int, Price], buckets: list[Factor], factors: list[Factor], greek: str
    ) -> dict[int, Sensitivity]:
        """To each bucket, and last to a parallel move of the factors."""
        moves = [move_of(self.valuation, own) for own in (*([bucket] for bucket in buckets), outright(factors))]
        if greek == "vega" and moves[-1].apply is None and not all(self.valuation.deal(n).is_linear for n in prices):
            notes.warn(
                "no_vega",
                "it is not calibrated to any vol quote, so its vega is zero.",
                "To have one, add `calibrate` to the model.",
            )
        found = sensitivities(self.valuation, prices, moves, greek.title())
        check_total(self.valuation, prices, moves[-1], found, greek)
        parts = [k for k, bucket in enumerate(buckets) if outright([bucket])]
        for n, own in found.items():
            with notes.prefixed(notes.product(self.job.trades[n].name)):
                warn_of_noise(own.replicates, greek)
                if parts:
                    warn_of_loose_sum(own.replicates[parts], own.replicates[-1], prices[n].replicates.mean(), greek)
        return found

    def vegas(self, prices: dict[int, Price], by_bucket: bool) -> dict[int, Array]:
        if not prices:
            return {}
        factors = vol_factors(self.job.market, self.job.risk.by_strike)
        buckets = factors if by_bucket else []
        found = self.checked(prices, buckets, factors, "vega")
        for n, own in found.items():
            by_expiry: dict[tuple[str, float | None], Array] = {}
            shared = {"model": self.job.name, "product": self.job.trades[n].name, "method": own.method}
            rows = zip(map(_vega_place, buckets), own.replicates)
            self.result.tables["vega"] += [place | shared | estimate("vega", part) for place, part in rows]
            for bucket, replicates in zip(buckets, own.replicates):
                if bucket.quote is None:
                    key = bucket.instrument, bucket.expiry
                    by_expiry[key] = by_expiry[key] + replicates if key in by_expiry else replicates
            blank = dict.fromkeys(("expiry", "tenor", "strike", "strike_offset", "factor"))
            self.add(
                "vega",
                n,
                {"instrument": "total"} | blank | estimate("vega", own.replicates[-1]) | {"method": own.method},
            )
            for (instrument, expiry), replicates in by_expiry.items():
                self.add(
                    "vega_by_expiry", n, {"instrument": instrument, "expiry": expiry} | estimate("vega", replicates)
                )
        return {n: own.replicates[: len(outright(buckets))].mean(axis=1) for n, own in found.items()}

    def deltas(self, prices: dict[int, Price]) -> dict[int, Array]:
        """[bucket, replicate], and the total last."""
        factors = curve_factors(self.job.market)
        found = self.checked(prices, factors, factors, "delta")
        keys = ("curve", "instrument", "tenor", "label")
        places = [{key: getattr(f, key) for key in keys} | {"factor": f.name, "_factor": f} for f in factors]
        places.append(dict.fromkeys((*keys, "factor")) | {"instrument": "total"})
        for n, own in found.items():
            for place, replicates in zip(places, own.replicates):
                self.add("delta", n, place | estimate("delta", replicates) | {"method": own.method})
        return {n: own.replicates for n, own in found.items()}

    def hedge(self, n: int, vega: Array, delta: Array) -> None:
        from lmmtool.risk.hedging import hedge

        with notes.prefixed(notes.product(self.job.trades[n].name)):
            hedges = hedge(self.valuation, n, vol_factors(self.job.market), vega, delta)
        for instrument in hedges.instruments:
            self.add("hedge", n, instrument._asdict())
        for risk, before, after in (("vega", vega, hedges.vega_left), ("delta", delta, hedges.delta_left)):
            sizes = {"before": np.abs(before).sum(), "after": np.abs(after).sum()}
            self.add(
                "hedge_residuals", n, {"risk": risk} | sizes | {"net_before": before.sum(), "net_after": after.sum()}
            )
