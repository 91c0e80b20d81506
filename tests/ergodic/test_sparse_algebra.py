"""Planned elimination and series of products, against NumPy."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

from hpcdsge.numerics.products import Products
from hpcdsge.numerics.sparse_lu import plan_elimination

TERMS = [term for degree in range(5) for term in combinations_with_replacement(range(3), degree)]


def planned(matrix, last=0):
    entries = {place: slot for slot, place in enumerate(zip(*np.nonzero(matrix), strict=True))}
    slots = len(entries) + len(matrix)
    return plan_elimination(matrix, entries, range(len(entries), slots), slots, last)


def replayed(plan, entries, right):
    slots = np.zeros(plan.slots)
    slots[: len(entries) + len(right)] = [*entries, *right]
    for target, a, b in plan.operations:
        slots[target] = slots[target] / slots[a] if b < 0 else slots[target] - slots[a] * slots[b]
    return slots[plan.solution]


@pytest.mark.parametrize(("size", "last"), [(1, 0), (7, 0), (30, 0), (30, 2)])
def test_one_plan_solves_every_nearby_system_of_its_pattern(size, last):
    random = np.random.default_rng(size)
    typical = 3 * np.eye(size) + random.normal(size=(size, size)) * (random.random((size, size)) < 0.12)
    typical[: size - last] = random.permutation(typical[: size - last])  # so that it must pivot
    rows, columns = 10 ** random.uniform(-5, 5, (2, size))
    plan = planned(rows[:, None] * typical * columns, last)
    for _ in range(3):
        matrix, right = typical * random.uniform(0.9, 1.1, typical.shape), random.normal(size=size)
        found = replayed(plan, (rows[:, None] * matrix * columns)[typical != 0], rows * right)
        np.testing.assert_allclose(found * columns, np.linalg.solve(matrix, right), rtol=0, atol=1e-11)


def test_an_arrow_matrix_is_eliminated_without_fill():
    matrix = 4 * np.eye(20)
    matrix[0, 1:] = matrix[1:, 0] = 1
    assert planned(matrix).slots == np.count_nonzero(matrix) + 20


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        planned(np.array([[1.0, 2, 0], [2, 4, 0], [0, 1, 1]]))


@pytest.mark.parametrize("points", [0, 1, 32, 77])
def test_a_series_and_the_means_of_its_terms(points):
    random, products = np.random.default_rng(0), Products.of(TERMS)
    factors, coefficients = random.normal(size=(3, 2 * points)), random.normal(size=(4, len(TERMS)))
    terms = np.array([factors[list(term)].prod(axis=0) for term in TERMS])
    np.testing.assert_allclose(products.series(coefficients, factors), coefficients @ terms, 0, 1e-12)
    first = products.first(9).series(coefficients[:, :9].copy(), factors)
    np.testing.assert_allclose(first, coefficients[:, :9] @ terms[:9], 0, 1e-12)
    means = products.means(factors, np.array([0.3, 0.7]))
    np.testing.assert_allclose(means, 0.3 * terms[:, :points] + 0.7 * terms[:, points:], 0, 1e-12)
