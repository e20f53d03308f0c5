"""Times whole commands, each beside its peer in the same run, on one core and on two, and says if the target is met."""

import argparse
import compileall
import platform
import time

from benchmarks import exposure, growth, headline, inner, night, revaluation
from benchmarks.commands import Plan, usable_cores
from benchmarks.peers import ROOT

ROWS = {
    row.__name__: row
    for row in (
        headline.book,
        headline.book_risk,
        night.lmm_night,
        headline.lmm,
        headline.markov,
        headline.smile_risk,
        headline.stochastic_risk,
        headline.long_stochastic_risk,
        headline.first_run,
        revaluation.value_at_risk,
        exposure.exposure,
        exposure.exposure_risk,
        exposure.exposure_memory,
        growth.start_up,
        growth.trades,
        growth.scaling,
        growth.cluster,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "rows",
        nargs="*",
        metavar="ROW",
        help=f"default: all of {', '.join(ROWS)}. Only when named, calls inside a process: {', '.join(inner.SECTIONS)}",
    )
    parser.add_argument("--quick", action="store_true", help="a reduced size, run once; no target is judged")
    parser.add_argument("--cores", type=int, choices=(1, 2), help="only on so many cores")
    options = parser.parse_args()
    if unknown := set(options.rows) - {*ROWS, *inner.SECTIONS}:
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join([*ROWS, *inner.SECTIONS])}")
    cores = tuple(n for n in (1, 2) if n <= len(usable_cores()) and options.cores in (None, n))
    if not cores:
        parser.error("there is only one core here")
    print(f"{platform.machine()}, {len(usable_cores())} cores, Python {platform.python_version()}")
    # An install compiles Python's own bytecode, which a checkout may lack.
    compileall.compile_dir(ROOT / "lmmtool", quiet=2)
    start = time.perf_counter()
    for name in options.rows or ROWS:
        began = time.perf_counter()
        if name in ROWS:
            ROWS[name](Plan(options.quick, cores))
        else:
            inner.SECTIONS[name]()
        print(f"  ({name} took {time.perf_counter() - began:.0f} s)\n", flush=True)
    print(f"In all, {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
