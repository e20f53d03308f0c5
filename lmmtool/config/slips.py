"""Warnings about values that are valid, but more likely a slip."""

from lmmtool.base import notes
from lmmtool.base.units import percent
from lmmtool.spec.values import Spec

_LARGE = dict.fromkeys(("strike", "rate", "barrier"), 0.2) | dict.fromkeys(
    ("spread", "margin", "curve", "zero_rates", "short", "long"), 0.1
)


def warn_of_large_rates(spec: Spec) -> None:
    for key, value in vars(spec).items():
        if isinstance(value, Spec):
            warn_of_large_rates(value)
        elif key in _LARGE and isinstance(value, float | list | dict):
            value = list(value.values()) if isinstance(value, dict) else value
            size = max(map(abs, value), default=0.0) if isinstance(value, list) else abs(value)
            if size >= _LARGE[key]:
                notes.warn(
                    "large_rate", f"it has a {key} of {percent(size)}.", f"If {size:g}% is meant, write the % sign."
                )
