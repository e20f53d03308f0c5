"""Calls inside one process, without the self-checks and the tables. They show where time goes, and are no headline."""

import pickle
from collections.abc import Callable
from functools import partial

import cloudpickle
import numpy as np

from benchmarks.commands import command
from benchmarks.peers import Market2015, market_models
from benchmarks.timing import CONVERGED_MARKOV, best, flat_lmm, fresh, job, quantlib_markov, report
from lmmtool.app.cluster import connected
from lmmtool.base.workers import current_workers
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.paths import PRICING, Sample
from lmmtool.engines.monte_carlo.pricing import plan_deals
from lmmtool.numerics import sabr_ladder, smile
from lmmtool.pricing.estimates import Estimate
from lmmtool.pricing.evaluate import evaluate
from lmmtool.pricing.job import Job, Measures
from lmmtool.pricing.valuation import Valuation
from lmmtool.spec.settings import SimulationSpec

_HULL_WHITE = {"type": "quasi_gaussian", "mean_reversion": 0.05, "skew": 0, "calibrate": {"to": ["coterminals"]}}


def _price(own: Job) -> Estimate:
    return Valuation(fresh(own)).values(range(len(own.trades)))[0]


def _generate(valuation: Valuation, settings: SimulationSpec) -> None:
    model = required(valuation.model.paths)
    paths, sample = model.paths(plan_deals(model, [])[0], settings), Sample.of(settings.paths, 1, PRICING)
    list(current_workers().map_blocks(lambda block: paths.run(sample.tiles(block), single=True), sample.blocks(1)))


def _race(what: str, ours: Callable[[], object], theirs: float | None, target: float, note: str = "") -> None:
    one, two = (best(ours, threads) for threads in (1, 2))
    figures = f"1 core {one:.4f} s, 2 cores {two:.4f} s; "
    if theirs is None:
        report(what, figures + "no peer (it needs g++ and libquantlib0-dev)")
    else:
        ratios = f"QuantLib {theirs:.2f} s: {theirs / one:.1f}x and {theirs / two:.1f}x, target {target:g}x{note}"
        report(what, figures + ratios, theirs / two >= target)


def simulation() -> None:
    for factors, target in ((3, 12), (40, 6)):
        own, peers = job(flat_lmm(factors)), [market_models("paths", factors, 65_536) for _ in range(2)]
        seconds = min((peer[0] for peer in peers if peer), default=None)
        _race(
            f"Paths, 40 forwards, {factors} factors",
            partial(_generate, Valuation(own), own.simulation),
            seconds,
            target,
        )
    own, peer = job(flat_lmm(3)), market_models("bermudan", 3, 65_536, 32_767)
    note = f"; lower bounds {_price(own).mean:.1f} and {peer[1]:.1f} bp" if peer else ""
    _race("Bermudan: training, regression, pricing", partial(_price, own), peer[0] if peer else None, 12, note)


def lattices() -> None:
    own, (seconds, theirs) = job("bermudan_2015", "mr5", "k3"), quantlib_markov()
    errors = [abs(price / CONVERGED_MARKOV - 1) for price in (_price(own).mean / 1e8, theirs)]
    _race(
        "Markov-functional Bermudan, calibrated",
        partial(_price, own),
        seconds,
        200,
        f"; errors {errors[0]:.0e} and {errors[1]:.0e}",
    )
    own = job("bermudan_2015", "mr5", "k3", models__mr5=_HULL_WHITE)
    converged = _price(job("bermudan_2015", "mr5", "k3", models__mr5=_HULL_WHITE | {"refinement": 8})).mean
    prices: list[float] = []
    seconds = best(lambda: prices.append(1e8 * Market2015().gsr(128)), repeats=1)
    errors = [abs(price / converged - 1) for price in (_price(own).mean, prices[0])]
    _race(
        "Hull-White Bermudan, calibrated",
        partial(_price, own),
        seconds,
        50,
        f"; errors {errors[0]:.0e} and {errors[1]:.0e}",
    )


def _against_markov(what: str, seconds: float, most: float, note: str = "") -> None:
    ratio = seconds / quantlib_markov()[0]
    report(
        what, f"{seconds:.2f} s: {ratio:.2f} of QuantLib's MarkovFunctional price, target {most:g}{note}", ratio <= most
    )


def risk() -> None:
    def all_risks(own: Job, with_deltas: bool) -> None:
        evaluate(fresh(own), Measures(vega="buckets", delta=with_deltas, gamma=with_deltas))

    _against_markov(
        "465 vegas, one-step covariance", best(partial(all_risks, job("bermudan_2015", "one_step", "k3"), False)), 0.25
    )
    own = job("bermudan_2015", "lmm3", "k3")
    price, risks = best(partial(_price, own)), best(partial(all_risks, own, True), repeats=3)
    report(
        "LMM Bermudan: vega, delta and gamma",
        f"{risks:.2f} s: {risks / price:.1f} prices, target 8",
        risks <= 8 * price,
    )


def _calibrate(own: Job) -> Valuation:
    smile._fit.cache_clear()
    sabr_ladder.ladder.cache_clear()
    valuation = Valuation(fresh(own))
    assert valuation.measured
    return valuation


