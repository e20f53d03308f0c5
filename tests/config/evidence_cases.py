"""For each key of `backtest`, `estimate` and `validation`, a change to it that must change some output."""

from tests.config.key_cases import under
from tests.evidence.histories import FOLDER, as_levels, quotes_history
from tests.helpers import MARKET, config, dated_market, hull_white, swap

SOFR = {key: value for key, value in dated_market("sofr").items() if key not in ("caps", "swaption_smiles")}
HELD = config(SOFR, {"m": hull_white(), "quotes": MARKET}, {"p": swap("swaption", 0.035, end=2)})
PAST = {"history": as_levels(quotes_history(-40, 4)), "times": [1, 2, 3, 5]}
BERMUDAN = swap(strike=0.035, end=3, method="monte_carlo")
TESTED = config(SOFR, {"m": hull_white(), "n": MARKET}, {"p": BERMUDAN | {"models": ["m"]}}, paths=1024)
KNOWN = {"test": "fit", "reason": "a"}
SHORT = {"end": "1W", "hedges": "none"}

CASES = [
    ("backtest", HELD | {"backtest": SHORT | {"paths": 2, "inner_paths": 256}}, {
        "backtest": SHORT | {"paths": 3}, **under("backtest", paths=3, inner_paths=512, rebalance=2, end="2W"),
        **under("backtest", models="m", hedges="delta", confidence=0.6)}),
    ("backtest", HELD | {"backtest": SHORT, "models": {"m": hull_white(), "other": hull_white(mean_reversion=0.3)}},
     under("backtest", world="other", history=as_levels(str(FOLDER / "later_days.csv")))),
    ("estimate", HELD | {"estimate": PAST}, {
        "estimate": PAST | {"window": 25}, **under("estimate", window=25, decay=0.95, vol_type="lognormal", shift=0.01),
        **under("estimate", factors=2, confidence=0.8, times=[1, 2, 5, 10], sabr_quote="swaption 5Yx5Y", sabr_beta=0.3),
        "estimate.history": as_levels(quotes_history(-40, 5))}),
    ("validate", TESTED | {"validation": {"tests": ["bounds", "greeks", "fit", "days", "stress"]}}, {
        "validation": {"tests": "fit"}, **under("validation", tests="fit", tolerance=0.01, notional_tolerance=0),
        **under("validation", days=3, gap_tolerance=0.03, greek_tolerance=0.03, out_of_sample_tolerance=0.2),
        "validation.stresses": {"up": {"curve": 0.01}}}),
    ("validate", TESTED | {"validation": {"tests": "fit", "out_of_sample_tolerance": 0, "accepted": [KNOWN]}}, {
        "validation.accepted": [], **under("validation.accepted.0", test="days", reason="b", models="n", subject="s")}),
]  # fmt: skip
