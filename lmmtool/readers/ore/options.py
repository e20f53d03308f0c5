"""ORE's <OptionData> as a right to enter or to cancel legs, or as what a past exercise has left of them."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

from lmmtool.base import notes
from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore import values
from lmmtool.readers.ore.indices import require_currency
from lmmtool.readers.ore.periods import Leg, Payment
from lmmtool.readers.ore.schedules import Starts, advance, days_of, plus, read_schedule, stepped
from lmmtool.readers.ore.tree import Element

_STYLES = ("European", "Bermudan", "American")
_IS_CASH = {"Physical": False, "P": False, "Cash": True, "C": True}
_METHODS = {"ParYieldCurve": "par_yield"} | dict.fromkeys(
    ("CollateralizedCashPrice", "PhysicalOTC", "PhysicalCleared"), "cash"
)
_WEEKEND = timedelta(days=3)  # by which an exercise date and the start that it stands for may differ
_FEE_DAYS = 10  # a fee may be valued so many days early, which at 4% is 0.1% of it


class Holding(NamedTuple):
    """A trade as the holder of its right has it."""

    legs: Sequence[Leg]
    payments: Sequence[Payment]
    terms: dict[str, Any]


class _Exercise(NamedTuple):
    day: date
    notice: date
    fee: float
    fee_day: date


def premiums(data: Element, market: Calendar) -> list[Payment]:
    """Paid by the buyer."""
    written = [(premium, "") for premium in data.items("Premiums", "Premium") if not premium.is_blank] + [
        (data, "Premium")
    ]
    paid = []
    for node, prefix in written:
        amount = node.get("PremiumAmount", values.number, 0.0) if prefix else values.number(node.need("Amount"))
        if amount:
            require_currency(node.need(f"{prefix}Currency"), market.conventions)
            paid.append(Payment(values.day(node.need(f"{prefix}PayDate")), -amount))
        else:
            node.ignore(f"{prefix}Currency", f"{prefix}PayDate")
    return paid


def _moved(data: Element, prefix: str, market: Calendar, dates: Sequence[date], sign: int) -> list[date]:
    name = data.get(f"{prefix}Calendar", values.calendar_name, "none")
    days = days_of(market, name, data.get(f"{prefix}Convention", values.roll, "unadjusted"))
    period = data.get(f"{prefix}Period", values.period, values.NO_PERIOD)
    if period.unit != "D" and period.length > 240:
        data.need(f"{prefix}Period").refuse_value("which is too long", "Correct it")
    return [advance(days, day, period, sign) for day in dates]


def _next_notional(legs: Sequence[Leg], day: date) -> float:
    """Of the first period from this day on. Where several start together, ORE takes the least."""
    firsts = ((leg, bisect_left(leg.dates, day)) for leg in legs)
    periods = [(leg.dates[n], leg.by_period["notional"][n]) for leg, n in firsts if n < len(leg.dates) - 1]
    return min(periods)[1] if periods else 0.0


def _exercises(data: Element, style: str, legs: Sequence[Leg], market: Calendar) -> list[_Exercise]:
    dates = sorted(map(values.day, data.items("ExerciseDates", "ExerciseDate")))
    if schedule := data.find("ExerciseSchedule"):
        if dates:
            schedule.reject("comes on top of <ExerciseDates>", "Keep one of them")
        dates = read_schedule(schedule, market).dates
    if not dates:
        data.reject("has no <ExerciseDate>", "Add <ExerciseDates>, or <ExerciseSchedule>")
    if len(dates) != (wanted := {"European": 1, "American": 2}.get(style, len(dates))):
        data.need("Style").refuse_value(f"which takes {wanted} of <ExerciseDate>, not {len(dates)}", "Correct either")

    def fee(element: Element) -> tuple[float, bool]:
        kind = element.attribute("type")
        if currency := element.attribute("currency"):
            require_currency(currency, market.conventions)
        return values.number(element), bool(kind and kind.choice({"Absolute": False, "Percentage": True}))

    written = data.items("ExerciseFees", "ExerciseFee")
    fees = stepped(written, Starts(dates, days_of(market, "none")), fee) or [(0.0, False)] * len(dates)
    amounts = [size * _next_notional(legs, day) if is_share else size for day, (size, is_share) in zip(dates, fees)]
    notices, paid = _moved(data, "Notice", market, dates, -1), _moved(data, "ExerciseFeeSettlement", market, dates, 1)
    return list(map(_Exercise, dates, notices, amounts, paid))


def _settlement(data: Element, style: str) -> str:
    is_cash = data.get("Settlement", lambda node: node.choice(_IS_CASH), False)
    method = data.get("SettlementMethod", lambda node: node.choice(_METHODS), "par_yield")
    if is_cash and method == "par_yield" and style != "European":
        notes.warn(
            "ore_par_yield",
            "its settlement by par yield is priced as a collateralised cash price, as ORE does.",
            "For a true par yield, book it with settlement: par_yield.",
        )
        return "cash"
    return method if is_cash else "physical"


def _exercised(
    record: Element, exercises: Sequence[_Exercise], legs: Sequence[Leg], cancels: bool, in_cash: bool
) -> Holding:
    """A date between two exercise dates is the notice for the later one."""
    day = values.day(record.need("Date"))
    exercise = next((exercise for exercise in exercises if exercise.day >= day), None)
    if exercise is None:
        record.need("Date").refuse_value(f"which is after the last exercise date, {exercises[-1].day}", "Correct it")
    payments, price = [Payment(exercise.fee_day, -exercise.fee)], record.get("Price", values.number, 0.0)
    if in_cash:
        if cancels:
            record.reject("records a cancellation for cash, which cannot be priced", "Book what is left as a Swap")
        return Holding([], [*payments, Payment(day, price)], {})
    cuts = [(leg, bisect_left(leg.dates, exercise.day)) for leg in legs]
    parts = [leg.part(0, n) if cancels else leg.part(n) for leg, n in cuts]
    return Holding([leg for leg in parts if len(leg.dates) > 1], payments, {})


def _fee_terms(data: Element, live: Sequence[_Exercise], notice: int) -> dict[str, Any]:
    """We pay a fee when the exercise takes effect."""
    for exercise in live:
        if exercise.fee and abs((exercise.fee_day - exercise.notice).days - notice) > _FEE_DAYS:
            data.need("ExerciseFees").reject(
                f"has a fee due on {exercise.fee_day}, over {_FEE_DAYS} days from when its exercise takes effect",
                "Shorten <ExerciseFeeSettlementPeriod>, and discount the fee",
            )
    fees = [each.fee for each in live]
    return {"fee_amount": fees[0] if len(set(fees)) == 1 else fees} if any(fees) else {}


def _whole_periods(data: Element, live: Sequence[_Exercise], starts: Sequence[date]) -> dict[str, Any]:
    """Each notice date enters the periods that start on or after it."""
    period = data.get("NoticePeriod", values.period, values.NO_PERIOD)
    for exercise in live:
        if (start := starts[bisect_left(starts, exercise.notice)]) + _WEEKEND < min(
            exercise.day, plus(exercise.notice, period)
        ):
            data.need("NoticePeriod").reject(
                f"for the exercise on {exercise.day} spans the start of a period on {start}, of which ORE enters "
                "a part",
                "Move the exercise date to that start",
            )
    # Notice that stops short of the next period changes nothing but the day on which a fee is paid.
    gaps = ((min(each.fee_day, starts[bisect_left(starts, each.notice)]) - each.notice).days for each in live)
    notice = min(max(min(gaps), 0), 250) if any(each.fee for each in live) else 0
    dates = [each.notice.isoformat() for each in live]
    return {"exercise": dates, "notice": notice, "entry": "next_period", **_fee_terms(data, live, notice)}


def _american(
    data: Element, first: _Exercise, last: _Exercise, legs: Sequence[Leg], market: Calendar
) -> dict[str, Any]:
    """An exercise enters the rest of the periods that are running."""
    if first.fee or last.fee:
        data.need("ExerciseFees").reject("is on an American option, which ORE does not price", "Make it a Bermudan")
    on_term_rates = not market.conventions.overnight or any({"index", "cms_tenor"} & leg.terms.keys() for leg in legs)
    if on_term_rates and any(leg.kind != "fixed" and leg.dates[0] < last.day for leg in legs):
        data.need("Style").refuse_value(
            "and ORE's value of a term rate's coupon that is entered part of the way through cannot be matched",
            "Make it a Bermudan, or book it under `products` with style: american",
        )
    notice = (last.day - last.notice).days  # in calendar days, as the legs have no calendar
    opens = min(max(first.notice, market.asof + timedelta(days=1)) + timedelta(days=notice), last.day)
    window = {"first_exercise": opens.isoformat(), "last_exercise": last.day.isoformat()}
    return {"style": "american", **window, "notice": notice, "entry": "stub"}


def read_option(data: Element, legs: Sequence[Leg], cancels: bool, market: Calendar) -> Holding:
    data.ignore("OptionType", "PayOffAtExpiry", "AutomaticExercise")  # the legs say who pays what, and when
    style = data.need("Style").choice({style: style for style in _STYLES})
    is_american, paid = style == "American", premiums(data, market)
    values.require_flag(data, "MidCouponExercise", is_american, f"that way of exercise for a {style} option")
    exercises, settlement = _exercises(data, style, legs, market), _settlement(data, style)
    if record := data.find("ExerciseData"):
        if is_american:
            record.reject("records an exercise within a period, which cannot be priced", "Book what is left as a Swap")
        left = _exercised(record, exercises, legs, cancels, settlement != "physical")
        return left._replace(payments=[*paid, *left.payments])

    starts = sorted({start for leg in legs for start in leg.dates[:-1]})
    by_notice = {exercise.notice: exercise for exercise in exercises if exercise.notice > market.asof}
    live = [exercise for exercise in by_notice.values() if is_american or exercise.notice <= starts[-1]]
    if not live:
        if not cancels:
            notes.warn(
                "ore_lapsed", "no exercise is left to it, so it has lapsed.", "If it was exercised, add <ExerciseData>."
            )
        return Holding(legs if cancels else [], paid, {})
    if is_american:
        terms = _american(data, exercises[0], exercises[1], legs, market)
    else:
        terms = _whole_periods(data, live, starts)
    if cancels:
        return Holding(legs, paid, {"right": "cancel", **terms})
    return Holding(legs, paid, {"right": "enter", **terms, "settlement": settlement})
