"""For each key of the config, a change to it that must change some output."""

from tests import catalogue
from tests.helpers import ABCD, DATA, config, dated_market, flat_market, hull_white, lmm, markov, swap

MODELS, PRODUCTS = catalogue.models(0.02), catalogue.products(0.05, 0.01)
BERMUDAN, CAP = {"p": swap()}, {"p": {"type": "cap", "start": 1, "end": 4, "strike": 0.05}}
NORMAL = {"flat": 0.01, "type": "normal"}
PIECES = {"file": [{"file": "smile.csv"}], "type": "lognormal"}
AT_1 = PIECES | {"file": [{"file": "matrix.csv", "strike": "1%"}], "unit": "percent"}


def paper(model, products=BERMUDAN, market=None, **more):
    return config({**flat_market(), **(market or {})}, {"m": model}, products, end=5, paths=1024, **more)


def product(name, model="lmm", **more):
    own = lmm() if model == "lmm" else markov(strike="deal")
    market = {"swaption_smiles": SMILES, "caplets": {"file": "smile.csv", "type": "lognormal"}}
    return config(flat_market() | market, {"m": own}, {"p": PRODUCTS[name] | more}, end=8, paths=1024)


def dated(conventions, **market):
    quotes = {"asof": "2024-04-26", "conventions": {"preset": conventions}, "caplets": NORMAL, "swaptions": NORMAL}
    products = {"s": swap("swap", 0.03, 0, 4), "c": CAP["p"], "o": swap("swaption", 0.03)}
    return config({"curve": {"zero_rates": "zeros.csv"}} | quotes | market, {"m": {"type": "market"}}, products)


def booked(terms, conventions="USD-SOFR", model=None):
    return dated(conventions) | {"models": {"m": model or hull_white()}, "products": {"p": terms}}


BOND = {"type": "callable_bond", "end": 4, "coupon": {"type": "fixed", "rate": 0.04}}


def noted(**coupon):
    return booked({"type": "structured_swap", "side": "payer", "start": 1, "end": 3, "coupon": coupon})


def curve(**source):
    return config({"curve": source}, end=5)


def under(prefix, **values):
    return {f"{prefix}.{key}": value for key, value in values.items()}


def fixed(smile, volatility=None):
    return paper(lmm(volatility, smile=smile))


def driver(marginals="lognormal", **keys):
    return paper(markov(keys, marginals, refinement=0.5))


SMILES = {"file": "smile.csv", "type": "lognormal", "maturity": "5Y"}
MATRIX = {"swaptions": {"file": "matrix.csv", "type": "lognormal", "unit": "percent"}}
JOINT = paper(lmm({"type": "abcd"}, calibrate={"to": ["swaptions", "caplets"]}), market=MATRIX)
SABR = {"type": "sabr", "beta": 0.5, "nu": 0.3, "rho": -0.2}
SPREAD = {"type": "cms_spread", "long_tenor": 3, "short_tenor": 1, "margin": 0.05}
RANGE = {"type": "range_accrual", "rate": 0.06, "lower": 0.04, "upper": 0.07}
COMPONENTS = MODELS["mixture"]["smile"]
BARRIER = {"p": PRODUCTS["barrier_cap"]}
DRIFTING = {"d": {"vol": 0.3, "speed": 0.3}}
LEG = {"type": "floating", "side": "receive", "start": "2024-05-31", "end": "2027-08-31"}
FIXED_LEG = {"type": "fixed", "side": "pay", "rate": 0.03, "start": 1, "end": 4}
EXPIRED = swap("swaption", 0.03, "2024-04-29", "2027-04-29", expiry="2024-04-25")
SEASONED = swap("swap", start="2026-01-20", end="2028-01-20")
CANCELLABLE = swap("cancellable_swap", None, coupon={"type": "fixed", "rate": 0.04})
MARKED = hull_white(mean_reversion=None, calibrate={"to": ["coterminals", "prices"]})
QUOTED = {"prices": "prices.csv"}
SMILING = {"to": ["caplets"], "strike": "smile"}
CAPLET_SMILES = {"caplets": {"file": "smile.csv", "type": "lognormal"}}
PAIR = {"expiry": 1, "tenors": [1, 3], "value": 0.9}
ANGLED = paper(
    lmm(factors=2, correlation={"type": "angles"}, calibrate={"to": ["swaptions"], "swap_correlations": [PAIR]})
)
TURN = {"start": "2025-04-01", "end": "2025-06-01", "spread": 0.01}
M, P, C, Q = "models.m", "products.p", "market.conventions", "market.curve.quotes"
BASIS = {"file": "basis.csv", "against": "ESTR"}
ZEROS = {"curve": {"zero_rates": "zeros.csv"}}
TWO = {
    "version": 1,
    "markets": {"USD": ZEROS, "EUR": ZEROS},
    "fx": {"EURUSD": 1.1},
    "tenor": {"period": 1},
    "models": {"m": {"type": "market"}},
    "products": {c: {"type": "zero_bond", "end": 9, "currency": c, "model": "m"} for c in ("USD", "EUR")},
    "scenarios": {"s": {"curve": 0.01}},
    "var": {"history": {"file": "tens.csv", "currency": "USD"}, "missing": "hold"},
}

