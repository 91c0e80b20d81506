import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval

from hpcdsge.numerics.sparse_grid import SparseGrid


@pytest.mark.parametrize(
    ("levels", "size"),
    [((3,) * 6, 389), ((2,) * 20, 841), ((4,) * 2, 65), ((5,), 33), ((2, 1), 11), ((3, 1), 19), ((1, 0), 3)],
)
def test_the_grid_has_the_published_number_of_points(levels, size):
    grid = SparseGrid(levels)
    assert grid.size == size == len(np.unique(grid.points.round(12), axis=1).T)


@pytest.mark.parametrize("levels", [(3, 3, 3), (4, 1, 2, 0), (6,)])
def test_any_values_are_interpolated(levels):
    grid = SparseGrid(levels)
    values = np.random.default_rng(0).normal(size=(grid.size, 2))
    np.testing.assert_allclose(grid.terms.values(grid.fit(values), grid.points).T, values, atol=1e-12)


def test_series_and_slopes_agree_with_numpy():
    grid, generator = SparseGrid((3, 2, 3)), np.random.default_rng(0)
    coefficients, points = generator.normal(size=(grid.size, 1)), generator.uniform(-1, 1, (3, 70))

    def series(points):
        factors = [chebval(x, np.eye(9))[degrees] for x, degrees in zip(points, grid.degrees.T, strict=True)]
        return coefficients.T @ np.prod(factors, axis=0)

    np.testing.assert_allclose(grid.terms.values(coefficients, points), series(points), atol=1e-12)
    np.testing.assert_allclose(coefficients.T @ grid.terms.basis(points), series(points), atol=1e-12)
    slopes = [series(points + 1e-20j * unit[:, None]).imag * 1e20 for unit in np.eye(3)]
    np.testing.assert_allclose(grid.terms.derivatives(coefficients, points), slopes, atol=1e-10)


def test_beyond_the_cube_a_polynomial_goes_on_as_a_parabola():
    grid, x = SparseGrid((2,)), np.array([[-3.0, 1.5]])
    coefficients, beyond = grid.fit(grid.points.T**4), np.abs(x) - 1
    np.testing.assert_allclose(grid.terms.values(coefficients, x), 1 + 4 * beyond + 6 * beyond**2)
    np.testing.assert_allclose(grid.terms.derivatives(coefficients, x)[0], np.sign(x) * (4 + 12 * beyond))


def test_a_point_does_not_depend_on_its_company():
    grid, generator = SparseGrid((3,) * 4), np.random.default_rng(0)
    coefficients, points = generator.normal(size=(grid.size, 3)), generator.uniform(-1, 1, (4, 150))
    whole = grid.terms.values(coefficients, points)
    np.testing.assert_array_equal(grid.terms.values(coefficients, points[:, 61:70]), whole[:, 61:70])
