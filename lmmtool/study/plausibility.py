"""Warnings about input that is valid, but more likely a slip."""

import numpy as np

from lmmtool.base import notes
from lmmtool.base.units import percent
from lmmtool.market.market import Market
from lmmtool.market.screening import outliers
from lmmtool.spec.values import Spec

_LARGE = dict.fromkeys(("strike", "rate", "barrier"), 0.2) | dict.fromkeys(
    ("spread", "margin", "curve", "short", "long"), 0.1
)


def warn_of_large_rates(what: str, spec: Spec) -> None:
    for key, value in vars(spec).items():
        if isinstance(value, Spec):
            warn_of_large_rates(what, value)
        elif key in _LARGE and isinstance(value, float | list) and (size := np.abs(value).max()) >= _LARGE[key]:
            notes.warn(
                "large_rate", f"{what} has a {key} of {percent(size)}.", f"If {size:g}% is meant, write the % sign."
            )


def warn_of_mean_reversion(name: str, spec: Spec) -> None:
    """One of 3 forgets a move within months. No desk uses that, and many write 3 for 3%."""
    driver = getattr(spec, "driver", None)
    value = getattr(driver, "a", None) if driver else getattr(spec, "mean_reversion", None)
    if isinstance(value, float | list) and (size := np.abs(value).max()) >= 0.5:
        text, remedy = f"its mean reversion is {percent(size)}.", f"If {size:g}% is meant, write the % sign."
        with notes.prefixed(notes.model(name)):
            notes.miss(f"{text} {remedy}") if size >= 1 else notes.warn("large_mean_reversion", text, remedy)


def warn_of_outliers(market: Market) -> None:
    if found := outliers(market):
        more = f" `lmmtool check` lists {len(found) - 1} more." if len(found) > 1 else ""
        notes.warn(
            "quote_outlier",
            f"a quote stands out from its neighbours: {found[0].message}.{more}",
            "Check it against its source.",
        )
