"""Sizes past which input is refused at once. They lie well above real use; docs/batch.md lists them."""

from lmmtool.base.errors import InputError

CONFIG_BYTES = 20_000_000
TABLE_BYTES = 50_000_000
TABLE_CELLS = 5_000_000
YAML_DEPTH = 30
YAML_NODES = 1_000_000
YEARS = 100
FORWARDS = 480
PATHS = 1_000_000_000
TRAINING_PATHS = 4_194_304
FACTORS = 20
ANGLES = 2_000
VOL_PATHS = 65_536
STEPS_PER_PERIOD = 512
REFINEMENT = 8
TRADES = 100_000
CURRENCIES = 50
HISTORIES = 100
PRICES = 500
LEG_FIXINGS = 2_000
PRICE_OVER_NOTIONAL = 100
QUOTE_WEIGHTS = 2_000
SWAP_CORRELATIONS = 100
DYNAMICS_AXIS = 24
DYNAMICS_PATHS = 65_536
EXPOSURE_DATES = 1_000
COUNTERPARTIES = 10_000
CDS_QUOTES = 100
MARGIN_PERIOD = 260
NEW_TRADES = 100
EXPORTED_VALUES = 1_000_000
ESTIMATE_TIMES = 121
STRESSES = 100
LIMITATIONS = 1_000
REASON_LENGTH = 1_000
BACKTEST_PATHS = 10_000
BACKTEST_STEPS = 100_000  # paths times days
SHOCK_TENORS = 100
HEDGE_QUOTES = 2_000
HEDGE_TRADES = 50
TABLE_AXIS = 12
SCENARIOS = 10_000
THREADS = 512
ARRAY_BYTES = 2_000_000_000


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that would hold this many 8-byte numbers at once."""
    if 8 * numbers > ARRAY_BYTES:
        raise InputError(
            f"{what} would need {8e-9 * numbers:.1f} GB, above the limit of {1e-9 * ARRAY_BYTES:.0f} GB. {remedy}"
        )
