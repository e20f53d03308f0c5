"""A curve of zero spreads follows the curve that it is against, also between its own pillars."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmtool.market.curves.instruments import Instrument
from lmmtool.market.quotes import CurveQuote
from lmmtool.numerics.arrays import Array


class Pillar(NamedTuple):
    quote: CurveQuote  # that stands for it in a message
    instrument: Instrument
    shares: Array  # of each quote in its value


def with_base_pillars(quotes: Sequence[CurveQuote], instruments: Sequence[Instrument]) -> list[Pillar]:
    """The quotes' own, and then those that a spread takes from its base, where it is linear and beyond them flat."""
    pillars = list(map(Pillar, quotes, instruments, np.eye(len(quotes))))
    own = {name: [each for each in pillars if each.quote.curve == name] for name in {q.curve for q in quotes}}
    bases = {
        name: str(some[0].quote.against)
        for name, some in own.items()
        if all((each.quote.instrument, each.quote.against) == ("zero_spread", some[0].quote.against) for each in some)
    }
    for name in sorted(bases):
        quoted, chain = sorted(own[name], key=lambda each: each.instrument.pillar), [name]
        while chain[-1] in bases and bases[chain[-1]] not in chain:
            chain.append(bases[chain[-1]])
        knots, shares = [each.instrument.pillar for each in quoted], np.array([each.shares for each in quoted])
        days = {each.instrument.pillar: each.instrument.pillar_date for base in chain[1:] for each in own[base]}
        for time in sorted(days.keys() - knots):
            periods = [(name, 1.0, 0.0, time, time), (bases[name], -1.0, 0.0, time, time)]
            weights = np.array([np.interp(time, knots, unit) for unit in np.eye(len(knots))])
            made = Instrument(periods, [(time, time)], days[time], is_continuous=True)
            pillars.append(Pillar(quoted[int(weights.argmax())].quote, made, weights @ shares))
    return pillars
