"""A leg's notional in each period."""

from collections.abc import Sequence
from datetime import date, timedelta

from lmmtool.readers.ore import values
from lmmtool.readers.ore.schedules import Starts, plus, stepped
from lmmtool.readers.ore.tree import Element

_KINDS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional", "Annuity")
_SLACK = timedelta(days=4)  # by which ORE lets a holiday shorten the time between two repayments


def _amortised(
    notionals: Sequence[float], starts: Sequence[date], coupons: Sequence[float], data: Element
) -> list[float]:
    kind, value = data.need("Type").choice({kind: kind for kind in _KINDS}), values.number(data.need("Value"))
    opens, closes = data.get("StartDate", values.day, date.min), data.get("EndDate", values.day, date.max)
    every, underflow = data.get("Frequency", values.period, values.NO_PERIOD), data.get("Underflow", values.flag, False)
    if kind == "Annuity" and not coupons:
        data.need("Type").refuse_value(
            "which is supported on a fixed leg only, and not under ActActISMA", "List the <Notionals>"
        )
    if kind == "RelativeToPreviousNotional" and value > 1:
        data.need("Value").refuse_value("which is more than the whole notional", "Write it as a decimal")
    left, last = [notionals[0]], None
    amount = value * (notionals[0] if kind == "RelativeToInitialNotional" else 1.0)
    for n, (start, stated) in enumerate(zip(starts[1:], notionals[1:])):
        amount = value - coupons[n] * left[-1] if kind == "Annuity" else amount
        # Once cut to what is left, a repayment stays that small. A negative notional is thus never repaid.
        amount = max(left[-1], 0.0) if amount > left[-1] and not underflow else amount
        if opens <= start < closes and (last is None or kind == "Annuity" or start > plus(last, every) - _SLACK):
            left.append(left[-1] - (value * left[-1] if kind == "RelativeToPreviousNotional" else amount))
            last = start
        else:
            left.append(left[-1] if last else stated)
    return left


def read_notionals(leg: Element, starts: Starts, coupons: Sequence[float]) -> list[float]:
    """`coupons` are a fixed leg's, per unit of notional."""
    notionals = stepped(leg.items("Notionals", "Notional"), starts, values.number)
    if not notionals:
        leg.reject("has no <Notional>", "Add one, under <Notionals>")
    values.require_flag(leg, "StrictNotionalDates", False, "a notional that changes within a period")
    for data in leg.items("Amortizations", "AmortizationData"):
        notionals = notionals if data.is_blank else _amortised(notionals, starts.dates, coupons, data)
    return notionals
