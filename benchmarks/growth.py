"""What a command costs at its smallest, on a large book, and on a cluster."""

import numpy as np

from benchmarks.bermudans import bermudans, book_config
from benchmarks.commands import Plan, command
from benchmarks.peers import ROOT
from benchmarks.releases import example

_LINEAR = 1.25  # the most that a trade of the large book may cost, in trades of the small one


def start_up(plan: Plan) -> None:
    print("price, one Markov-functional Bermudan")
    one, cores, repeats = ["--model", "mr5", "--product", "k3"], plan.cores[-1], plan.size(3, 1)
    bare = command("price", "bermudan_2015", cores, [*one, "--no-report"], repeats=repeats)
    whole = command("price", "bermudan_2015", cores, one, repeats=min(repeats, 2))
    plan.report(cores, f"{bare.seconds:.2f} s and {bare.megabytes:.0f} MB; with the report {whole.seconds:.2f} s")


def trades(plan: Plan) -> None:
    counts, cores = plan.size((200, 2000), (10, 50)), plan.cores[-1]
    print(f"price, from {counts[0]} to {counts[1]:,} calibrated Hull-White Bermudans, beyond the cost of the first")
    first = command("price", book_config(bermudans(1)), cores, repeats=2)
    each = []
    for count in counts:
        run = command("price", book_config(bermudans(count)), cores)
        each.append((run.seconds - first.seconds) / (count - 1))
        kilobytes = 1e3 * (run.megabytes - first.megabytes) / (count - 1)
        figures = f"{run.seconds:.1f} s and {run.megabytes:.0f} MB; each {1e3 * each[-1]:.1f} ms and {kilobytes:.0f} kB"
        plan.report(cores, f"{count:,} trades: {figures}")
    growth = each[1] / each[0]
    plan.report(
        cores, f"a trade of the large book takes {growth:.2f} times as long, target {_LINEAR}", growth <= _LINEAR
    )


def cluster(plan: Plan) -> None:
    """Hull-White alone: the LMM on this book takes longer than all the other rows together."""
    config, count, cores = example("book"), plan.size(100, 2), plan.cores[-1]
    config["portfolio"] = str(ROOT / "configs" / config["portfolio"])
    moves = np.random.default_rng(1).normal(0, [0.002, 0.002, 0.0003], (count, 3)).round(5).tolist()
    config["scenarios"] = {
        f"s{n}": {"curve": {"short": short, "long": long}, "vols": vols} for n, (short, long, vols) in enumerate(moves)
    }
    print(f"scenarios, configs/book.yaml under Hull-White and {count} scenarios, on local Dask workers")
    run = command("scenarios", config, cores, ["--model", "hull_white", "--cluster", "local", "--no-report"])
    priced = len({row["product"] for row in run.prices} - {"TOTAL"})
    rate = priced * (count + 1) / run.seconds
    plan.report(cores, f"{priced} trades in {run.seconds:.1f} s: {rate:.0f} prices a second; {run.megabytes:.0f} MB")
