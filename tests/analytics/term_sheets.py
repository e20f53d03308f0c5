"""Random term sheets of every product, short enough to be walked through day by day."""

from datetime import timedelta
from typing import get_args

from lmmtool.dates.calendar import add_months
from lmmtool.spec.products import AnyProduct

KINDS = [get_args(spec.model_fields["type"].annotation)[0] for spec in get_args(AnyProduct)]
WITH_RIGHTS = ["swaption", "bermudan_swaption", "cancellable_swap", "callable_bond", "multi_leg"]


def _coupon(random, may_compound=True):
    """Rates stay between 3% and 4.5%, so no barrier is in doubt."""
    rate = random.choice([0.01, 0.035, 0.07])
    plain = [{"type": "fixed", "rate": rate}] * 4 + [{"type": "zero_coupon", "rate": rate}] * may_compound
    structured = [
        {"type": "inverse_floater", "strike": 0.04 + rate},
        {"type": "cms_spread", "long_tenor": "2Y", "short_tenor": "1Y", "leverage": 4, "margin": rate},
        {"type": "range_accrual", "rate": rate, "upper": 0.08, "observation": "daily"},
        {"type": "snowball", "initial": rate, "margin": 0.04},
    ]
    return random.choice(plain + structured)


def _exercise(random, start, is_fixed=True):
    terms = {"notice": random.choice([0, 0, 1, 2, 5])}
    style = random.choice(["coupons", "coupons", "american", "listed"] if is_fixed else ["coupons"])
    eve = add_months(start, 6) - timedelta(random.choice([1, 2, 3, 20]))
    if style == "american":
        return terms | {"style": "american", "entry": "accrued", "first_exercise": str(eve)}
    return terms | ({"exercise": [str(eve)], "entry": random.choice(["accrued", "stub"])} if style == "listed" else {})


def draw(kind, random, today, term):
    """`term` is the floating period."""
    start = today + timedelta(random.randrange(12, 40))
    end, strike, sign = add_months(start, 12), random.choice([0.015, 0.036, 0.06]), random.choice([1, -1])
    sheet = {"type": kind, "notional": sign, "trade_date": str(today)}
    sheet |= {"premium": 0.01, "premium_date": str(today + timedelta(random.randrange(4)))} if sign > 0 else {}
    rolls = random.choice(
        [{}, {"payment_lag": 0}, {"payment_lag": 0, "roll": "unadjusted", "payment_roll": "following"}]
    )
    span = random.choice([{"start": str(start), "end": str(end)}] * 3 + [{"start": "1M", "end": "13M"}])
    strip, side = span | rolls | {"strike": strike}, {"side": random.choice(["payer", "receiver"])}
    legs = span | rolls | side | {"fixed_period": "6M", "float_period": term}
    fee, coupon = random.choice([{}, {"fee": 0.002}]), _coupon(random, kind != "tarn")
    rights, tenors = _exercise(random, start), {"long_tenor": "2Y", "short_tenor": "1Y"}
    calls = _exercise(random, start, coupon["type"] in ("fixed", "zero_coupon"))
    barrier = {"barrier": random.choice([0.02, 0.06]), "knock": random.choice(["up_and_out", "down_and_in"])}
    bond = span | rolls | {"coupon": coupon, "fixed_period": "3M", "settlement_lag": random.choice([0, 2])}
    bond |= {"ex_coupon": random.choice([0, 7]), "fixed_day_count": "ACT/ACT ICMA"} if coupon["type"] == "fixed" else {}
    steps = {end.replace(day=1, year=end.year - 1): 1.01, end - timedelta(100): 1}
    prices = random.choice([{}, {"put_price": 1}, {"call_price": 1.005, "put_price": 0.995}, {"call_price": steps}])
    expiry = {"expiry": random.choice(["1M", str(start)])}
    swap_legs = [
        {"type": "fixed", "side": "receive", "rate": strike, "period": "6M", **span, **rolls},
        {"type": "floating", "side": "pay", "period": term, **span, **rolls},
    ]
    settles = random.choice(["physical", "cash", "par_yield"])
    european = expiry | side | {"tenor": "1Y", "strike": strike, "notice": rights["notice"], "settlement": settles}
    instalments = {"payments": 2, "payment_period": "6M"} if sign > 0 else {}
    return (
        sheet
        | {
            "zero_bond": {"end": span["start"]},
            "caplet": expiry | {"strike": strike},
            "cms_spread_option": expiry | tenors | {"strike": -0.01} | instalments,
            "digital_swaption": expiry | side | {"tenor": "1Y", "strike": random.choice([0.015, 0.06])},
            "fra": side | {"start": "1M", "end": "7M", "strike": strike},
            "cap": strip,
            "cms_cap": strip | {"cms_tenor": "2Y"},
            "cms_spread_cap": strip | tenors | {"strike": -0.01},
            "barrier_cap": strip | barrier,
            "ratchet_cap": strip | {"margin": -0.005},
            "flexi_cap": strip | {"strike": 0.015, "exercises": 1},
            "swap": legs | {"strike": strike},
            "swaption": european | (fee if settles != "par_yield" else {}),
            "bermudan_swaption": legs
            | rights
            | fee
            | {"strike": strike, "settlement": random.choice(["physical", "cash"])},
            "bermudan_range_swaption": legs | {"strike": strike, "upper": 0.08, "notice": rights["notice"]},
            "trigger_swap": legs | barrier | {"strike": strike},
            "tarn": legs | {"coupon": coupon, "target": 0.012},
            "structured_swap": legs | {"coupon": coupon},
            "cancellable_swap": legs | calls | fee | {"coupon": coupon},
            "bond": bond,
            "callable_bond": bond | calls | prices,
            "multi_leg": rights | {"legs": swap_legs, "right": random.choice(["enter", "cancel"])},
        }[kind]
    )


def with_fixing_keys(today):
    """Each way of fixing, with the conventions that it needs. They start late enough to need no past fixings."""
    start = add_months(today, 3) + timedelta(9)
    span = {"start": str(start), "end": str(add_months(start, 6)), "trade_date": str(today)}
    swap = span | {"type": "swap", "side": "payer", "strike": 0.036, "fixed_period": "3M", "float_period": "3M"}
    cap = span | {"type": "cap", "strike": 0.015, "float_period": "3M"}
    bermudan, stub = swap | {"type": "bermudan_swaption", "strike": 0.015}, {"end": str(add_months(start, 5))}
    term = {
        "in arrears": swap | {"in_arrears": True},
        "cap in arrears": cap | {"in_arrears": True},
        "right in arrears": bermudan | {"in_arrears": True},
        "stub": swap | stub | {"stub_rate": "interpolated"},
        "resets": swap | {"reset_period": "1M", "spread": 0.01, "compound_spread": "flat"},
    }
    overnight = {
        "in advance": swap | {"in_arrears": False},
        "cap in advance": cap | {"in_arrears": False},
        "right in advance": bermudan | {"in_arrears": False},
        "floor": swap | {"daily_floor": 0.05, "spread": 0.01, "compound_spread": True, "lookback": 2},
        "right with floor": bermudan | {"daily_floor": 0.05},
    }
    kinds = (("EUR-EURIBOR-3M", term), ("USD-SOFR", overnight))
    return {name: (conventions, sheet) for conventions, sheets in kinds for name, sheet in sheets.items()}
