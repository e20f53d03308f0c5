"""A night's `run` of the 40-trade book under the LMM, against the five commands that release 1.1.0 needed for it."""

from functools import partial
from pathlib import Path

from benchmarks.commands import Plan, command
from benchmarks.headline import race
from benchmarks.peers import ROOT
from benchmarks.releases import example, release

_COMMANDS = ("price", "delta", "vega", "theta", "hedge")
_FLAGS = ("--model", "lmm", "--no-report")
_ONE_TRADE = ("--product", "berm_5nc1_A")


def lmm_night(plan: Plan) -> None:
    print(f"run, {plan.size('40 trades', 'one trade')} under the LMM, against 1.1.0's {', '.join(_COMMANDS)}")
    with release("1.1.0") as old:
        if old is None:
            return
        config, flags = example("book", old), (*_FLAGS, *plan.size((), _ONE_TRADE))

        def seconds(root: Path, names: tuple[str, ...], cores: int) -> float:
            return sum(command(name, config, cores, flags, root=root).seconds for name in names)

        for root in (old, ROOT):  # so that the kernels are compiled
            command("vega", config, plan.cores[-1], (*_FLAGS, *_ONE_TRADE), root=root)
        for cores in plan.cores:
            theirs, ours = partial(seconds, old, _COMMANDS, cores), partial(seconds, ROOT, ("run",))
            race(Plan(plan.quick, (cores,)), "1.1.0", theirs, ours, 4, judged_on=plan.cores[-1], rounds=1)
