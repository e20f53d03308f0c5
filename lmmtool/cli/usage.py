"""What each command's --help says after its summary: a few sentences, and examples on the files of `lmmtool init`."""

from typing import Any, NamedTuple


class Usage(NamedTuple):
    details: str
    examples: tuple[str, ...]


def _usage(details: str, *examples: str) -> Usage:
    return Usage(details, tuple(f"lmmtool {example}" for example in examples))


_SOFR = "demo/configs/sofr.yaml"
_TODAY, _NEXT_DAY = "demo/configs/portfolio.yaml", "demo/configs/portfolio_next_day.yaml"

USAGE = {
    "run": _usage(
        "By default it computes prices, delta, gamma, vega, theta, the hedge and the coming events, and value at risk "
        "if the config names a history. --previous adds the P&L explain, and marks the warnings that are new.",
        f"run {_TODAY}",
        f"run {_NEXT_DAY} --previous {_TODAY}",
    ),
    "check": _usage(
        "It shows how each file was read, and lists arbitrage, outliers and other doubtful input.",
        f"check {_TODAY} --strict",
    ),
    "bootstrap": _usage(
        "It needs no model or trade. It also lists the risk factors, in factors.csv.", f"bootstrap {_SOFR}"
    ),
    "cashflows": _usage(
        "Use it to tie out dates, accruals, fixings and discount factors with a booking system. It needs no model.",
        f"cashflows {_TODAY} --product old_swap",
    ),
    "calibrate": _usage(
        "calibration.csv has the error on each calibration instrument. calibrated.yaml is the config with the fitted "
        "parameters filled in.",
        f"calibrate {_SOFR} --model hull_white",
    ),
    "price": _usage(
        "It builds the curves, calibrates and prices. If trades name their own model, each is priced under that one.",
        f"price {_TODAY}",
        f"price {_SOFR} --model hull_white --set products.bermudan.strike=4.5%",
    ),
    "vega": _usage(
        "Vega is per bp of a normal vol, or per point of a lognormal vol, and includes the model's recalibration.",
        f"vega {_SOFR} --model hull_white",
    ),
    "delta": _usage(
        "Delta is per bp, and gamma per bp squared. Both include the curve's bootstrap and the model's recalibration.",
        f"delta {_SOFR} --model hull_white",
    ),
    "hedge": _usage(
        "A positive notional buys a payer swaption or pays fixed. A portfolio also gets one netted hedge, in "
        "book_hedge.csv.",
        f"hedge {_TODAY}",
    ),
    "compare": _usage(
        "Each price is set against that of the benchmark model (compare.benchmark, or else the first), in money and "
        "as a multiple of the benchmark's total vega.",
        "compare demo/configs/bermudan_2015.yaml --model mr5 --model mr1 --product k3",
    ),
    "scenarios": _usage(
        "It runs the config's `scenarios` and `sweeps`, and recalibrates the models for each.",
        f"scenarios {_SOFR} --model hull_white",
    ),
    "theta": _usage(
        "Theta is the change in value, plus the cash received, over risk.horizon business days (default 1) with "
        "unchanged quotes.",
        f"theta {_TODAY}",
    ),
    "events": _usage(
        "For each exercise date it gives the values of exercising and of holding, and the break-even rate.",
        f"events {_TODAY} --days 366",
    ),
    "var": _usage(
        "It applies each day's moves in var.history to today's market, and revalues the trades.",
        "var demo/configs/history.yaml --model hull_white",
    ),
    "reserve": _usage(
        "It prices each trade under every model, and every swept value of a model's key, that fits the market.",
        f"reserve {_SOFR} --model hull_white --model markov",
    ),
    "solve": _usage(
        "The unknown may also be a spread or a shift of the vols.",
        f"solve {_SOFR} --model hull_white --for strike --price 300000",
    ),
    "dynamics": _usage(
        "It gives the term structures and smiles that a calibrated model implies on later dates, beside today's.",
        "dynamics demo/configs/future_vols.yaml --model all",
    ),
    "exposure": _usage(
        "It simulates each netting set under each model. The config's `exposure` section gives credit and collateral.",
        "exposure demo/configs/exposure.yaml --model hull_white",
    ),
    "estimate": _usage(
        "It reads the daily quotes in estimate.history, and writes the estimated models to estimated.yaml.",
        "estimate demo/configs/history.yaml",
    ),
    "backtest": _usage(
        "It holds, hedges and exercises the trades day by day, and reports the hedged P&L under each model.",
        "backtest demo/configs/history.yaml --set backtest.end=1M",
    ),
    "validate": _usage(
        "It tests convergence, price bounds, Greeks, calibration, stability and stresses, and exits with code 3 if a "
        "test fails. To check a config's input, use `lmmtool check`.",
        f"validate {_SOFR} --model hull_white",
    ),
    "explain": _usage(
        "It attributes the change in value to time, fixings, curves, vols, models and trades, and shows what the "
        "earlier day's Greeks predicted. --set applies to both configs.",
        f"explain {_TODAY} {_NEXT_DAY}",
    ),
    "diff": _usage(
        "It exits with code 3 if a price or a risk differs by more than the tolerance, or is in one run only.",
        f"price {_TODAY} --out before",
        f"price {_TODAY} --out after --threads 1",
        "diff before after --tolerance 0.1%",
    ),
    "import": _usage(
        "It reads ORE's curve configuration, conventions, market, pricing engines, fixings and portfolio. import.csv "
        "lists what could not be converted, and where prices may differ.",
        "import Input/ore.xml --out imported",
    ),
    "init": _usage("It never replaces a file that you have edited.", "init demo"),
    "schema": _usage("Save it to a file, and an editor can check and complete your configs.", "schema"),
}


def help_of(name: str, summary: str) -> dict[str, Any]:
    """As the keywords of a typer command. A paragraph that starts with a backspace is not wrapped."""
    details, examples = USAGE[name]
    title = "Example" + ", after `lmmtool init demo`" * any("demo/" in example for example in examples)
    epilog = "\n  ".join([f"\b\n{title}:", *examples])
    return {"short_help": summary, "help": f"{summary}\n\n{details}", "epilog": epilog}
