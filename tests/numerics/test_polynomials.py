from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import linalg

from hpcdsge.errors import ConvergenceError
from hpcdsge.numerics.balancing import balanced_inverse
from hpcdsge.numerics.doubling import BlockAutoregression, Squares, solve_stein
from hpcdsge.numerics.monomials import monomials
from hpcdsge.numerics.polynomial_sylvester import PolynomialSylvester
from hpcdsge.numerics.taylor import compose, substitute


def stable(random, size, radius):
    matrix = random.normal(size=(size, size))
    return radius * matrix / np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(("variables", "degree"), [(1, 6), (3, 4), (5, 3), (0, 2)])
def test_monomials_are_numbered_once_and_multiply(variables, degree):
    basis = monomials(variables, degree)
    expected = [c for d in range(degree + 1) for c in combinations_with_replacement(range(variables), d)]
    listed = [tuple(np.repeat(np.arange(variables), powers)) for powers in basis.exponents]
    assert listed == sorted(expected, key=lambda factors: (len(factors), factors[::-1]))

    row, table = basis.products
    for a in range(basis.size):
        others = np.flatnonzero(basis.degrees + basis.degrees[a] <= degree)
        assert (basis.exponents[table[row[a] + others]] == basis.exponents[a] + basis.exponents[others]).all()


@pytest.mark.parametrize(("outer_degree", "inner_degree"), [(1, 6), (2, 3), (3, 2), (6, 1)])
def test_composition_agrees_with_evaluating_one_polynomial_after_the_other(outer_degree, inner_degree):
    random = np.random.default_rng(1)
    source, target = monomials(3, outer_degree), monomials(2, 6)
    outer = random.normal(size=(source.size, 4)) * (random.random((source.size, 1)) < 0.7)
    inner = random.normal(size=(monomials(2, inner_degree).size, 3))
    inner[0] = 0
    points = random.uniform(-1, 1, (2, 9))
    expected = source.evaluate(outer, monomials(2, inner_degree).evaluate(inner, points))
    assert target.evaluate(substitute(outer, inner, target), points) == pytest.approx(expected, abs=1e-11)


def test_composition_truncates_as_a_taylor_series():
    series = monomials(1, 7)
    factorials = np.cumprod([1, *range(1, 8)])
    expm1 = np.append(0, 1 / factorials[1:])[:, None]
    bell_numbers = [
        compose(expm1, expm1, series, degree)[0, 0] * factorials[degree] for degree in range(1, 8)
    ]
    assert bell_numbers == pytest.approx([1, 2, 5, 15, 52, 203, 877])


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_the_sylvester_solution_satisfies_its_equation_with_a_defective_unit_root(degree):
    random = np.random.default_rng(2)
    transition, multiplier = np.array([[1, 1, 0], [0, 1, 0], [0.3, 0, 0]]), stable(random, 4, 0.9)
    basis = monomials(3, 3)
    polynomials = np.zeros((3, basis.size, 4))
    constant = polynomials[0, basis.of_degree(degree)] = random.normal(size=(basis.count(degree), 4))
    solver = PolynomialSylvester(multiplier, transition, np.array([1, 4, 0.5]), 3)
    polynomials[1:, basis.of_degree(degree)] = solver.solve(constant, degree)
    points = random.normal(size=(3, 20))
    future = multiplier @ basis.evaluate(polynomials[1], transition @ points)
    assert multiplier @ basis.evaluate(polynomials[2], points) == pytest.approx(future, rel=1e-9)
    expected = basis.evaluate(polynomials[0], points) + future
    assert basis.evaluate(polynomials[1], points) == pytest.approx(expected, rel=1e-9)


def test_a_stein_equation_in_three_axes_matches_its_kronecker_form():
    random = np.random.default_rng(3)
    a, b, c = (stable(random, size, 0.98) for size in (2, 3, 4))
    constant = random.normal(size=24)
    expected = np.linalg.solve(np.eye(24) - np.kron(a, np.kron(b, c)), constant)
    assert solve_stein(constant, [Squares(a), Squares(b), Squares(c)]) == pytest.approx(expected, rel=1e-10)


def test_a_sum_that_diverges_is_refused():
    with pytest.raises(ConvergenceError, match="no finite solution"):
        solve_stein(np.ones((1, 1)), [Squares(np.eye(1))] * 2)


def test_block_moments_match_scipy():
    random = np.random.default_rng(4)
    blocks = [slice(0, 1), slice(1, 3), slice(3, 6), slice(6, 6), slice(6, 8)]
    transition = np.tril(random.normal(size=(8, 8)))
    transition[0, 0] = 1
    for block in (blocks[1], blocks[2], blocks[4]):
        transition[block, block] = stable(random, block.stop - block.start, 0.9)
    factor = random.normal(size=(8, 3))
    noise, process = factor @ factor.T, BlockAutoregression(transition, blocks)
    for i in range(1, 5):
        process.solve_variance(i, noise[blocks[i]])
    expected = linalg.solve_discrete_lyapunov(transition[1:, 1:], noise[1:, 1:])
    assert process.variance[1:, 1:] == pytest.approx(expected, rel=1e-9)
    assert transition @ process.mean(4) == pytest.approx(process.mean(4))


def test_the_balanced_inverse_is_blind_to_units():
    random = np.random.default_rng(5)
    matrix, (rows, columns) = random.normal(size=(6, 6)), 10.0 ** random.uniform(-40, 40, (2, 6))
    inverse = balanced_inverse(rows[:, None] * matrix * columns)
    assert columns[:, None] * inverse * rows == pytest.approx(np.linalg.inv(matrix), rel=1e-10)
    matrix[5] = matrix[0] / 3 - matrix[1]
    with pytest.raises(np.linalg.LinAlgError):
        balanced_inverse(rows[:, None] * matrix * columns)
