"""The headline figures: commands as a user runs them, each as a ratio to a peer in the same run."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks import ore_engine
from benchmarks.bermudans import NOTIONAL, TERMS, bermudans, book_config
from benchmarks.commands import Config, Plan, command
from benchmarks.peers import ROOT, market_models
from benchmarks.releases import example, release
from benchmarks.timing import CONVERGED_MARKOV, flat_lmm, quantlib_markov_once

_PATIENCE_SECONDS = 3.0  # beyond its target, before a risk command is stopped
NO_ORE = "  no peer: install the `benchmark` extra for ORE"


def race(
    plan: Plan,
    peer: str,
    theirs: Callable[[], float | None],
    ours: Callable[[int], float],
    target: float,
    judged_on: int,
    rounds: int,
) -> None:
    """The two take turns, and the median ratio counts: a shared machine's speed drifts from minute to minute."""
    turns = [(theirs(), {cores: ours(cores) for cores in plan.cores}) for _ in range(plan.size(rounds, 1))]
    peers = [seconds for seconds, _ in turns if seconds is not None]
    if peers:
        print(f"  {peer:<8} {median(peers):.3g} s")
    for cores in plan.cores:
        times = [own[cores] for _, own in turns]
        if min(times) <= 0:
            plan.report(cores, "too short to tell from the noise of start-up")
        elif not peers:
            plan.report(cores, f"{median(times):.3g} s")
        else:
            ratios = [seconds / own for seconds, own in zip(peers, times)]
            figures = f"{median(times):.3g} s: {median(ratios):.1f}x ({min(ratios):.1f} to {max(ratios):.1f})"
            if cores == judged_on:
                plan.report(cores, f"{figures}, target {target:g}x", median(ratios) >= target)
            else:
                plan.report(cores, figures)


def book(plan: Plan) -> None:
    trades = bermudans(plan.size(200, 10))
    print(f"price, {len(trades)} calibrated Hull-White Bermudans, against ORE's LGM grid at 30 points a deviation")
    prices: dict[str, dict[str, float]] = {}

    def theirs() -> float | None:
        if not ore_engine.is_installed():
            return None
        run = ore_engine.run(trades)
        prices["theirs"] = run.prices
        return run.seconds

    def ours(cores: int) -> float:
        run = command("price", book_config(trades), cores)
        prices["ours"] = {row["product"]: float(row["price"]) for row in run.prices}
        return run.seconds

    race(plan, "ORE", theirs, ours, 10, judged_on=1, rounds=5)
    if "theirs" in prices:
        gap = max(abs(prices["ours"][name] - price) for name, price in prices["theirs"].items()) / NOTIONAL
        print(f"  The prices differ by at most {1e4 * gap:.2g} bp of notional")
    else:
        print(NO_ORE)


def book_risk(plan: Plan) -> None:
    trades = bermudans(plan.size(200, 2))
    print(f"run, with vega and delta, on {len(trades)} such Bermudans, against ORE's sensitivities with recalibration")
    sample = trades[: len(TERMS)]

    def theirs() -> float | None:
        if not ore_engine.is_installed():
            return None
        # ORE builds its market and scenarios once, however many trades there are. One short option stands for that.
        token = trades[0]._replace(name="token", exercises=trades[0].exercises[:1])
        fixed, sampled = (ore_engine.run(own, with_risk=True).seconds for own in ([token], [token, *sample]))
        return fixed + (sampled - fixed) * len(trades) / len(sample)

    def ours(cores: int) -> float:
        return command("run", book_config(trades) | {"run": {"measures": ["delta", "vega"]}}, cores).seconds

    race(plan, "ORE", theirs, ours, 120, judged_on=1, rounds=3)
    scaled = f"  ORE's time is scaled up from a sample of {len(sample)} trades, one of each term"
    print(scaled if ore_engine.is_installed() else NO_ORE)


@dataclass
class _OneMore:
    """The seconds that one more model adds to `price`. The models differ, so they share no calibration or paths."""

    config: Config
    variant: Callable[[int], Config]
    more: int
    price: float = 0.0  # under the first

    def __call__(self, cores: int) -> float:
        few, many = (
            command("price", self.config | {"models": {f"m{n}": self.variant(n) for n in range(count)}}, cores)
            for count in (1, 1 + self.more)
        )
        self.price = float(few.prices[0]["price"])
        return (many.seconds - few.seconds) / self.more


def lmm(plan: Plan) -> None:
    config, more = flat_lmm(3), plan.size(8, 2)
    print(f"One more LMM Bermudan (40 forwards, 3 factors, 65,536 and 32,768 paths), of {more}, against QuantLib's C++")
    bounds: list[float] = []

    def theirs() -> float | None:
        if (peer := market_models("bermudan", 3, 65_536, 32_767)) is None:
            return None
        bounds.append(peer[1])
        return peer[0]

    def variant(n: int) -> Config:
        return {**config["models"]["lmm"], "correlation": {"type": "exponential", "beta": 0.1 + n / 1000}}

    race(plan, "QuantLib", theirs, ours := _OneMore(config, variant, more), 15, judged_on=2, rounds=7)
    print(f"  Our lower bound is {ours.price:.1f} bp")
    print(f"  QuantLib's is {bounds[0]:.1f} bp" if bounds else "  no peer: it needs g++ and libquantlib0-dev")


