"""A leg's notional in each period."""

from collections.abc import Sequence
from datetime import date, timedelta

from lmmtool.readers.ore import values
from lmmtool.readers.ore.schedules import plus, stepped
from lmmtool.readers.ore.tree import Element

_KINDS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional")
_SLACK = timedelta(days=4)  # by which ORE lets a holiday shorten the time between two repayments


def _amortised(notionals: Sequence[float], starts: Sequence[date], data: Element) -> list[float]:
    kind, value = data.need("Type").choice({kind: kind for kind in _KINDS}), values.number(data.need("Value"))
    opens, closes = data.get("StartDate", values.day, date.min), data.get("EndDate", values.day, date.max)
    every, underflow = data.get("Frequency", values.period, values.NO_PERIOD), data.get("Underflow", values.flag, False)
    left, last = [notionals[0]], None
    for start, stated in zip(starts[1:], notionals[1:]):
        if opens <= start < closes and (last is None or start > plus(last, every) - _SLACK):
            base = 1.0 if kind == "FixedAmount" else left[0 if kind == "RelativeToInitialNotional" else -1]
            rest, last = left[-1] - value * base, start
            left.append(rest if underflow else max(rest, 0.0))
        else:
            left.append(left[-1] if last else stated)
    return left


def read_notionals(leg: Element, starts: Sequence[date]) -> list[float]:
    notionals = stepped(leg.items("Notionals", "Notional"), starts, values.number)
    if not notionals:
        leg.reject("has no <Notional>", "Add one, under <Notionals>")
    values.require_flag(leg, "StrictNotionalDates", False, "a notional that changes within a period")
    for data in leg.items("Amortizations", "AmortizationData"):
        notionals = notionals if data.is_blank else _amortised(notionals, starts, data)
    return notionals
