"""The code of each kind of warning, and its gravity. Configs acknowledge warnings by code, so a code never changes."""

from enum import IntEnum


class Gravity(IntEnum):
    LOW = 0  # what was done is as it should be, but worth knowing
    MEDIUM = 1  # data was left out or assumed, or a fit is doubtful
    HIGH = 2  # a number in the results is known, or likely, to be off


_LOW = """
    exercise_assumed far_quotes_unpriced mean_reversion_assumed measure_left_out no_counterparty no_credit_data
    no_dynamics paths_rounded prices_held prices_left_out quotes_beyond_grid smile_arbitrage smile_shape_moved
"""
_MEDIUM = """
    adjuster_not_found backtest_noisy
    barriers_unadjusted basis_assumed basket_out_of_reach benchmark_not_chosen
    beta_undetermined bond_floored
    buckets_noisy by_product_unused candidate_left_out cap_arbitrage cells_without_quote cms_fixing_estimated
    column_left_out control_character correlation_assumed correlation_extrapolated correlation_repaired
    coterminals_too_long covariance_repaired curve_extrapolated duplicate_quote dynamics_off_grid
    exercise_after_last_period exercise_not_each_coupon exercise_off_coupons exercise_redundant
    exposure_off_mark exposure_vols_missed
    fit_not_converged fixing_before_exercise fixing_off_curve fixings_left_out fixings_of_other_tenor
    form_misfit
    future_date_assumed future_left_out future_vol_undefined futures_vol_unused greek_local greek_unchecked
    hash_row_read hedge_left_out hidden_rows_read history_gaps history_incomplete
    history_noisy history_short idle_target
    large_mean_reversion large_quote large_rescaling legs_enter_apart mixed_vol_types negative_vol_shape no_bound
    no_deal_strike no_exercise_date no_premium no_vega not_business_day not_solved not_utf8 not_yet_traded one_candidate
    option_not_fitted ore_lapsed ore_observation_shift ore_par_yield other_market parameter_on_bound party_unused
    period_assumed quote_below_shift quote_gone quote_outlier quoted_price_missed quotes_not_exact quotes_not_kept
    quotes_off_grid rates_unpriced rho_undetermined row_below_range rows_left_out second_order_failed self_check_noisy
    settlement_estimated smile_extrapolated smile_not_converged strike_near_floor stub_joined theta_noisy
    trade_not_found unfitted_quotes_missed unit_in_title vega_unhedged vol_gaps vol_peak vols_extrapolated vols_restated
    workbook_stale
"""
_HIGH = """
    coterminals_unlike cutoff_matters exercise_unrecorded few_training_paths fit_undetermined large_rate
    netting_set_partial one_factor_spread ore_bond_curves own_fixing_unused past_cash_unknown price_off_quotes
    spot_inverted
"""
CODES = {code: gravity for gravity, codes in zip(Gravity, (_LOW, _MEDIUM, _HIGH)) for code in codes.split()}
