"""Value at risk by revaluation, against release 1.1.0 on that release's own book."""

import csv
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.commands import Config, Plan, command
from benchmarks.headline import race
from benchmarks.peers import ROOT
from benchmarks.releases import example, release
from lmmtool.base.units import parse_period

_SEED = 1
_DECAY = 10.0  # years, over which two quotes' moves lose their correlation
_DAILY_BP = {"curve": 5.0, "vol": 1.0}


def _rows(file: str) -> list[list[str]]:
    return list(csv.reader(line for line in Path(file).read_text().splitlines() if not line.startswith("#")))


def write_history(path: Path, market: Config, days: int) -> None:
    """Made-up moves, in bp, of every curve quote, cap maturity and swaption."""
    (_, *tenors), *swaptions = _rows(market["swaptions"]["file"])
    curve = {tenor: [tenor, "0Y"] for _, tenor, _ in _rows(market["curve"]["quotes"])[1:]}
    vols = {f"cap {maturity}": [maturity, "3M"] for maturity, *_ in _rows(market["caps"]["file"])[1:]}
    vols |= {f"swaption {expiry}x{tenor}": [expiry, tenor] for expiry, *_ in swaptions for tenor in tenors}
    moves = []
    for n, (size, quotes) in enumerate(zip(_DAILY_BP.values(), (curve, vols))):
        places = np.array([list(map(parse_period, periods)) for periods in quotes.values()])
        correlation = np.exp(-np.abs(places[:, None] - places).sum(axis=2) / _DECAY)
        draws = np.random.default_rng([_SEED, n]).standard_normal((days, len(places)))
        moves.append(size * draws @ np.linalg.cholesky(correlation).T)
    with path.open("w", newline="") as file:
        rows = ([f"day {n}", *row] for n, row in enumerate(np.hstack(moves).round(2).tolist(), 1))
        csv.writer(file).writerows([["day", *curve, *vols], *rows])


def value_at_risk(plan: Plan) -> None:
    days = plan.size(250, 3)
    print(f"var, 40 trades under Hull-White, revalued on {days} days, against release 1.1.0")
    with tempfile.TemporaryDirectory() as folder, release("1.1.0") as old:
        if old is None:
            return
        config, history = example("book", old), Path(folder, "moves.csv")
        write_history(history, config["market"], days)
        config["var"] = {"history": {"file": str(history), "unit": "bp"}}

        def seconds(root: Path, cores: int, name: str = "var") -> float:
            return command(name, config, cores, ["--model", "hull_white", "--no-report"], root=root).seconds

        for root in (old, ROOT):  # so that the kernels are compiled
            seconds(root, plan.cores[-1], "price")
        for cores in plan.cores:
            theirs, ours = partial(seconds, old, cores), partial(seconds, ROOT)
            race(Plan(plan.quick, (cores,)), "1.1.0", theirs, ours, 4, judged_on=plan.cores[-1], rounds=1)
