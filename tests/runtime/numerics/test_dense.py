"""The linear algebra of small matrices, against numpy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from kinegen.runtime.native.small_arrays import shortest_solutions
from kinegen.runtime.numerics import dense


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 9))
def test_a_bordered_matrix_has_the_solution_and_determinant_of_the_whole_in_any_units(seed, size):
    random = np.random.default_rng(seed)
    whole, right = random.normal(size=(size, size)), random.normal(size=size)
    scale, rows = 10 ** random.uniform(-9, 9, (2, size))
    in_units = rows[:, None] * whole / scale
    linear = dense.bordered(right[:-1], in_units[:-1], in_units[-1], scale)
    assert linear.solve(rows * right) / scale == approx(np.linalg.solve(whole, right), rel=1e-8)
    assert linear.determinant() / rows.prod() == approx(np.linalg.det(whole), rel=1e-8)


@pytest.mark.parametrize("first_row", [(2.0, 4.0), (0.0, 0.0), (np.nan, 1.0), (np.inf, 1.0)])
def test_a_bordered_matrix_that_is_singular_or_not_finite_has_no_factors(first_row):
    assert dense.bordered(np.zeros(1), np.array([first_row]), np.array([1.0, 2.0]), np.ones(2)) is None


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_shortest_solutions_are_those_of_least_squares_among_the_free_unknowns(seed, size):
    random = np.random.default_rng(seed)
    residuals, jacobians = random.normal(size=(size, 6)), random.normal(size=(size, size + 2, 6))
    scales = random.uniform(0.5, 2, (6, size + 2)) * (random.random((6, size + 2)) < 0.8)
    solutions, _ = shortest_solutions(residuals, jacobians, scales, 1e-15)
    for i, scale in enumerate(scales):
        used = scale[:size] > 0
        matrix, right = jacobians[used, :, i] * scale, residuals[used, i]
        expected = np.linalg.pinv(matrix) @ right
        assert solutions[i] == approx(expected, rel=1e-6, abs=1e-9)
        assert dense.shortest_solution(matrix, right) == approx(expected, abs=1e-9)


def test_a_system_that_is_not_finite_has_no_shortest_solution_and_spoils_no_other():
    jacobians = np.array([[[np.nan, np.inf, 2.0], [1.0, 1.0, 0.0]]])
    solutions, _ = shortest_solutions(np.ones((1, 3)), jacobians, np.ones((3, 2)), 0.0)
    assert np.isnan(solutions[:2]).all()
    assert solutions[2] == approx([0.5, 0])
