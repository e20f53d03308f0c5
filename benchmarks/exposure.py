"""The exposure of one netting set of Bermudans: beside ORE's, with its sensitivities, and on a large book."""

from statistics import median

from benchmarks import ore_engine
from benchmarks.bermudans import MEAN_REVERSION, QUARTERS, VOLATILITY, bermudans, book_config
from benchmarks.commands import Config, Plan, command
from benchmarks.headline import NO_ORE, race

_PATHS = 8192
_RUNS_FOR_RISK, _MEGABYTES = 5, 2000


def exposure_config(count: int, is_calibrated: bool = False, sensitivities: bool = False) -> Config:
    config = book_config(bermudans(count))
    vols = {"calibrate": {"to": ["coterminals"]}} if is_calibrated else {"volatility": VOLATILITY}
    dates = [f"{3 * quarter}M" for quarter in range(1, QUARTERS + 1)]
    return config | {
        "models": {"hw": {"type": "quasi_gaussian", "mean_reversion": MEAN_REVERSION, "skew": 0, **vols}},
        "products": {name: trade | {"counterparty": "A"} for name, trade in config["products"].items()},
        "simulation": {"paths": _PATHS},
        "exposure": {"dates": dates, "counterparties": {"A": {"spread": 0.01}}, "sensitivities": sensitivities},
    }


def exposure(plan: Plan) -> None:
    count, profiles = plan.size(200, 5), dict[str, list[float]]()
    print(f"exposure, {count} Hull-White Bermudans at {QUARTERS} dates and {_PATHS:,} paths, against ORE's regression")

    def theirs() -> float | None:
        if not ore_engine.is_installed():
            return None
        run = ore_engine.run(bermudans(count), exposure_paths=_PATHS)
        profiles["theirs"] = list(run.exposures[1:])
        return run.seconds

    def ours(cores: int) -> float:
        run = command("exposure", exposure_config(count), cores, repeats=plan.size(3, 1))
        profiles["ours"] = [float(row["epe"]) for row in run.exposures]
        return run.seconds

    race(plan, "ORE", theirs, ours, 25, judged_on=1, rounds=1)
    if "theirs" in profiles:
        gap = max(abs(one - other) for one, other in zip(*profiles.values())) / max(profiles["ours"])
        print(f"  The expected exposures differ by at most {gap:.1%} of their peak")
    else:
        print(NO_ORE)


def exposure_risk(plan: Plan) -> None:
    count, cores = plan.size(200, 5), plan.cores[0]
    print(f"exposure with every delta and vega of the CVA, {count} such Bermudans under a calibrated model")
    configs = [exposure_config(count, True, sensitivities) for sensitivities in (False, True)]
    turns = [[command("exposure", config, cores).seconds for config in configs] for _ in range(plan.size(3, 1))]
    ratio, seconds = median(whole / bare for bare, whole in turns), median(whole for _, whole in turns)
    plan.report(cores, f"{seconds:.1f} s: {ratio:.1f} runs, target {_RUNS_FOR_RISK}", ratio <= _RUNS_FOR_RISK)


def exposure_memory(plan: Plan) -> None:
    count, cores = plan.size(2000, 20), plan.cores[0]
    print(f"exposure, {count:,} such Bermudans in one netting set")
    run = command("exposure", exposure_config(count), cores)
    plan.report(
        cores, f"{run.seconds:.0f} s and {run.megabytes:.0f} MB, target {_MEGABYTES:,}", run.megabytes <= _MEGABYTES
    )
