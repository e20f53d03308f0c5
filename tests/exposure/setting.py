"""A netting set under Hull-White with a given vol, whose figures have closed forms."""

from tests.helpers import config, run
from tests.models.daily_hull_white import ASOF, ZERO

REVERSION, VOL, NOTIONAL = 0.03, 0.01, 10_000_000
HULL_WHITE = {"type": "quasi_gaussian", "mean_reversion": REVERSION, "skew": 0, "volatility": VOL}
SOFR = {"asof": str(ASOF), "conventions": "USD-SOFR", "curve": {"zero_rates": f"tenor,zero_rate\n10Y,{ZERO}\n"}}
PAPER = {"curve": {"flat_forward": 0.04}}
CREDIT = {"hazard_rate": 0.02, "recovery": 0.4}


def source_of(products, market=SOFR, models=None, party=CREDIT, paths=16_384, more=None, **exposure):
    """The trades are with A, unless they say otherwise."""
    products = {name: {"notional": NOTIONAL, "counterparty": "A"} | terms for name, terms in products.items()}
    exposure = {"counterparties": {"A": party}} | exposure
    return config(market, models or {"m": HULL_WHITE}, products, paths=paths, exposure=exposure, **more or {})


def tables_of(*arguments, **options):
    return run(source_of(*arguments, **options), "exposure").tables


def within_noise(row, column, expected, bias=0.0):
    assert abs(row[column] - expected) <= 4 * row[f"{column}_std_error"] + bias, (row[column], expected)
