"""The mean of a piecewise-linear payoff over normal noise that is still to be added to its rate."""

import numpy as np

from lmmtool.numerics.arrays import Value
from lmmtool.numerics.black import TIE
from lmmtool.numerics.special import ndtr
from lmmtool.numerics.tape import plain, record
from lmmtool.products.payoff import Payoff


def blurred(payoff: Payoff, rate: Value, deviation: Value) -> Value:
    """Both may be on the tape."""
    x, width = plain(rate), np.maximum(plain(deviation), TIE / 100)
    value, to_rate, to_width = payoff.level + payoff.slope * x + 0 * width, payoff.slope, 0.0
    for at, jump, kink in payoff.breaks:
        score = np.clip((x - at + TIE) / width, -37, 37)
        above, density = ndtr(score), np.exp(-score * score / 2) / np.sqrt(2 * np.pi)
        value = value + kink * ((x - at) * above + width * density) + jump * above
        to_rate = to_rate + kink * above + jump * density / width
        to_width = to_width + (kink - jump * score / width) * density
    return record(value, (rate, lambda bar: bar * to_rate), (deviation, lambda bar: bar * to_width))
