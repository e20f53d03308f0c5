"""Every kind of model and product, small. `python -m tests.catalogue` prints the table in docs/products.md."""

from lmmtool.config.load import read_config
from lmmtool.models import registry
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.planner import trade_of
from tests.helpers import EXPONENTIAL, MARKET, config, flat_market, hull_white, lmm, markov, swap


def models(shift):
    def smiling(smile, volatility, **more):
        own = lmm(volatility, displacement=shift, smile=smile, calibrate={"to": ["caplets"]}, **more)
        return own if volatility else {key: value for key, value in own.items() if key != "volatility"}

    constant = {"type": "constant"}
    components = [{"weight": 0.5, "volatility": {"type": "constant", "sigma": sigma}} for sigma in (0.1, 0.2)]
    sabr = {"type": "sabr", "beta": 0.5, "nu": 0.3, "rho": -0.2}
    return {
        "market": MARKET,
        "lmm": lmm({"type": "abcd"}, displacement=shift, factors=2, calibrate={"to": ["coterminals"]}),
        "random_field": lmm(
            constant,
            displacement=shift,
            correlation={"type": "random_field", "rho": 0.2},
            calibrate={"to": ["caplets"]},
        ),
        "local_vol": {
            "type": "lmm",
            "correlation": EXPONENTIAL,
            "displacement": shift,
            "smile": {"type": "local_vol"},
            "calibrate": {"to": ["caplets"], "strike": "smile"},
        },
        "mixture": smiling({"type": "mixture", "components": components}, None),
        "stochastic_abcd": smiling(
            {"type": "stochastic_abcd", "d": {"vol": 0.3, "speed": 0.3}},
            {"type": "abcd", "a": 0.01, "b": 0.05, "c": 0.5, "d": 0.1},
        ),
        "multi_cir": smiling({"type": "multi_cir", "r": 0.7, "kappa": 1, "sigma": 1.5, "rho": -0.3}, constant),
        "sabr_lmm": smiling(sabr, None, factors=1),
        "swap_market": lmm(constant, rates="swap", displacement=shift, factors=2, calibrate={"to": ["coterminals"]}),
        "markov": markov(marginals="normal"),
        "markov_libor": markov({"type": "hull_white", "a": 0.1}, {"type": "displaced", "shift": shift}, rates="libor"),
        "markov_smile": markov({"type": "one_step_covariance", "correlations_of": 0.03}, "smile", "smile"),
        "markov_2f": markov({"type": "gaussian_2f"}, "normal"),
        "markov_sabr": markov(sabr | {"shift": shift, "correlations_of": 0.03}, "sabr", refinement=0.5),
        "hull_white": hull_white(),
        "quasi_gaussian": hull_white(skew=0.3),
        "quasi_gaussian_sv": hull_white(skew=0.2, stochastic_vol={"vol_of_vol": 0.6}),
        "g2": {"type": "g2", "a": 0.03, "b": 0.5, "rho": -0.6, "calibrate": {"to": ["coterminals"]}},
    }


def products(rate, width):
    """Struck around `rate`, on a grid that ends at 6Y."""
    strip = {"end": 4, "strike": rate}
    floater = {"type": "inverse_floater", "strike": 2 * rate + width}
    in_range = {"lower": rate - width, "upper": rate + 2 * width}
    daily = {"type": "range_accrual", "observation": "daily", "rate": rate + width, **in_range}
    snowball = {"type": "snowball", "initial": rate + width, "margin": rate}
    structured = {"side": "receiver", "start": 1, "end": 4}
    return {
        "zero_bond": {"type": "zero_bond", "end": 4},
        "swap": swap("swap", rate, end=6),
        "caplet": {"type": "caplet", "expiry": 2, "strike": rate},
        "floorlet": {"type": "floorlet", "expiry": 2, "strike": rate},
        "digital_caplet": {"type": "digital_caplet", "expiry": 2, "strike": rate},
        "digital_floorlet": {"type": "digital_floorlet", "expiry": 2, "strike": rate},
        "cap": {"type": "cap", "start": 1, **strip},
        "floor": {"type": "floor", "start": 1, **strip},
        "swaption": swap("swaption", rate, end=6),
        "digital_swaption": {
            "type": "digital_swaption",
            "side": "payer",
            "expiry": 2,
            "tenor": 4,
            "strike": rate + width,
        },
        "bermudan_swaption": swap(strike=rate, end=6),
        "bermudan_range_swaption": swap("bermudan_range_swaption", rate, end=6, **in_range),
        "bermudan_range_swaption with adjusters": swap(
            "bermudan_range_swaption", rate, end=6, adjusters=True, **in_range
        ),
        "cms_cap": {"type": "cms_cap", "cms_tenor": 2, **strip},
        "cms_floor": {"type": "cms_floor", "cms_tenor": 2, **strip},
        "cms_spread_option": {
            "type": "cms_spread_option",
            "expiry": 2,
            "long_tenor": 3,
            "short_tenor": 1,
            "strike": "atm",
        },
        "cms_spread_cap": {"type": "cms_spread_cap", "long_tenor": 2, "short_tenor": 1, **strip, "strike": 0},
        "cms_spread_floor": {"type": "cms_spread_floor", "long_tenor": 2, "short_tenor": 1, **strip, "strike": 0},
        "barrier_cap": {"type": "barrier_cap", "start": 1, "barrier": rate - width, "knock": "down_and_out", **strip},
        "barrier_floor": {"type": "barrier_floor", "start": 1, "barrier": rate + width, "knock": "up_and_in", **strip},
        "ratchet_cap": {"type": "ratchet_cap", **strip},
        "flexi_cap": {"type": "flexi_cap", "start": 1, "exercises": 2, **strip},
        "trigger_swap": swap("trigger_swap", rate, end=4, barrier=rate + width, knock="up_and_out"),
        "tarn": {"type": "tarn", "coupon": floater, "target": 0.01 + rate, **structured},
        "cancellable_swap": {"type": "cancellable_swap", "coupon": floater, **structured},
        "structured_swap with a cms coupon": {
            "type": "structured_swap",
            "coupon": {"type": "cms", "cms_tenor": 2},
            **structured,
        },
        "bond": {"type": "bond", "coupon": {"type": "fixed", "rate": rate}, "start": 1, "end": 4},
        "callable_bond": {"type": "callable_bond", "coupon": {"type": "fixed", "rate": rate}, "start": 1, "end": 4},
        "a daily range accrual, callable": {"type": "cancellable_swap", "coupon": daily, **structured},
        "a snowball, callable": {"type": "cancellable_swap", "coupon": snowball, **structured},
    }


def pair_table():
    """Models that offer the same methods for every product share a column."""
    book = load_book(read_config(config(flat_market(), models(0.02), products(0.05, 0.01), end=6), {}))
    letters = {"analytic": "A", "lattice": "L", "monte_carlo": "S"}
    columns = {}
    for name, spec in book.config.models.items():
        cells = (
            " ".join(letters[method] for method in registry.methods(spec, trade_of(book, product, spec).on_curves))
            or "no"
            for product in book.contracts
        )
        columns.setdefault(tuple(cells), []).append(name)
    lines = [
        "| Product | " + " | ".join(", ".join(names) for names in columns.values()) + " |",
        "|---" * (len(columns) + 1) + "|",
    ]
    return "\n".join(
        lines
        + [f"| {name} | " + " | ".join(cells[n] for cells in columns) + " |" for n, name in enumerate(book.contracts)]
    )


if __name__ == "__main__":
    print(pair_table())
