"""The Markov-functional sweep in plain numpy, as in Guo's section 3.2, for a Gaussian driver and lognormal rates.

Every function is held on a fine grid of the standardised driver x, and a hat (here `_hat`) means over the numeraire,
which is the last bond. Index i is the date. models/markov_functional/sweep.py is tested against this.
"""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.stats import norm

X = np.linspace(-9, 9, 901)


def expectation(rho):
    """(3.5), as a matrix from functions of the next date's x to functions of this one's."""
    return norm.pdf(X[None, :], rho * X[:, None], np.sqrt(1 - rho**2)) * (X[1] - X[0])


def sweep(discounts, alpha, deviations, correlations, libor):
    """For each date, the rate and one over the numeraire. The rate's log has the deviation `deviations[i]` at date i,
    and `correlations[i]` links dates i and i + 1."""
    n = len(discounts) - 1
    rates, inverse_numeraire = {}, {}
    for i in range(n - 1, 0, -1):
        if i == n - 1:
            annuity_hat, end_hat = alpha[i] * np.ones(len(X)), 1.0
        elif libor:
            end_hat = expectation(correlations[i]) @ inverse_numeraire[i + 1]  # (3.4)
            annuity_hat = alpha[i] * end_hat
        else:
            annuity_hat = expectation(correlations[i]) @ (annuity_hat + alpha[i] * inverse_numeraire[i + 1])
        end = i + 1 if libor else n
        annuity = alpha[i:end] @ discounts[i + 1 : end + 1]
        forward = (discounts[i] - discounts[end]) / annuity

        # (3.7) and (3.13): the digital that pays above each x, and the one that pays below, which the left tail needs.
        density = discounts[n] * annuity_hat * norm.pdf(X)
        above = cumulative_simpson(density[::-1], dx=X[1] - X[0], initial=0)[::-1]
        below = cumulative_simpson(density, dx=X[1] - X[0], initial=0)
        # (3.15): the strike at which Black's digital, annuity x N(d2), has that value.
        d2 = np.where(above < below, norm.ppf(above / annuity), -norm.ppf(below / annuity))
        rates[i] = forward * np.exp(-deviations[i] * np.clip(d2, -10, 10) - deviations[i] ** 2 / 2)
        inverse_numeraire[i] = end_hat + annuity_hat * rates[i]  # (3.3) and (3.11)
    return rates, inverse_numeraire
