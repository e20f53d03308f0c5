"""The result tables' columns, and which of them identify a row."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Rows = list[dict[str, Any]]
Tables = dict[str, Rows]


def in_currency(tables: Tables, currency: str) -> Tables:
    """Marks the rows that have none yet."""
    for rows in tables.values():
        for row in rows:
            row["currency"] = row.get("currency") or currency or None
    return tables


def gathered(parts: Iterable[Tables]) -> Tables:
    tables: Tables = defaultdict(list)
    for part in parts:
        for name, rows in part.items():
            tables[name] += rows
    return tables


def by_currency(parts: Mapping[str, Tables]) -> Tables:
    return gathered(in_currency(tables, currency) for currency, tables in parts.items())


class Layout(NamedTuple):
    keys: str
    values: str
    others: str = ""
    order: str = ""
    has_currency: bool = True  # in a last column: that of the row's amounts, or of its market

    @property
    def columns(self) -> list[str]:
        return (self.order or f"{self.keys} {self.values} {self.others}").split() + ["currency"] * self.has_currency


_RESIDUALS = Layout(
    "model products instrument target expiry tenor",
    "strike market_vol model_vol",
    order="model instrument expiry tenor strike market_vol model_vol error vol_type forward target products "
    "std_error engine",
)
LAYOUTS = {
    "curve": Layout("curve time date", "discount_factor zero_rate forward_rate"),
    "curve_quotes": Layout(
        "curve instrument label", "quote", order="curve instrument label tenor quote repriced error"
    ),
    "caplet_vols": Layout("expiry strike", "vol", "forward time"),
    "cap_quotes": Layout("maturity strike", "quote", "repriced error"),
    "sabr": Layout("expiry tenor", "forward alpha beta nu rho shift", "rms_error"),
    "sabr_residuals": Layout("expiry tenor strike", "market_vol sabr_vol", "error"),
    "check": Layout("kind section expiry tenor strike message", ""),
    "reading": Layout("file part name use detail", "", has_currency=False),
    "calibration": _RESIDUALS,
    "unfitted": _RESIDUALS,
    "parameters": Layout(
        "model products parameter index", "value", order="model parameter index value fitted on_bound products"
    ),
    "price_residuals": Layout("model quote", "quoted_price model_price", "bid ask error error_bp std_error left_out"),
    "price_parameters": Layout("model parameter cell", "value", "std_error"),
    "model_choices": Layout("model product", "", "chosen method reason calibration assumed"),
    "correlations": Layout(
        "model products kind time other_time",
        "target achieved",
        order="model kind time other_time target achieved error absorbed_mass products",
    ),
    "checks": Layout(
        "", "", "model engine instrument expiry tenor strike expected value std_error allowed passed products"
    ),
    "prices": Layout(
        "model product",
        "price upper_bound",
        order="model product method price std_error upper_bound implied_vol upper_bound_std_error atm_strike paths "
        "market_price grid_error cutoff_effect accrued clean_price numerical_error",
    ),
    "cashflows": Layout(
        "product leg start end time",
        "amount present_value",
        order="product leg start end fixing_date payment_date time accrual notional fixing rate amount "
        "discount_factor present_value basis condition",
    ),
    "exercise": Layout("model product time date", "probability"),
    "vega": Layout(
        "model product instrument expiry tenor strike strike_offset",
        "vega",
        order="model product instrument expiry tenor vega std_error method strike strike_offset factor numerical_error "
        "quote_currency",
    ),
    "vega_by_expiry": Layout("model product instrument expiry", "vega", "std_error numerical_error quote_currency"),
    "parameter_risk": Layout("model product parameter cell", "risk", "per std_error numerical_error source"),
    "delta": Layout(
        "model product curve instrument label",
        "delta",
        order="model product curve instrument tenor delta std_error method label factor numerical_error quote_currency",
    ),
    "fx_delta": Layout("model product pair", "fx_delta", "std_error numerical_error spot"),
    "gamma": Layout("model product", "gamma", "std_error bump_bp"),
    "risk_plans": Layout("model product greek", "", "method bump unit sides refit reason"),
    "hedge": Layout("model product instrument curve label", "notional", "expiry tenor strike"),
    "hedge_frontier": Layout("trades", "risk", "variance_share cost"),
    "hedge_residuals": Layout("model product risk", "", "before after net_before net_after"),
    "compare": Layout(
        "model product",
        "price total_vega",
        order="model product price std_error total_vega difference difference_in_vegas method total_vega_std_error "
        "rms_error max_error reason numerical_error total_vega_numerical_error",
    ),
    "scenarios": Layout(
        "scenario key value model product", "price", "std_error change change_std_error cash numerical_error"
    ),
    "factors": Layout("factor", "level", "instrument unit kind parent"),
    "totals": Layout("measure scenario model by group", "value", "std_error trades numerical_error"),
    "book_hedge": Layout(
        "name", "notional", order="name type side strike start end expiry tenor float_period notional model"
    ),
    "theta": Layout("model product", "theta carry roll_down cash", "std_error date"),
    "explain": Layout("model product part", "amount", "std_error predicted unexplained numerical_error"),
    "daily_pnl": Layout(
        "model product",
        "pnl",
        "std_error market exercise new amended ended change cash market_std_error exercise_std_error new_std_error "
        "amended_std_error ended_std_error numerical_error fx fx_std_error",
    ),
    "events": Layout(
        "model product event date what whose",
        "exercise_value continuation_value amount",
        order="model product event date exercise_value continuation_value whose action effective rate break_even_rate "
        "what amount condition exercise_value_std_error continuation_value_std_error break_even_rate_std_error",
    ),
    "bonds": Layout(
        "model product",
        "clean_price yield_to_maturity yield_to_call yield_to_worst effective_duration",
        order="model product settlement outstanding accrued clean_price yield_to_maturity yield_to_call yield_to_worst "
        "worst_date effective_duration effective_convexity clean_price_std_error yield_std_error "
        "effective_duration_std_error effective_convexity_std_error",
    ),
    "trade_changes": Layout("product change keys", ""),
    "var": Layout("model product", "value_at_risk expected_shortfall", "confidence days method"),
    "pnl": Layout("scenario model", "change"),
    "reserve": Layout(
        "product", "price low high reserve", "unnetted_reserve confidence model lowest highest candidates left_out"
    ),
    "reserve_prices": Layout("product model sweep", "price", "std_error counts reason numerical_error"),
    "solve": Layout("model product unknown", "value", "std_error price"),
    "future_vols": Layout(
        "model family time instrument tenor expiry quantile",
        "vol",
        "std_error today_vol today_std_error market_vol vol_type date products",
    ),
    "future_smiles": Layout(
        "model family time instrument tenor expiry moneyness quantile",
        "vol",
        "std_error today_vol today_std_error strike_offset vol_type date products",
    ),
    "vol_paths": Layout(
        "model family instrument tenor expiry path time", "rate vol", "std_error until vol_type date products"
    ),
    "exposure": Layout(
        "model netting_set date time",
        "epe ene pfe ee effective_ee",
        "epe_std_error ene_std_error pfe_std_error ee_std_error effective_ee_std_error epe_numerical_error "
        "ene_numerical_error counterparty",
    ),
    "xva": Layout(
        "model netting_set",
        "cva dva fca fba effective_epe peak_pfe",
        "cva_difference peak_pfe_difference cva_std_error dva_std_error fca_std_error fba_std_error "
        "effective_epe_std_error peak_pfe_std_error cva_difference_std_error peak_pfe_difference_std_error "
        "cva_numerical_error dva_numerical_error counterparty trades",
    ),
    "xva_increments": Layout(
        "model netting_set product",
        "cva dva fca fba",
        "cva_from_grid cva_std_error dva_std_error fca_std_error fba_std_error cva_from_grid_std_error",
    ),
    "exposure_trades": Layout(
        "model netting_set product",
        "cva_share price mark",
        "marked_by gap allowed passed date time cva_share_std_error price_std_error mark_std_error gap_std_error",
    ),
    "cva_risk": Layout("model netting_set risk factor", "value", "std_error method reason"),
    "credit": Layout("party label", "spread hazard_rate survival", "repriced error recovery date time"),
    "exposure_paths": Layout("model netting_set path date time", "value collateral discount_factor weight"),
    "exposure_values": Layout("model netting_set product path date time", "value"),
    "estimates": Layout("form parameter", "value", "low high on_bound rms_error quote shift moves"),
    "forward_vols": Layout("start end", "vol", "low high vol_type rounding forward moves first_day last_day"),
    "forward_correlations": Layout("start end other_start other_end", "correlation", "low high"),
    "components": Layout("component start end", "loading", "low high share share_low share_high vol_type"),
    "estimate_days": Layout("date reason", ""),
    "backtest": Layout(
        "model hedge",
        "pnl_mean pnl_std removed step_std value_at_risk expected_shortfall turnover cost exercise_missed",
        "pnl_mean_std_error pnl_std_std_error removed_std_error step_std_std_error value_at_risk_std_error "
        "expected_shortfall_std_error turnover_std_error cost_std_error exercise_missed_std_error mark_std_error "
        "confidence judge paths steps",
    ),
    "backtest_days": Layout("model hedge path date", "pnl", "value hedge_value cash cost turnover bank weight"),
    "backtest_hedges": Layout("model hedge date instrument side strike start end", "notional", "price"),
    "backtest_exercises": Layout(
        "model product path date whose", "exercise_value continuation_value missed", "action missed_std_error judge"
    ),
    "backtest_parameters": Layout("model products parameter date", "value", "std_error low high paths"),
    "backtest_drift": Layout("model products parameter", "first last", "last_std_error low high step"),
    "validation": Layout("model products test subject", "value", "std_error limit verdict criterion detail reason"),
    "convergence": Layout("model product test size", "price", "std_error order"),
    "rejected": Layout("product place model reason", ""),
}
