"""Every command that takes a config: a choice of the measures in `steps.py`. Nothing numerical is imported here."""

from typing import NamedTuple

from lmmtool.spec.config import Config


class Command(NamedTuple):
    name: str
    help: str
    measures: str  # none where the config chooses them
    tables: str  # those that are written even without rows; the Python API returns the first
    shows: str  # the terminal's tables, as named in report/views.py
    flags: str = ""  # beyond those that all have
    uses_marks: bool = True

    @property
    def main_table(self) -> str:
        return self.tables.split()[0]

    def measures_of(self, config: Config, has_previous: bool = False) -> frozenset[str]:
        usual = ["delta", "gamma", "vega", "theta", "hedge", "events", *["var"] * bool(config.var.history)]
        chosen = ["price", *(config.run.measures or usual), *["explain"] * has_previous]
        return frozenset(self.measures.split() or chosen)


# The config key that each of a command's own options sets.
OPTION_KEYS = {"method": "risk.method", "unknown": "solve.unknown", "price": "solve.price", "days": "events.days"}

_ALL = (
    Command("run", "The nightly run: prices, Greeks, hedge and P&L in one report.",
            "", "prices", "summary prices exposure", "method previous"),
    Command("check", "Check a config and its market data, without pricing.",
            "check", "check", "check", "strict"),
    Command("bootstrap", "Build the curves, strip caplet vols and fit SABR smiles.",
            "market", "curve caplet_vols", "market"),
    Command("cashflows", "List each trade's cash flows and their present values.",
            "cashflows", "cashflows", "cashflows"),
    Command("calibrate", "Calibrate the models, and show their errors and parameters.",
            "calibration", "calibration parameters", "calibration parameters"),
    Command("price", "Price the trades under the config's models.",
            "price", "prices", "prices bonds calibration"),
    Command("vega", "Compute the vega to each vol quote.",
            "price vega", "vega", "prices vega", "method"),
    Command("delta", "Compute the delta to each curve quote, and parallel gamma.",
            "price delta gamma", "delta", "prices delta", "method"),
    Command("hedge", "Find the swaptions and swaps that hedge vega and delta.",
            "price hedge", "hedge", "prices hedge", "method"),
    Command("compare", "Compare prices and vegas across the models.",
            "price compare", "compare", "compare calibration", "method", uses_marks=False),
    Command("scenarios", "Reprice under market shocks and changed parameters.",
            "price scenarios", "scenarios", "changes"),
    Command("theta", "Compute theta, as carry and roll-down.",
            "price theta", "theta", "changes"),
    Command("events", "List the coming exercise decisions, fixings and payments.",
            "price events", "events", "events", "days"),
    Command("var", "Compute historical value at risk and expected shortfall.",
            "price var", "var", "changes"),
    Command("reserve", "Compute a model reserve from the range of model prices.",
            "reserve", "reserve", "changes", uses_marks=False),
    Command("solve", "Solve for the strike, coupon or parameter that gives a price.",
            "solve", "solve", "solve", "solve"),
    Command("dynamics", "Show the future vols and smiles that each model implies.",
            "dynamics", "future_vols future_smiles vol_paths", "dynamics calibration"),
    Command("exposure", "Compute exposure profiles, CVA, DVA and funding costs.",
            "exposure", "exposure xva exposure_trades", "exposure", "method"),
    Command("estimate", "Estimate vols, correlations and parameters from history.",
            "estimate", "estimates forward_vols forward_correlations components", "estimate"),
    Command("backtest", "Backtest each model's hedge on history or simulated paths.",
            "backtest", "backtest backtest_days backtest_exercises", "backtest", "method", uses_marks=False),
    Command("validate", "Run model-validation tests on the config's trades.",
            "price validation", "validation", "validation"),
    Command("explain", "Explain the P&L between two days' configs, by cause.",
            "price explain", "explain trade_changes daily_pnl", "changes", "old"),
)  # fmt: skip
COMMANDS = {command.name: command for command in _ALL}
