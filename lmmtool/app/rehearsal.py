"""Calls the simulation's kernels on a toy Bermudan, so that they are compiled into the cache: see cli/first_run.py."""

import gc
import sys
from collections.abc import Sequence

import numpy as np

from lmmtool.config.load import read_config
from lmmtool.engines.model import required
from lmmtool.engines.monte_carlo.exercise import follow
from lmmtool.engines.monte_carlo.paths import PRICING
from lmmtool.engines.monte_carlo.pricing import plan_deals
from lmmtool.engines.monte_carlo.training import blank_policy, train
from lmmtool.numerics.sobol import tiles
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.valuation import Valuation

_PATHS = 1024
_TOY = {
    "version": 1,
    "market": {"curve": {"flat_forward": 0.05}},
    "tenor": {"period": 1},
    "models": {"toy": {"type": "lmm", "volatility": {"type": "constant", "sigma": 0.2}, "factors": 1}},
    "products": {"toy": {"type": "bermudan_swaption", "side": "payer", "strike": 0.05, "start": 1, "end": 4}},
}


def rehearse(parts: Sequence[str]) -> None:
    valuation = Valuation(jobs_of(load_book(read_config(_TOY, {}))).jobs[0])
    model = required(valuation.model.path_adjoint)
    requests, (plan,) = plan_deals(model, [valuation.deal(0)])
    paths, block = model.paths(requests, valuation.job.simulation), tiles(0, PRICING, 0, 0, _PATHS)
    # Made-up values, so that no part waits for the simulator.
    values = np.random.default_rng(0).uniform(0.5, 1, (len(requests.dates), _PATHS))
    for part in parts:
        if part == "paths":
            paths.run(block, single=True)
        elif part == "training":
            train([values], plan.rows, False, True)
        elif part == "exercise":
            follow(values, plan.rows, blank_policy(plan.rows, False), 0, False)
        elif part == "adjoint":
            paths.adjoint(block, values, single=True)


if __name__ == "__main__":
    gc.disable()  # the process is short, and the compiler makes millions of objects
    rehearse(sys.argv[1:])