# The command, a config, and the changes to it.
CASES = [
    ("scenarios", TWO, {
        "markets.EUR.curve": {"flat_forward": 0.01}, "fx.EURUSD": 1.2, "report_currency": "EUR",
        "products.EUR.currency": "USD", **under("scenarios.s", fx={"EURUSD": "1%"}, currencies="EUR"),
    }),
    ("var", TWO, {"var.history.currency": "EUR"}),
    ("bootstrap", dated("EUR-EURIBOR-6M", curve={"quotes": [{"file": "tenors.csv"}, BASIS]}), {
        **under(f"{Q}.0", conventions="EUR-ESTR", discounted_on="EURIBOR3M", interpolation="linear_zero"),
        f"{Q}.0.fixed_roll": "following", **under(f"{Q}.1", spread_on="OTHER", leg_periods={"ESTR": "1Y"})}),
    ("price", booked({"type": "multi_leg", "legs": [LEG]}, "EUR-EURIBOR-6M") | {"market": dated(
        "EUR-EURIBOR-6M", curve={"quotes": "tenors.csv"})["market"]},
     {**under(f"{P}.legs.0", index="ESTR", cms_tenor=5), f"{P}.discount_spread": 0.01}),
    ("price", booked({"type": "multi_leg", "legs": [LEG | {"cms_tenor": 5}]}), {f"{P}.legs.0.short_tenor": 1}),
    ("price", booked({"type": "multi_leg", "legs": [LEG | {"start": "2024-04-25"}]}),
     {f"{P}.legs.0.fixings": {"2024-04-25": 0.05}}),
    ("price", paper(lmm()) | {"portfolio": {"file": "trades.csv"}},
     under("portfolio", terms={"bond": {"end": 2}}, leave_out={"bond": "sold"})),
    ("price", dated("USD-SOFR") | {"portfolio": {"file": "bond.xml"}}, {"portfolio.reference_data": "bonds.xml"}),
    ("price", paper(lmm()), {
        **under("simulation", paths=2048, training_paths=512, seed=2, steps_per_period=2, measure="terminal"),
        **under("simulation", scheme="log_euler", control_variates=False, upper_bound=True, bias_tolerance=0.5),
        **under(M, factors=1, displacement=0.01, multipliers=1.1, coterminal_scales=1.1, simulation={"seed": 5}),
        **under(M, calibrate={"to": ["caplets"]}, smile=SABR, volatility=ABCD, period_scales=1.1),
        **under(M, by_product=[{"products": ["p"], "model": lmm(ABCD)}]),
        **under(f"{M}.correlation", beta=0.2, long_term=0.5),
        **under("tenor", period="6M", end=6),
        **under(P, side="receiver", start=2, end=4, spread=0.01, notional=2, strike=0.06, exercise=[2, 3]),
        f"{M}.volatility.sigma": 0.3, "portfolio": "trades.csv", "tenor": {"times": [1, 2, 3.5, 5]},
        "market.curve.flat_forward": 0.04,
    }),
    ("price", paper(lmm(), {"p": swap(exercise=[3])}), {"simulation.long_jumps": True}),
    ("price", paper(lmm(), simulation={"upper_bound": True}), under("simulation", outer_paths=256, inner_paths=64)),
    ("price", config(flat_market(), {"m": lmm(), "n": hull_white()}, BERMUDAN, paths=1024),
     {f"{P}.models": ["n"], f"{P}.method": "monte_carlo"}),
    ("price", config(flat_market(), {"m": lmm()}, BERMUDAN, paths=1024) | {"tenor": {"times": [1, 3, 5]}},
     {"tenor.times": [1, 2, 5]}),
    ("price", paper(lmm(ABCD, factors=2)),
     {**under(f"{M}.volatility", a=0, b=0.2, c=0.5, d=0.1), f"{M}.rank_reduction": "spherical"}),
    ("price", booked(swap(strike=0.03, start="2025-06-02", end="2029-06-02"), model=lmm(factors=2)),
     {f"{M}.spacing": "time"}),
    ("price", paper(lmm({"type": "exponential", "a": 0.2, "b": 0.1})), under(f"{M}.volatility", a=0.3, b=0.2)),
    ("price", paper(lmm({"type": "time_homogeneous", "sigma": 0.2})), {f"{M}.volatility.sigma": 0.3}),
    ("price", paper(lmm(correlation={"type": "schoenmakers_coffey", "long_term": 0.4, "eta": 0.2})),
     {**under(f"{M}.correlation", long_term=0.6, eta=0.1), f"{M}.correlation": {"type": "exponential", "beta": 1}}),
    ("price", paper(lmm(ABCD, correlation={"type": "random_field", "rho": 0.3})),
     under(f"{M}.correlation", rho=0.5, density="varying")),
    ("price", paper(lmm(correlation={"type": "market"})), {"market.correlation": "correlation.csv"}),
    ("price", paper({"type": "lmm", "factors": 1, "smile": COMPONENTS},
                    {"p": {"type": "caplet", "expiry": 2, "strike": 0.07, "method": "analytic"}}),
     under(f"{M}.smile", formula="expansion", components=[{"weight": 1, "volatility": ABCD}])
     | under(f"{M}.smile.components.0", weight=0.5 + 1e-10, volatility=ABCD)),
    ("price", fixed({"type": "stochastic_abcd", **DRIFTING}, ABCD),
     under(f"{M}.smile", **{key: {"vol": 0.02, "speed": 0.3} for key in "abcd"})
     | under(f"{M}.smile.d", vol=0.4, speed=1, level=0.2)),
    ("price", fixed(MODELS["multi_cir"]["smile"], ABCD),
     under(f"{M}.smile", r=0.5, kappa=2, sigma=1, rho=0, covariance="average")),
    ("price", fixed(SABR), under(f"{M}.smile", beta=0.8, nu=0.5, rho=0, drift=0.1)),
    ("price", fixed({"type": "stochastic_abcd", **DRIFTING}, ABCD) | {"products": CAP},
     under(f"{M}.smile", vol_paths=64, vol_steps=1)),
    ("price", fixed(MODELS["multi_cir"]["smile"], ABCD), {f"{M}.smile.factors": 1}),
    ("calibrate", paper(lmm(smile=MODELS["multi_cir"]["smile"] | {"r": None}, calibrate=SMILING), market=CAPLET_SMILES),
     {f"{M}.smile.r_by_forward": True}),
    ("price", paper(lmm(ABCD, factors=2)), {f"{M}.rates": "swap", f"{M}.correlation.indexed_by": "time_to_fixing"}),
    ("price", paper(lmm(ABCD, calibrate={"to": ["coterminals"]})), {f"{M}.calibrate.exact_by": "multipliers"}),
    ("price", paper({"type": "lmm", "volatility": {"type": "loadings", "loadings": [[0.2], [0.1]] * 4}}),
     under(f"{M}.volatility", loadings=[[0.1]] * 8, period=2)),
    ("price", paper(lmm(factors=2, correlation={"type": "angles", "angles": [0, 0.1, 0.5, 0.6]})),
     under(f"{M}.correlation", angles=[0, 0.2, 0.4, 1], indexed_by="time_to_fixing")),
    ("calibrate", ANGLED, {
        f"{M}.correlation.start_beta": 0.5, f"{M}.calibrate.swap_correlations": [PAIR | {"value": 0.8}],
        **under(f"{M}.calibrate.swap_correlations.0", expiry=2, tenors=[1, 2], value=0.8, weight=1e-4)}),
    ("price", paper(hull_white(skew=None, cev={"beta": 0.5})),
     {f"{M}.cev": {"beta": 1}, **under(f"{M}.cev", beta=0.2, shift=0.05)}),
    ("dynamics", paper(hull_white(), dynamics={"vol_type": "lognormal", "inner_paths": 256}), {
        "dynamics": {"times": 1},
        **under("dynamics", times=1, expiries=1, tenors=2, moneyness=1, quantiles=0.5, vol_type="normal", shift=0.01),
        **under("dynamics", paths=1024, inner_paths=512, sample_paths=2, path_expiry=2, path_tenor=2)}),
    ("bootstrap", dated("USD-SOFR", curve={"quotes": [{"file": "ore_futures.txt"}]}),
     {"market.curve.quotes.0.futures_month": "last"}),
    ("price", dated("USD-SOFR", curve={"zero_rates": "zeros.csv", "turns": [TURN]}), {
        "market.curve.turns": [TURN | {"spread": 0}],
        **under("market.curve.turns.0", start="2025-04-02", end="2025-06-02", spread=0.02)}),
    ("var", paper(hull_white(), market={"curve": {"zero_rates": "zeros.csv"}}, var={"history": {"file": "levels.csv"}}),
     {"var.history.values": "levels", "var.missing": "hold"}),
    ("scenarios", paper(hull_white(calibrate={"to": ["coterminals"], "strike": 0.06}),
                        market={"swaption_smiles": SMILES}, scenarios={"s": {"curve": 0.001}}),
     under("scenarios.s", zero_rates=0.01, relative_vols=0.1, skew=0.01)),
    ("hedge", paper(hull_white(), {"p": swap(model="m", notional=1e6)}), {
        "hedge": {"max_trades": 1},
        **under("hedge", instruments="curve", bid_offer={"curve": 1e-4, "vols": 0.01}, lot=1e5, max_trades=1)}),
    ("bootstrap", dated("EUR-EURIBOR-6M", curve={"quotes": [{"file": "ore_basis.txt"}]}),
     {"market.curve.quotes.0.basis_as": "two_swaps"}),
    ("calibrate", JOINT, under(
        f"{M}.calibrate", to=["caplets"], tolerance=1e-4, expiries=[1, 2], tenors=[1, 2], weights={"caplets": 9},
        errors="relative", power=4, bid_offer=True, smoothness=5, exact="caplets", strike=0.06)),
    ("price", driver(type="mean_reversion", a=0.05), {
        **under(M, driver={"type": "gaussian_2f"}, marginals={"type": "normal"}, refinement=1),
        f"{M}.driver.a": 0.1, f"{M}.marginals.vols": 0.3,
    }),
    ("price", paper({"type": "markov_functional", "driver": {"type": "hull_white", "a": 0.1},
                     "marginals": {"type": "displaced", "shift": 0.02, "vols": 0.2}}),
     {f"{M}.rates": "libor", **under(f"{M}.marginals", shift=0.03, vols=0.1)}),
    ("price", driver(type="one_step_covariance"),
     under(f"{M}.driver", correlations=0.8, correlations_of=0.1, libor_decorrelation=0.1)),
    ("price", driver(type="gaussian_2f"), under(f"{M}.driver", a1=0.1, a2=0.5, vol_ratio=2, rho=0)),
    ("price", driver("sabr", **SABR, correlations_of=0.05), {
        **under(f"{M}.driver", beta=0.3, nu=0.5, rho=0, shift=0.01, sigma0=0.04, drift=0, drift_fit="formula"),
        f"{M}.marginals.vols": 0.3, f"{M}.calibrate.correlation_tolerance": 1e-9,
    }),
    ("price", driver(type="mean_reversion", a=0.05), {f"{M}.estimate_error": True}),
    ("price", paper(hull_white()), {f"{M}.estimate_error": True}),
    ("price", booked({"type": "cap", "strike": 0.04, "end": 2}, model=hull_white()), {f"{M}.accruing_vol": "mean"}),
    ("price", booked({"type": "cap", "strike": 0.04, "end": 2}, model=markov()), {f"{M}.accruing_vol": "mean"}),
    ("price", driver({**SABR, "beta": 1}, type="mean_reversion", a=0.05), {f"{M}.marginals.cutoff": 30}),
    ("calibrate", paper(markov(marginals="smile", strike="smile"), market={"swaption_smiles": SMILES}),
     {f"{M}.calibrate.strike_range": [0.04, 0.08]}),
    ("price", driver("sabr", **SABR, sigma0=0.04, drift=0), {f"{M}.driver.f0": 0.03}),
    ("price", paper(hull_white()), under(
        M, mean_reversion=0.1, volatility=0.02, skew=0.3, stochastic_vol={"vol_of_vol": 0.5}, refinement=0.25)),
    ("price", paper({"type": "g2", "a": 0.05, "sigma": 0.01, "b": 0.5, "eta": 0.01, "rho": -0.5}),
     under(M, a=0.1, sigma=0.02, b=1, eta=0.02, rho=0, refinement=2, estimate_error=True)),
    ("price", paper(hull_white(skew=0.3, stochastic_vol={"vol_of_vol": 0.5})),
     {f"{M}.skew_scale": 0.1, **under(f"{M}.stochastic_vol", vol_of_vol=0.8, speed=1)}),
    ("vega", paper(hull_white(calibrate={"to": ["coterminals"], "strike": 0.06}), market={"swaption_smiles": SMILES}), {
        **under("risk", method="bump", smile_move="sabr", by_strike=True), "risk": {"method": "bump"},
        **under("market.swaption_smiles", values="spreads", interpolation="sabr"),
    }),
    ("delta", paper(lmm(), BARRIER), {"risk.smoothing": 0.005}),
    ("compare", config(flat_market(), {"m": markov(), "n": hull_white()}, BERMUDAN),
     {**under("compare", benchmark="n", profile=False), "compare": {"benchmark": "n"}}),
    ("scenarios", paper(hull_white(), market={"curve": {"zero_rates": "zeros.csv"}},
                        scenarios={"s": {"curve": {"short": 0, "long": 0.01}}}), {
        **under("scenarios.s", curve=0.01, vols=0.01, set={f"{P}.strike": 0.04}),
        **under("scenarios.s.curve", short=0.01, long=0.02),
        "sweeps": {f"{P}.strike": [0.04]}, "scenarios": {"t": {"vols": 0.01}},
    }),
    ("bootstrap", paper(lmm(), market={"swaption_smiles": SMILES}), {
        **under("market.swaption_smiles", sabr_beta=0.9, sabr_shift=0.02, maturity="6Y"),
        **under("market", swaption_smiles=None, caplets=NORMAL, curve={"zero_rates": "zeros.csv"}),
        **under("market.caplets", flat=0.3),
    }),
    ("price", paper(hull_white()), {"market.swaptions": NORMAL}),
    ("price", paper({"type": "market"}, CAP,
                    {"caplets": {"file": "smile.csv", "type": "shifted_lognormal", "shift": 0.01}}),
     under("market.caplets", shift=0.02, strikes="relative", file="caps.csv")),
    ("price", paper({"type": "market"}, CAP, {"caplets": {"file": "percent.csv", "type": "lognormal"}}),
     {"market.caplets.strike_unit": "bp"}),
    ("bootstrap", paper(lmm(), market={"caplets": None, "caps": {"file": "caps.csv", "type": "lognormal"}}),
     {"market.caps.on_arbitrage": "drop", "market.caps": NORMAL}),
    ("bootstrap", curve(zero_rates={"file": "zeros.csv"}), {
        **under("market.curve", compounding="annual", unit="percent", range="A1:B3", zero_rates="once.csv"),
        **under("market.curve.zero_rates", curve="named", file="once.csv", columns={"zero_rate": "other"}),
    }),
    ("price", dated("USD-SOFR", curve={"quotes": "futures.csv"}),
     under("market.curve", interpolation="natural_cubic", steps=["2025-06-19"], futures_vol=0.01)),
    ("price", dated("USD-SOFR", curve={"quotes": "futures.csv", "futures_vol": 0.01}),
     {"market.curve.futures_mean_reversion": 0.1}),
    ("price", paper({"type": "market"}, {"p": swap("swaption")}, {"swaption_smiles": PIECES}),
     {"market.swaption_smiles.file.0.tenor": "4Y"}),
    ("price", paper({"type": "market"}, {"p": swap("swaption")}, {"swaptions": AT_1}),
     {"market.swaptions.file.0.strike": "ATM"}),
    ("bootstrap", curve(zero_rates="two.xlsx"), {"market.curve.sheet": "second"}),
    ("bootstrap", curve(zero_rates="wide.csv"), {"market.curve.transpose": True}),
    ("bootstrap", curve(zero_rates="twice.csv"), {"market.curve.duplicates": "last", "market.duplicates": "first"}),
    ("bootstrap", curve(discount_factors="zeros.csv"), {"market.curve.discount_factors": "discounts.csv"}),
    ("bootstrap", curve(quotes={"file": "swaps.csv"}),
     {"market.curve.quotes.instrument": "swap", "market.curve.quotes": {"file": "swaps.csv", "instrument": "ois"}}),
    ("price", dated("USD-SOFR"), {
        **under(C, preset="GBP-SONIA", calendar="JP", holidays=["2026-04-30"], roll="following", spot_lag=0),
        **under(C, payment_lag=5, fixed_period="2Y", fixed_day_count="30/360", float_period="6M", cap_period="6M"),
        **under(C, float_day_count="ACT/365F", cap_vol_time="last_fixing"),
        "market.asof": "2024-05-02", C: "EUR-ESTR", "products.o.notice": 10,
    }),
    ("price", dated("USD-SOFR", asof="2024-02-27"), {f"{C}.end_of_month": True}),
    ("price", dated("USD-SOFR", curve={"zero_rates": "days.csv"}), {"market.curve.date_order": "dmy"}),
    ("price", dated("EUR-EURIBOR-6M", curve={"zero_rates": "two.csv", "discount": "A", "projection": "B"}),
     under("market.curve", discount="C", projection="C")),
    ("bootstrap", dated("EUR-EURIBOR-6M", curve={"quotes": "ois.csv"}), under(C, ois_period="6M", ois_payment_lag=5)),
    ("bootstrap", dated("EUR-EURIBOR-6M", curve={"quotes": {"file": "swaps.csv", "instrument": "swap"}}),
     {f"{C}.index": "MINE"}),
    ("bootstrap", dated("EUR-EURIBOR-6M", curve={"quotes": {"file": "term.csv"}}),
     {"market.curve.quotes.index_tenor": "6M"}),
    ("bootstrap", dated("EUR-ESTR", curve={"quotes": {"file": "swaps.csv", "instrument": "ois"}}),
     {f"{C}.overnight_index": "MINE"}),
    ("bootstrap", dated("EUR-EURIBOR-6M", curve={"quotes": ["ois.csv", {"file": "basis.csv"}]}),
     {"market.curve.quotes.1.against": "EURIBOR6M"}),
    ("bootstrap", dated("EUR-ESTR", caplets=None, swaptions=None, curve={"quotes": "ore.txt"}),
     {f"{C}.currency": "XXX"}),
    ("price", config(dated_market("sofr"), {"m": {"type": "market"}}, {"p": SEASONED}),
     {"market.fixings": str(DATA / "illustrative-sofr/fixings.csv")}),
    ("price", dated("USD-SOFR") | {"models": {"m": hull_white()}, "products": {"p": swap(), "c": CANCELLABLE}},
     {f"{P}.notice": 10, "products.c.notice": 10, "products.c.coupon.rate": 0.05}),
    ("price", paper(lmm()) | {"portfolio": {"file": "more.csv"}}, {"portfolio.ignore": ["region"]}),
    ("price", booked(swap()), {f"{M}.tenor": {"end": 7}, **under(f"{M}.tenor", period="6M", end=7)}),
    ("cashflows", booked(swap("swap", 0.03, "2024-05-31", "2027-08-31")), {
        **under(P, calendar="JP", roll="following", roll_day=5, stub="back", payment_lag=0, payment_calendar="JP"),
        **under(P, fixed_period="6M", fixed_day_count="30/360", float_period="3M", float_day_count="ACT/365F"),
        **under(P, gearing=2, lookback=5, lockout=3, averaging=True),
        **under(P, fixed_leg={"payment_lag": 0}, float_leg={"payment_lag": 0}),
        **under(f"{P}.fixed_leg", notional=2, zero_coupon=True),
    }),
    ("cashflows", booked(swap("swap", 0.03, "2024-06-30", "2027-06-30", fixed_period="1M", roll="unadjusted",
                              payment_lag=0, lookback=2)),
     under(P, end_of_month=True, payment_roll="following", observation_shift=True)),
    ("cashflows", booked(swap("swap"), "EUR-EURIBOR-6M"), under(P, fixing_lag=0, in_arrears=True)),
    ("cashflows", booked(swap("swap", spread=0.01)), under(P, compound_spread=True, daily_floor=0.1, in_arrears=False)),
    ("cashflows", booked(swap("swap", 0.03, "1M", "17M"), "EUR-EURIBOR-6M")
     | {"market": {"asof": "2024-04-26", "conventions": "EUR-EURIBOR-6M", "curve": {"quotes": "tenors.csv"}}},
     under(P, stub_rate="interpolated", reset_period="3M")),
    ("price", booked(swap(strike=0.04, exercise_every="6M", end=3, entry="stub")), under(
        P, entry="accrued", fee=0.001, fee_amount=0.001, first_exercise=2, last_exercise=2, exercise_every="3M",
        style="american")),
    ("price", booked(swap("swaption", 0.04)), {f"{P}.settlement": "par_yield"}),
    ("price", booked(EXPIRED), {f"{P}.exercised": False, f"{P}.unexercised_until": "2024-04-25"}),
    ("price", booked(EXPIRED | {"exercised": True, "settlement": "cash"}), {f"{P}.settlement_amount": 5}),
    ("price", booked(EXPIRED | {"type": "bermudan_swaption", "exercised": True, "settlement_amount": 5}),
     {f"{P}.settlement": "cash"}),
    ("price", booked({"type": "fra", "side": "payer", "start": 1, "end": 1.5, "strike": 0.03}),
     under(P, side="receiver", start=1.25, end=2, strike=0.04, notional=2)),
    ("price", booked({"type": "multi_leg", "legs": [LEG, FIXED_LEG], "payments": [{"date": 1, "amount": 1}]}), {
        **under(P, legs=[LEG], payments=[], right="cancel", notional=2), **under(f"{P}.payments.0", date=2, amount=2),
        **under(f"{P}.legs.0", side="pay", start=1, end=2, period="3M", day_count="30/360", gearing=2, spread=0.01),
        f"{P}.legs.1.rate": 0.04,
    }),
    ("price", booked({"type": "multi_leg", "legs": [{"type": "floating", "side": "pay", "dates": [1, 2]}]}),
     {f"{P}.legs.0.dates": [1, 3]}),
    ("price", booked({"type": "multi_leg", "legs": [LEG | {"start": 1, "end": 4}, FIXED_LEG], "right": "enter",
                      "exercise": [1]}), {f"{P}.settlement": "par_yield"}),
    ("price", booked(BOND), {
        **under(P, start=1, end=5, fixed_period="6M", fixed_day_count="30/360", notional=2, discount_spread=0.01),
        **under(P, call_price=1.01, put_price=1, coupon={"type": "zero_coupon", "rate": 0.04}),
    }),
    ("price", booked(BOND | {"start": "2023-04-30", "end": "2028-04-30", "exercised": False}),
     under(P, ex_coupon=7, settlement_lag=2)),
    ("price", booked(BOND | {"call_price": 1.02, "put_price": 0.99}), {f"{P}.put_exercise": [2]}),
    ("price", booked(BOND | {"start": "2023-04-30", "end": "2028-04-30", "exercised": True, "call_price": 1.02,
                             "put_price": 0.99}), {f"{P}.exercised_as": "put"}),
    ("price", booked(swap(premium=0.01, trade_date="2024-04-26")),
     under(P, premium=0.02, premium_date="2024-05-30", trade_date="2024-04-25")),
    ("solve", booked(BOND) | {"solve": {"unknown": "coupon.rate", "price": 0.9}}, under(P, price=1, clean_price=0.95)),
    ("events", booked(swap(start="6M")), {"events": {"days": 366}, "events.days": 366}),
    ("price", noted(type="zero_coupon", rate=0.04), {f"{P}.coupon.rate": 0.05, f"{P}.coupon": BOND["coupon"]}),
    ("price", noted(type="cms", cms_tenor=2), under(f"{P}.coupon", cms_tenor=3, margin=0.01, floor=0.04)),
    ("price", noted(type="range_accrual", rate=0.05, upper=0.04),
     under(f"{P}.coupon", observation="daily", cms_tenor=2)),
    ("price", noted(type="range_accrual", rate=0.05, upper=0.002, long_tenor=3, short_tenor=1),
     under(f"{P}.coupon", long_tenor=4, short_tenor=2)),
    ("cashflows", noted(type="snowball", initial=0.05, margin=0.04), under(f"{P}.coupon", initial=0.06, margin=0.05)),
    ("cashflows", noted(type="sticky_cap", initial=0.04),
     under(f"{P}.coupon", initial=0.01, margin=0.01, spread=-0.02)),
    ("cashflows", noted(type="formula", rate="previous", initial=0.04),
     under(f"{P}.coupon", rate="2 * previous", initial=0.05, ends_when="paid > 5%")),
    ("price", paper({"type": "market"}, {"p": PRODUCTS["cms_cap"] | {"end": 3}}), {f"{M}.mean_reversion": 0.1}),
    ("solve", booked(BOND) | {"solve": {"unknown": "coupon.rate", "price": 0.9}},
     {"solve": {"unknown": "discount_spread", "price": 0.9}, **under("solve", unknown="discount_spread", price=0.95)}),
    ("solve", booked(BOND) | {"solve": {"unknown": "coupon.rate", "clean_price": 0.9}}, {"solve.clean_price": 0.95}),
    ("price", config(flat_market(), {"m": markov(), "n": hull_white()}, BERMUDAN),
     {f"{P}.model": "n", f"{P}.labels": {"book": "A"}}),
    ("price", paper(hull_white(), {"p": swap(labels={"region": "north"})}), {"risk.group_by": "region"}),
    ("hedge", paper(hull_white(), {"p": swap(model="m")}), {"risk.hedge_penalty": 0.5}),
    ("price", product("cms_spread_option") | {"models": {"m": hull_white()}},
     {"warnings": {"acknowledge": {"one_factor_spread": "all"}}, "warnings.acknowledge": {"one_factor_spread": "p"}}),
    ("theta", booked(swap("swap")), {"risk.horizon": 5}),
    ("reserve", config(flat_market(), {"m": markov(), "n": hull_white()}, BERMUDAN), {"risk.reserve_confidence": 1}),
    ("scenarios", paper(hull_white(), scenarios={"s": {"curve": 0.01}}), {"scenarios.s.quotes": {"swaption": 0.01}}),
    ("run", paper(hull_white()), {"run": {"measures": "vega"}, "run.measures": ["delta"]}),
    ("var", paper(hull_white(), var={"history": "moves.csv"}),
     {"var": {"history": "fewer.csv"}, **under("var", history="fewer.csv", confidence=0.5, method="greeks")}),
    ("price", product("zero_bond"), under(P, end=3, notional=2)),
    ("price", product("caplet"), under(P, expiry=3, strike=0.06, notional=2)),
    ("price", product("cap"), under(P, start=2, end=3, strike=0.06, notional=2)),
    ("price", product("swap"), under(P, strike=0.06)),
    ("price", product("swaption", start=None, end=None, expiry=1, tenor=2), under(P, strike=0.06, expiry=2, tenor=3)),
    ("price", product("cms_cap"), under(P, cms_tenor=3)),
    ("price", product("cms_spread_cap", long_tenor=3), under(P, long_tenor=4, short_tenor=2)),
    ("price", product("cms_spread_option"),
     under(P, expiry=3, long_tenor=4, short_tenor=2, strike=0.01, short_expiry=1, option="put", notional=2)),
    ("price", product("cms_spread_option", payments=2), under(P, payments=3, payment_period=2)),
    ("price", product("digital_swaption"), under(P, side="receiver", expiry=3, tenor=2, strike=0.04, notional=2)),
    ("price", product("barrier_cap"), under(P, barrier=0.045, knock="down_and_in")),
    ("price", product("ratchet_cap"), under(P, strike=0.04, margin=0.01)),
    ("price", product("flexi_cap"), under(P, exercises=1)),
    ("price", product("trigger_swap"), under(P, strike=0.04, barrier=0.07, knock="up_and_in")),
    ("price", product("tarn", target=0.15), under(P, target=0.1, final_coupon="full", make_whole=True, coupon=RANGE)),
    ("price", product("cancellable_swap"),
     under(P, exercise=[3], coupon=RANGE) | under(f"{P}.coupon", strike=0.1, leverage=1.2, floor=0.05, cap=0.06)),
    ("price", product("cancellable_swap", coupon=RANGE), under(f"{P}.coupon", rate=0.07, lower=0.045, upper=0.06)),
    ("price", product("cancellable_swap", coupon=SPREAD),
     under(f"{P}.coupon", long_tenor=4, short_tenor=2, leverage=2, margin=0.06, floor=0.05, cap=0.05)),
    ("price", product("bermudan_range_swaption", "markov", end=5, side="receiver") | {"tenor": {"period": 1}},
     under(P, strike=0.04, lower=0.03, upper=0.06, exercise=[2], effective_strikes=True, adjusters=True)),
    ("price", paper(hull_white(), {"p": PRODUCTS["cancellable_swap"]}), {f"{M}.adjusters": True}),
    ("price", paper(MARKED), {"market.prices": "prices.csv"}),
    ("delta", paper(MARKED, market=QUOTED), {"risk.quoted_prices": "follow"}),
    ("price", paper(MARKED | {"mean_reversion": 0.1}, market=QUOTED), {f"{M}.calibrate.price_tolerance": 0.5}),
    ("price", paper(MARKED, market=QUOTED), under(f"{M}.mean_reversion", expiries=[1, 2], tenors=[2, 5], until=[2])),
    ("price", paper(hull_white(mean_reversion={"until": [2], "values": [0, 0.1]})),
     {f"{M}.mean_reversion.values": [0.1, 0]}),
    ("price", paper({"type": "market"}, CAP, {"prices": "caps_quoted.csv"}), {f"{M}.calibrate": {"to": ["prices"]}}),
    ("price", paper(lmm(correlation={"type": "market"}), market={"correlation": "correlation.csv"}),
     {f"{M}.correlation.long_term": 0.3}),
    ("price", paper({"type": "auto"}, BERMUDAN | {"r": PRODUCTS["ratchet_cap"]}), under(
        M, mean_reversion=0.1, correlation={"type": "exponential", "beta": 0.3}, simulation={"seed": 5},
        tenor={"end": 7}, by_product=[{"products": ["p"], "model": lmm(ABCD)}])),
]  # fmt: skip
