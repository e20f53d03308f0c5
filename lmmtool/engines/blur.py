"""The mean of a piecewise-linear payoff over normal noise that is still to be added to its rate."""

import math

import numpy as np

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.black import TIE
from lmmtool.numerics.special import ndtr
from lmmtool.numerics.tape import Var, plain, record
from lmmtool.products.payoff import Payoff

_FARTHEST = 37.0  # deviations: beyond them the density underflows


def blurred(payoff: Payoff, rate: Value, deviation: Value) -> Value:
    """Both may be on the tape."""
    x, width = plain(rate), np.maximum(plain(deviation), TIE / 100)
    is_taped = isinstance(rate, Var) or isinstance(deviation, Var)
    value, to_rate, to_width = payoff.level + payoff.slope * x + 0 * width, payoff.slope, 0.0
    for at, jump, kink in payoff.breaks:
        gap = x - at
        score = np.minimum(np.maximum((gap + TIE) / width, -_FARTHEST), _FARTHEST)
        above = ndtr(score)
        density = np.exp(score * score / -2) / math.sqrt(2 * math.pi) if kink or is_taped else 0.0
        value = value + kink * (gap * above + width * density) if kink else value
        value = value + jump * above if jump else value
        if is_taped:
            to_rate = to_rate + kink * above + jump * density / width
            to_width = to_width + (kink - jump * score / width) * density
    return record(value, (rate, lambda bar: bar * to_rate), (deviation, lambda bar: bar * to_width))