def markov(plan: Plan) -> None:
    config, more = example("bermudan_2015"), plan.size(400, 30)
    config["products"] = {"k3": config["products"]["k3"]}
    print(f"One more calibrated 30-exercise Markov-functional Bermudan, of {more}, against QuantLib")
    prices: list[float] = []

    def theirs() -> float:
        seconds, price = quantlib_markov_once()
        prices.append(price)
        return seconds

    def variant(n: int) -> Config:
        return {**config["models"]["mr5"], "driver": {"type": "mean_reversion", "a": 0.05 + n / 100_000}}

    race(plan, "QuantLib", theirs, ours := _OneMore(config, variant, more), 200, judged_on=2, rounds=7)
    errors = [abs(price / CONVERGED_MARKOV - 1) for price in (ours.price / 1e8, prices[0])]
    print(f"  Our error is {errors[0]:.0e}, and QuantLib's {errors[1]:.0e}")


def _risk_in_prices(plan: Plan, config: Config, model: Config, target: float) -> None:
    """A price with its vegas and deltas, over a price. Start-up would flatter that, so it is left out of both.

    The times are those that the commands record for each step. Before the price, a short trade on a grid of its own
    loads the kernels, and leaves nothing else in any cache. A command is stopped once it must miss the target.
    """
    short = {"type": "bermudan_swaption", "side": "payer", "strike": "2%", "start": 1, "end": 3, "models": ["first"]}
    own = {name: trade | {"models": ["m"]} for name, trade in config["products"].items()}
    warmed = {"models": {"first": model | {"tenor": {"end": 3}}, "m": model}, "products": {"short": short} | own}
    single = config | {"models": {"m": model}}
    for cores in plan.cores:
        priced = command("price", config | warmed, cores)
        unit = sum(priced.steps["m"].values())
        limit = _PATIENCE_SECONDS + priced.seconds + target * unit
        runs = [command("vega", single, cores, limit=limit)]
        runs += [command("delta", single, cores, limit=limit)] if runs[0].finished else []
        if not runs[-1].finished:
            plan.report(cores, f"a price {unit:.3g} s; the risk was stopped after {limit:.0f} s", False)
            return
        prices = 1 + sum(run.steps["m"]["risk"] for run in runs) / unit
        whole = " and ".join(f"{run.seconds:.1f}" for run in runs)
        figures = f"a price {unit:.3g} s; {prices:.1f} prices, target {target:g}; the whole commands {whole} s"
        plan.report(cores, figures, prices <= target)


def smile_risk(plan: Plan) -> None:
    config = example("quasi_gaussian_2015")
    print("All vegas and deltas of a 30-exercise Markov-functional Bermudan on the market's smile, in its own prices")
    _risk_in_prices(plan, config, config["models"]["smile_mf"], 10)


def stochastic_risk(plan: Plan, years: int = 10) -> None:
    """The longest row, so it runs on one count of cores: the largest that is asked for."""
    plan = Plan(plan.quick, plan.cores[-1:])
    end, paths = plan.size((years, 16_384), (4, 4096))
    trade = {"type": "bermudan_swaption", "side": "payer", "strike": "2%", "start": 1, "end": end}
    short = {"tenor": {"period": 1, "end": end}, "products": {"b": trade}}
    short["simulation"] = {"paths": paths, "training_paths": paths // 2}
    for title, name, model in (
        ("the SABR LMM", "smiles_2015", "sabr"),
        ("the stochastic abcd LMM", "smiles_2015", "stochastic_abcd"),
        ("the multi-CIR LMM", "smiles_2015", "multi_cir"),
        ("the quasi-Gaussian model with stochastic vol", "quasi_gaussian_2015", "stochastic"),
        ("the SABR driver", "guo_comparison", "sv1"),
    ):
        print(f"All vegas and deltas of a {end}-year Bermudan ({paths:,} paths) under {title}, in its own prices")
        config = example(name)
        _risk_in_prices(plan, config | short, config["models"][model], 15)


def long_stochastic_risk(plan: Plan) -> None:
    stochastic_risk(plan, 30)


def first_run(plan: Plan) -> None:
    flags = plan.size([], ["--model", "mr5", "--product", "k3", "--no-report"])
    print(f"The README's command{' (one model and trade)' * plan.quick} from an empty cache, against release 1.0.0")
    with tempfile.TemporaryDirectory() as folder, release("1.0.0") as old:
        if old is None:
            return

        def seconds(root: Path, cores: int) -> float:
            return command(
                "compare", "bermudan_2015", cores, flags, root=root, environment=_empty_cache(folder)
            ).seconds

        for cores in plan.cores:
            judged = cores == plan.cores[-1]
            turns = [(seconds(old, cores), seconds(ROOT, cores)) for _ in range(plan.size(3 if judged else 1, 1))]
            shares, (theirs, ours) = [new / before for before, new in turns], map(median, zip(*turns))
            spread = f"{median(shares):.2f} of the time ({min(shares):.2f} to {max(shares):.2f})"
            figures = f"{ours:.1f} s for {theirs:.1f} s: {spread}" + ", target 0.6" * judged
            plan.report(cores, figures, median(shares) <= 0.6 if judged else None)


def _empty_cache(parent: str) -> dict[str, str]:
    return {"LMMTOOL_CACHE_DIR": tempfile.mkdtemp(dir=parent)}
