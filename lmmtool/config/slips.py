"""Warnings about values that are valid, but more likely a slip."""

from collections.abc import Mapping

from lmmtool.base import notes
from lmmtool.base.units import percent
from lmmtool.spec.values import Spec

_DEARER = {"USD", "EUR", "GBP", "CHF", "CAD", "AUD"}
_LARGE = dict.fromkeys(("strike", "rate", "barrier", "hazard_rate"), 0.2) | dict.fromkeys(
    ("spread", "margin", "curve", "zero_rates", "short", "long", "borrowing", "lending"), 0.1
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


def warn_of_inverted_spots(spots: Mapping[str, float]) -> None:
    """The yen is the one currency with a preset whose unit is far from the others'."""
    for pair, spot in spots.items():
        if {pair[:3], pair[3:]} - _DEARER == {"JPY"} and (spot if pair[:3] == "JPY" else 1 / spot) > 10:
            text = f"fx.{pair} is {spot:g}, which is what one {pair[:3]} costs in {pair[3:]}."
            notes.warn("spot_inverted", text, f"If the other way round is meant, name it {pair[3:]}{pair[:3]}.")