def calibration() -> None:
    for name in ("piecewise", "abcd"):
        own = job("swaption_matrix_2015", name)
        valuation = _calibrate(own)
        target = valuation.fit.targets[0]
        rms = 100 * np.sqrt(np.mean((target.implied(valuation.measured[0].values) - target.vols) ** 2))
        seconds = best(partial(_calibrate, own), repeats=2)
        if name == "piecewise":
            _against_markov("465 swaptions, piecewise", seconds, 1, f"; RMS {rms:.3f} points")
        else:
            report("465 swaptions, abcd", f"{seconds:.2f} s; RMS {rms:.3f} points")
    for name in ("local_vol", "random_field", "mixture", "stochastic_abcd", "multi_cir", "sabr"):
        _against_markov(
            f"2015 caplet smiles, {name}", best(partial(_calibrate, job("smiles_2015", name)), repeats=1), 5
        )
    for name, scenario in (("sv1", "I"), ("sv3", "III")):
        flags = ["--model", name, "--product", "k3", "--no-report", "--set", f"models.{name}.driver.drift_fit=lattice"]
        seconds, megabytes, *_ = command("price", "guo_comparison", 2, flags, repeats=2)
        _against_markov(f"SABR driver {scenario}, the whole command", seconds, 5, f"; {megabytes:.0f} MB, target 500")


def smile_steps() -> None:
    settings = SimulationSpec(paths=16_384, steps_per_period=2)
    plain = {
        "type": "lmm",
        "volatility": {"type": "constant", "sigma": 0.2},
        "correlation": {"type": "exponential", "beta": 0.1},
    }
    for name, factors in (
        ("local_vol", 3),
        ("mixture", 3),
        ("random_field", 3),
        ("sabr", 1),
        ("stochastic_abcd", "full"),
        ("multi_cir", "full"),
    ):
        smiling = Valuation(job("smiles_2015", name, **{f"models__{name}__factors": factors}))
        base = Valuation(job("smiles_2015", name, **{f"models__{name}": plain | {"factors": factors}}))
        ratio = best(partial(_generate, smiling, settings), 1, 3) / best(partial(_generate, base, settings), 1, 3)
        report(f"A step of {name}, {factors} factors", f"{ratio:.1f} plain steps, target 4", ratio <= 4)


def variance() -> None:
    times = {}
    for controls in (False, True):
        jobs = [job(flat_lmm(3), simulation__control_variates=controls, simulation__seed=seed) for seed in range(8)]
        error = np.sqrt(np.mean([_price(own).noise ** 2 for own in jobs]))
        seconds = best(partial(_price, jobs[0]))
        times[controls] = seconds * (error / 0.1) ** 2
        what = f"Bermudan {'with' if controls else 'without'} control variates"
        report(what, f"{error:.3f} bp in {seconds:.3f} s, so 0.1 bp in about {times[controls]:.2f} s")
    report("Gain from control variates", f"{times[False] / times[True]:.1f}x")


def scaling() -> None:
    base = best(partial(_price, job(flat_lmm(3))))
    for what, config in (
        ("paths", flat_lmm(3, 655_360)),
        ("trades", flat_lmm(3, trades=10)),
        ("forwards, quarterly", flat_lmm(3, forwards=399, period=0.25)),
    ):
        config["simulation"]["training_paths"] = 32_768
        report(
            f"Ten times the {what}",
            f"{best(partial(_price, job(config)), repeats=1) / base:.1f} times the {base:.2f} s",
        )
    report(
        "120 quarterly forwards",
        f"{best(partial(_price, job(flat_lmm(3, forwards=120, period=0.25))), repeats=1) / base:.1f} times",
    )
    for paths in (65_536, 10_027_008):
        seconds, megabytes, *_ = command("price", flat_lmm(3, paths), 2)
        report(
            f"{paths:,} paths, the whole command", f"{seconds:.1f} s, {megabytes:.0f} MB, target 500", megabytes < 500
        )


def transfer() -> None:
    for name in ("hull_white", "lmm"):
        task = job("sofr", name)
        seconds = best(partial(evaluate, task, Measures()), 1, 3)
        sizes = [len(cloudpickle.dumps(part)) / 1e3 for part in (task, evaluate(task, Measures()))]
        packing = best(lambda task=task: pickle.loads(cloudpickle.dumps(task)))  # type: ignore[misc]
        report(
            f"One 10Y SOFR Bermudan, {name}",
            f"{seconds:.3f} s on a core; {sizes[0]:.0f} kB out, {sizes[1]:.0f} kB back, {packing:.3f} s to pack",
        )
    trade = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 10}
    book = {f"t{n}": trade | {"strike": 0.03 + n * 1e-4} for n in range(200)}
    seconds = best(partial(job, "sofr", "hull_white", products=book), 1, 2)
    report("Setting up a trade on the client", f"{seconds / len(book):.4f} s")
    with connected("local", 2) as workers:
        report(
            "Dask's cost of an empty task",
            f"{best(lambda: list(workers.map_jobs(abs, range(200))), repeats=2) / 200:.4f} s",
        )


SECTIONS = {f.__name__: f for f in (simulation, lattices, risk, calibration, smile_steps, variance, scaling, transfer)}
