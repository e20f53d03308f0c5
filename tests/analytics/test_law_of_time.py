"""On a market that follows its forwards, value plus cash grows at the overnight rate, less the options' decay.

Each trade is walked from its booking to its last payment. On each day it is booked again from its terms, with its
exercise recorded as a user would, so that theta is also held against the price that the next day really has.
"""

from dataclasses import replace
from datetime import date
from random import Random

import numpy as np
import pytest

from lmmtool.analytics.ageing import Aged, forward_market
from lmmtool.analytics.theta import thetas
from lmmtool.config.load import read_config
from lmmtool.pricing.job import Measures
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.runner import value_book
from lmmtool.products.position import exercising
from tests.analytics.term_sheets import KINDS, WITH_RIGHTS, draw
from tests.helpers import write

TODAY, PAIR = date(2026, 3, 17), ("m", "t")
MARKETS = {"USD-SOFR": "3M", "GBP-SONIA": "3M", "EUR-EURIBOR-6M": "6M"}
STILL, LIVELY = 1e-6, 0.01
# A day's interest on a bond is 1e-4. A term rate is projected over its accrual period or stub, and fixes for its term.
# A swap rate is projected from its unadjusted roll date, and fixes from the day itself.
ROUNDING = {True: 5e-6, False: 2e-5}  # by whether the index is an overnight rate


def booked(folder, conventions, terms, vol):
    zeros = write(folder / "zeros.csv", "time,zero_rate\n0.5,3.5%\n1,3.53%\n2,3.6%\n9,4%\n")
    source = {
        "version": 1,
        "market": {"asof": str(TODAY), "conventions": conventions, "curve": {"zero_rates": zeros}},
        "models": {"m": {"type": "quasi_gaussian", "mean_reversion": 0.03, "skew": 0, "volatility": vol}},
        "simulation": {"paths": 1024, "training_paths": 1024},
        "products": {"t": terms},
    }
    return load_book(read_config(source, {}))


def days_near_events(contract, calendar):
    flows = [flow for leg in contract.every_leg for flow in leg.flows] + list(contract.payments)
    times = {time for flow in flows for time in (flow.start, flow.end, flow.pay, flow.due)}
    times |= {rate.day for flow in flows for _, rate in flow.index if rate.day is not None}
    exercises = contract.right.exercises if contract.right else ()
    times |= {time for each in exercises[:3] + exercises[-2:] for time in (each.day, each.effective)}
    days = {calendar.shift(calendar.day(time), shift) for time in times for shift in (-1, 0)}
    return sorted(day for day in days | {TODAY} if TODAY <= day <= calendar.day(contract.last_payment))


def on_day(first, day, record):
    config = first.config.changed(market=first.config.market.changed(asof=day))
    terms = first.products["t"].changed(**record)
    return replace(first, config=config, market=forward_market(first, day), products={"t": terms})


def record_of(position, exercise, market):
    life = exercising(position, exercise, market)
    record = {"exercised": life.exercised, "settlement_amount": life.settlement_amount}
    if getattr(position.terms, "put_price", None) and position.terms.call_price:
        record["exercised_as"] = "call" if exercise.side > 0 else "put"
    return record


def walk(first, vol):
    """Returns the number of days on which the law was tested."""
    calendar, foreseen = first.timeline.calendar, {}
    record = {"exercised": "no"} if first.contracts["t"].right else {}
    days = days_near_events(first.contracts["t"], calendar)
    ends = days[-1]  # a lapsed option ends sooner
    for day in days:
        book, after = on_day(first, day, record), calendar.shift(day, 1)
        if day > ends:
            break
        ends = book.timeline.calendar.day(max(book.contracts["t"].last_payment, book.contracts["t"].end))
        valued = value_book(book, Measures(decisions=0.0, samplings=True))
        trade, gap = valued.trades[PAIR], (after - day).days / 365
        theta, price = thetas(valued)[PAIR], trade.price.mean
        # At most a year's annuity of options, all at the money and expiring, on a coupon of four times a rate.
        allowed = ROUNDING[calendar.conventions.overnight] + vol * np.sqrt(gap) / 2 + 4 * theta.theta.noise
        interest = price * (1 / book.market.curves.discount.discount(np.array([gap]))[0] - 1)
        assert theta.carry == pytest.approx(interest, abs=allowed), day
        if day in foreseen:
            assert price == pytest.approx(
                foreseen[day], abs=allowed + 6 * trade.price.noise if trade.sampling else 1e-9
            ), day
        aged = Aged(valued, after)
        value = aged.values(aged.forward)[PAIR]
        if value.exercise is None:
            foreseen[after] = value.price.mean
        elif value.exercise.day == 0:
            record, foreseen[after] = record_of(book.positions["t"], value.exercise, book.market), value.price.mean
        for decision in trade.decisions:
            chosen = value.exercise is not None and value.exercise.day == 0
            if abs((decision.exercised - decision.continued).mean) > allowed and len(trade.decisions) == 1:
                assert decision.should_exercise == chosen, day
                best = decision.exercised if chosen else decision.continued
                assert price == pytest.approx(best.mean, abs=allowed + 6 * trade.price.noise), day
    return len(days)


CASES = [
    (kind, conventions, n) for kind in KINDS for conventions in MARKETS for n in range(4 if kind in WITH_RIGHTS else 1)
]


def case(folder, kind, conventions, n):
    random = Random(f"{kind} {conventions} {n}")
    terms = draw(kind, random, TODAY, MARKETS[conventions])
    is_simulated, is_lively = (
        (n % 2, n % 4 > 1) if kind in WITH_RIGHTS else (random.random() < 0.5, random.random() < 0.3)
    )
    vol = LIVELY if is_lively else STILL
    print(terms, vol, is_simulated)
    return walk(booked(folder, conventions, terms | {"method": "monte_carlo" if is_simulated else "auto"}, vol), vol)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "conventions", "n"), CASES)
def test_value_plus_cash_grows_at_the_overnight_rate(tmp_path, kind, conventions, n):
    assert case(tmp_path, kind, conventions, n) >= 3
