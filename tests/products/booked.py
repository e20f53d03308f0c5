"""Made-up curves and bonds on which values were worked out independently, by quadrature and by discounting."""

from tests.helpers import write
from tests.products.quantlib_market import HULL_WHITE

DISCOUNTS = {
    "2026-06-17": 0.9906436698, "2026-09-17": 0.9812361373, "2027-03-17": 0.962628596, "2028-03-17": 0.924902122,
    "2029-03-17": 0.8875986636, "2031-03-17": 0.8153959735, "2033-03-17": 0.7476040474, "2036-03-17": 0.6555766941,
}  # fmt: skip
UNADJUSTED = {"roll": "unadjusted", "payment_roll": "following", "payment_lag": 0}


def on_discounts(folder, products, conventions="USD-SOFR", **more):
    table = write(folder / "df.csv", "date,discount_factor\n" + "".join(f"{d},{v}\n" for d, v in DISCOUNTS.items()))
    market = {"asof": "2026-03-17", "conventions": conventions, "curve": {"discount_factors": table}}
    return {"version": 1, "market": market, "models": {"hw": HULL_WHITE}, "products": products, **more}


def on_zeros(folder, products, asof="2026-03-17", conventions="USD-SOFR", vol=0.009):
    rows = "".join(f"{year}{asof[4:]},{rate}%\n" for year, rate in ((2027, 3.9), (2031, 3.7), (2038, 3.9)))
    market = {"asof": asof, "conventions": conventions}
    market["curve"] = {"zero_rates": write(folder / "zero.csv", f"maturity,zero_rate\n{rows}")}
    return {"version": 1, "market": market, "models": {"hw": HULL_WHITE | {"volatility": vol}}, "products": products}


def bond(start, end, rate, **terms):
    usual = {"type": "callable_bond", "fixed_period": "6M", "fixed_day_count": "30/360", "notional": 1e7, **UNADJUSTED}
    usual |= {"notice": 0} if terms.get("type") != "bond" else {}
    return usual | {"start": start, "end": end, "coupon": {"type": "fixed", "rate": rate}} | terms
