"""How much of which instruments cancels a risk. Matrices are [quote, instrument], per unit of notional."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmmtool.market.factors import Factor, level
from lmmtool.market.market import Market
from lmmtool.numerics.arrays import Array

NEGLIGIBLE = 1e-9  # of the largest risk
_RATE_MOVE, _VOL_MOVE = 5e-4, 0.02  # a day's standard deviation: of a curve quote, and as a share of a vol
_BASIS_MOVE = 0.1  # of a curve quote's
_COMMON, _OWN = 0.4, 0.2  # the shares of a quote's variance that move all of its kind, and itself alone


def daily_moves(market: Market, factors: Sequence[Factor]) -> Array:
    """[mode, quote]: a root of the covariance that is assumed of a day's moves, in each quote's unit."""
    sizes = [
        (_VOL_MOVE * level(market, f) if f.kind else _RATE_MOVE * (_BASIS_MOVE if f.is_spread else 1)) / f.unit
        for f in factors
    ]
    places = np.log1p(
        [[f.expiry or 0.0, (f.instrument == "swaption" or not f.kind) * (f.tenor or 0.0)] for f in factors]
    )
    kinds = np.array([2 if f.kind else f.is_spread for f in factors])
    nearness = np.exp(-np.abs(places[:, None] - places).sum(axis=2))
    correlation = (kinds[:, None] == kinds) * (_COMMON + (1 - _COMMON - _OWN) * nearness) + _OWN * np.eye(len(kinds))
    return np.asarray(np.linalg.cholesky(correlation).T * sizes)


def notionals(matrix: Array, risk: Array, penalty: float, sizes: Array | None = None) -> Array:
    """Least squares, with a penalty on the risk that each instrument brings, or on these `sizes` in its place."""
    sizes = np.linalg.norm(matrix, axis=0) if sizes is None else sizes
    damped = np.vstack([matrix / sizes, np.sqrt(penalty) * np.eye(len(sizes))])
    return np.asarray(np.linalg.lstsq(damped, np.append(-risk, 0 * sizes), rcond=1e-10)[0] / sizes)


def worth_trading(matrix: Array, risk: Array, penalty: float) -> list[int]:
    """Those whose risk is above the penalty's share of the book's largest."""
    kept = np.arange(matrix.shape[1])
    for _ in range(2):
        brought = np.abs(notionals(matrix[:, kept], risk, penalty)) * np.linalg.norm(matrix[:, kept], axis=0)
        kept = kept[brought > max(penalty, NEGLIGIBLE) * np.abs(risk).max()]
    return list(kept.tolist())


def best_sets(matrix: Array, risk: Array, penalty: float, most: int) -> Iterator[list[int]]:
    """Of one instrument, two and so on. Each adds the one that helps most, and then exchanges any that it can."""
    units = np.vstack([matrix / np.linalg.norm(matrix, axis=0), np.sqrt(penalty) * np.eye(matrix.shape[1])])
    target, chosen = np.append(risk, np.zeros(matrix.shape[1])), list[int]()

    def best_beside(others: list[int]) -> tuple[int, float]:
        basis = np.linalg.qr(units[:, others])[0]
        rest = units - basis @ (basis.T @ units)
        gains = (target @ rest) ** 2 / np.maximum(np.sum(rest**2, axis=0), NEGLIGIBLE)
        gains[others] = -1.0
        return int(gains.argmax()), float(gains.max())

    while len(chosen) < min(most, matrix.shape[1]) and (found := best_beside(chosen))[1] > NEGLIGIBLE * (risk @ risk):
        chosen = [*chosen, found[0]]
        for _ in range(2 * len(chosen)):
            chosen = [*chosen[1:], best_beside(chosen[1:])[0]]
        yield sorted(chosen)


def in_lots(matrix: Array, risk: Array, penalty: float, lot: float | None) -> Array:
    """The notionals. The coarsest lot is rounded first, and the others make up for it."""
    found = notionals(matrix, risk, penalty)
    order = np.argsort(-np.linalg.norm(matrix, axis=0))
    for done, n in enumerate(order.tolist() if lot else (), 1):
        found[n] = np.round(found[n] / (lot or 1.0)) * (lot or 1.0)
        fixed, free = order[:done], order[done:]
        found[free] = notionals(matrix[:, free], risk + matrix[:, fixed] @ found[fixed], penalty)
    return found
