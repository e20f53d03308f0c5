"""What the benchmarks share: their jobs, the clock, and a line of output."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.peers import ROOT, Market2015
from lmmtool.base.workers import Workers, working_on
from lmmtool.config.load import read_config
from lmmtool.pricing.job import Job
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_book

CONVERGED_MARKOV = 0.15807645  # 2,001 nodes; QuantLib tends to the same


def job(config: str | dict[str, Any], model: str = "", product: str = "", /, **overrides: Any) -> Job:
    """Overrides have __ for the dots of a key."""
    where = ROOT / "configs" / f"{config}.yaml" if isinstance(config, str) else config
    source = read_config(where, {key.replace("__", "."): value for key, value in overrides.items()})
    return jobs_of(load_book(source, None, [model] * bool(model), [product] * bool(product))).jobs[0]


def fresh(old: Job) -> Job:
    """Without the grids and surfaces that an earlier run has cached."""
    return replace(old, market=replace(old.market))


def flat_lmm(
    factors: int | str, paths: int = 65_536, forwards: int = 40, period: float = 0.5, trades: int = 1
) -> dict[str, Any]:
    """The model and Bermudan of benchmarks/market_models.cpp."""
    end = period * (forwards + 1)
    bermudan = {"type": "bermudan_swaption", "side": "payer", "start": period, "end": end, "notional": 10_000}
    volatility = {"type": "abcd", "a": -0.02, "b": 0.108, "c": 0.8, "d": 0.164}
    return {
        "version": 1,
        "market": {"curve": {"flat_forward": 0.04}},
        "tenor": {"period": period, "end": end},
        "models": {
            "lmm": {
                "type": "lmm",
                "volatility": volatility,
                "correlation": {"type": "exponential", "beta": 0.1},
                "factors": factors,
            }
        },
        "simulation": {"paths": paths, "training_paths": 32_768},
        "products": {f"b{n}": bermudan | {"strike": 0.04 + 0.001 * n} for n in range(trades)},
    }


def best(work: Callable[[], object], threads: int = 2, repeats: int = 5) -> float:
    """The least of several runs, after one that loads the kernels."""
    times = []
    with working_on(Workers(threads)), np.errstate(all="ignore"):
        for _ in range(repeats + 1):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return min(times[1:])


def quantlib_markov_once() -> tuple[float, float]:
    """Seconds and price, at the cheapest settings found that reach 1e-5."""
    start = time.perf_counter()
    price = Market2015().markov_functional(64, 7.0, 16, 160)
    return time.perf_counter() - start, price


@cache
def quantlib_markov() -> tuple[float, float]:
    """The best of three. Several targets are stated in this time."""
    return min(quantlib_markov_once() for _ in range(3))


def report(what: str, figures: str, met: bool | None = None) -> None:
    print(f"{what:<46}{figures}{'' if met is None else '  [met]' if met else '  [MISSED]'}", flush=True)
