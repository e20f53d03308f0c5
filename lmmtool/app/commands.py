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
    Command("run", "The night's prices, Greeks, theta, hedge, value at risk and explain, in one report.",
            "", "prices", "summary prices exposure", "method previous"),
    Command("check", "Validate a config; show how its files read, and what is amiss.",
            "check", "check", "check", "strict"),
    Command("bootstrap", "Build the curves, strip the caps and fit SABR to the smiles.",
            "market", "curve caplet_vols", "market"),
    Command("cashflows", "List each trade's flows, with their dates, fixings and present values.",
            "cashflows", "cashflows", "cashflows"),
    Command("calibrate", "Fit the models, and write their residuals and parameters.",
            "calibration", "calibration parameters", "calibration parameters"),
    Command("price", "Price every product under every model.",
            "price", "prices", "prices bonds calibration"),
    Command("vega", "Vega to each vol quote, through recalibration.",
            "price vega", "vega", "prices vega", "method"),
    Command("delta", "Delta to each curve quote, and parallel gamma.",
            "price delta gamma", "delta", "prices delta", "method"),
    Command("hedge", "The swaptions and swaps that flatten vega and delta.",
            "price hedge", "hedge", "prices hedge", "method"),
    Command("compare", "Prices, vegas and differences in vegas, across the models.",
            "price compare", "compare", "compare calibration", "method", uses_marks=False),
    Command("scenarios", "Prices under the config's shocks and sweeps.",
            "price scenarios", "scenarios", "changes"),
    Command("theta", "The change in value over a day: carry, roll-down and cash.",
            "price theta", "theta", "changes"),
    Command("events", "The decisions, fixings and payments of the next days, and what each holder should do.",
            "price events", "events", "events", "days"),
    Command("var", "Value at risk and expected shortfall, from historical moves.",
            "price var", "var", "changes"),
    Command("reserve", "The range of prices over the models that fit, and a reserve.",
            "reserve", "reserve", "changes", uses_marks=False),
    Command("solve", "The strike, coupon, spread, vol shift or model parameter that gives a price.",
            "solve", "solve", "solve", "solve"),
    Command("dynamics", "What each model says of later days' vols and smiles, beside today's.",
            "dynamics", "future_vols future_smiles vol_paths", "dynamics calibration"),
    Command("exposure", "Each netting set's exposure profile, CVA, DVA and funding, under every model.",
            "exposure", "exposure xva exposure_trades", "exposure", "method"),
    Command("estimate", "Forward vols, correlations and model parameters, from a history of quotes.",
            "estimate", "estimates forward_vols forward_correlations components", "estimate"),
    Command("backtest", "Hold, hedge and exercise the trades over a history, or along a model's paths.",
            "backtest", "backtest backtest_days backtest_exercises", "backtest", "method", uses_marks=False),
    Command("validate", "Test each model on the trades: convergence, bounds, Greeks, fit, stability and stress.",
            "price validation", "validation", "validation"),
    Command("explain", "The change in value between two configs, by cause.",
            "price explain", "explain trade_changes daily_pnl", "changes", "old"),
)  # fmt: skip
COMMANDS = {command.name: command for command in _ALL}
