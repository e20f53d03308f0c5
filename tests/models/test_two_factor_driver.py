"""The Markov-functional model on two Gaussian factors, where it is G2++."""

import numpy as np
import pytest

from tests.helpers import agree, config, prices, swap
from tests.models.test_g2 import RATE, USUAL, quantlib_price

END = 6
DRIVER = {"type": "gaussian_2f", "a1": USUAL["a"], "a2": USUAL["b"], "rho": USUAL["rho"]}
DRIVER |= {"vol_ratio": USUAL["eta"] / USUAL["sigma"]}


def growth_vol(expiry):
    """In G2++ one plus a yearly Libor is lognormal, with this vol."""
    speeds, vols = np.array([USUAL["a"], USUAL["b"]]), np.array([USUAL["sigma"], USUAL["eta"]])
    loads, pairs = vols * -np.expm1(-speeds) / speeds, speeds + speeds[:, None]
    covariance = np.array([[1, USUAL["rho"]], [USUAL["rho"], 1]]) * -np.expm1(-pairs * expiry) / pairs
    return float(np.sqrt(loads @ covariance @ loads / expiry))


def priced(rates, marginals, products):
    model = {"type": "markov_functional", "driver": DRIVER, "rates": rates, "marginals": marginals}
    return prices(config({"curve": {"flat_forward": RATE}}, {"m": model}, products, end=END))


def test_with_the_libors_of_g2_it_has_quantlibs_swaptions():
    """The marginals settle the caplets only. A swaption also needs the driver's correlations."""
    terms = [(0.04, 1, 6, "payer"), (0.03, 2, 5, "receiver"), (0.05, 3, 6, "payer")]
    products = {
        f"{method} {n}": swap("swaption", *own, method=method)
        for n, own in enumerate(terms)
        for method in ("lattice", "monte_carlo")
    }
    marginals = {"type": "displaced", "shift": 1.0, "vols": [growth_vol(expiry) for expiry in range(1, END)]}
    table = priced("libor", marginals, products)
    for n, own in enumerate(terms):
        expected = quantlib_price(USUAL, *own)
        assert table.price[f"lattice {n}"] == pytest.approx(expected, rel=1e-4)
        agree(table.loc[f"monte_carlo {n}"], expected, bias=1e-4 * expected)


def test_with_the_coterminals_of_g2_it_is_near_quantlibs_shorter_swaptions():
    """The driver follows the zero rate to the swap's end, and the marginals are normal: both are only near G2++."""

    def normal_vol(expiry):
        annuity = sum((1 + RATE) ** -year for year in range(expiry + 1, END + 1))
        return quantlib_price(USUAL, RATE, expiry, END) / annuity * (2 * np.pi / expiry) ** 0.5

    spans = [(1, 2), (2, 3), (2, 4), (3, 4)]
    marginals = {"type": "normal", "vols": [normal_vol(expiry) for expiry in range(1, END)]}
    table = priced("swap", marginals, {str(span): swap("swaption", RATE, *span) for span in spans})
    assert list(table.price) == pytest.approx([quantlib_price(USUAL, RATE, *span) for span in spans], rel=0.03)
