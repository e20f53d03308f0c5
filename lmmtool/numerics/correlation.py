"""Valid correlation matrices, and their loadings on fewer factors."""

import numpy as np

from lmmtool.numerics.arrays import Array


def floor_eigenvalues(matrix: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, floor)) @ vectors.T)


def unit_diagonal(matrix: Array) -> Array:
    deviations = np.sqrt(np.diag(matrix))
    return np.asarray(matrix / np.outer(deviations, deviations))


def nearest_correlation(matrix: Array) -> Array:
    """The nearest valid matrix in the Frobenius norm, by Higham's alternating projections."""
    current = (matrix + matrix.T) / 2
    correction = np.zeros_like(current)
    for _ in range(500):
        shifted = current - correction
        current = floor_eigenvalues(shifted, 0.0)
        correction = current - shifted
        gap = np.abs(np.diag(current) - 1).max()
        np.fill_diagonal(current, 1.0)
        if gap < 1e-11:
            break
    return unit_diagonal(floor_eigenvalues(current, 0.0))


def principal_loadings(correlation: Array, factors: int) -> Array:
    """The leading principal components, with each row rescaled to unit length."""
    values, vectors = np.linalg.eigh(correlation)
    loadings = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :factors]
    # Signs are fixed by the last forward, which outlives the others, so a factor keeps its meaning through time.
    loadings = loadings * np.where(loadings[-1] < 0, -1, 1)
    loadings[np.linalg.norm(loadings, axis=1) < 1e-12, 0] = 1.0
    return np.asarray(loadings / np.linalg.norm(loadings, axis=1, keepdims=True))


def on_sphere(angles: Array) -> Array:
    """[row, factor]: the unit vectors that have these spherical coordinates."""
    ones = np.ones(len(angles))
    sines = np.cumprod(np.column_stack([ones, np.sin(angles)]), axis=1)
    return np.asarray(sines * np.column_stack([np.cos(angles), ones]))


def sphere_slopes(angles: Array) -> Array:
    """[row, factor, angle]. A quarter turn differentiates the sine and the cosine; coordinates before an angle do not
    hold it."""
    count = angles.shape[1]
    turned = np.stack([on_sphere(angles + np.pi / 2 * unit) for unit in np.eye(count)], axis=2)
    return np.asarray(turned * np.tri(count + 1, count))


def angles_of(loadings: Array) -> Array:
    rest = np.sqrt(np.cumsum(loadings[:, ::-1] ** 2, axis=1))[:, ::-1][:, 1:]
    rest[:, -1] = loadings[:, -1]
    return np.asarray(np.arctan2(rest, loadings[:, :-1]))


def spherical_loadings(correlation: Array, factors: int) -> Array:
    """Unit rows that fit the matrix best in least squares, turned so that the columns are orthogonal.

    A matrix whose rows and columns have been scaled weighs their errors by those scales.
    """
    from scipy.optimize import minimize

    start = principal_loadings(correlation, factors)
    if factors == 1:
        return start
    size, scales = len(correlation), np.sqrt(np.outer(np.diag(correlation), np.diag(correlation)))

    def misfit(flat: Array) -> tuple[float, Array]:
        angles = flat.reshape(size, factors - 1)
        loadings = on_sphere(angles)
        error = loadings @ loadings.T * scales - correlation
        pull = 4 * (error * scales) @ loadings
        return float(np.sum(error**2)), np.einsum("rf,rfa->ra", pull, sphere_slopes(angles)).ravel()

    options = {"maxiter": 2000, "ftol": 1e-16, "gtol": 1e-11}
    best = minimize(misfit, angles_of(start).ravel(), jac=True, method="L-BFGS-B", options=options)
    loadings = on_sphere(best.x.reshape(size, factors - 1))
    return principal_loadings(loadings @ loadings.T * scales, factors)
