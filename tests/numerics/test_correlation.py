import numpy as np
import pytest

from lmmtool.numerics.correlation import nearest_correlation, principal_loadings, spherical_loadings


def test_the_nearest_correlation_matrix_is_highams_published_one():
    repaired = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert repaired[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


def test_spherical_coordinates_fit_better_than_principal_components_and_end_orthogonal():
    target = np.exp(-0.2 * np.abs(np.subtract.outer(np.arange(12), np.arange(12))))
    principal, spherical = principal_loadings(target, 3), spherical_loadings(target, 3)
    assert np.linalg.norm(spherical @ spherical.T - target) < 0.95 * np.linalg.norm(principal @ principal.T - target)
    assert np.linalg.norm(spherical, axis=1) == pytest.approx(1)
    assert np.triu(spherical.T @ spherical, 1) == pytest.approx(0, abs=1e-9)
