"""Sparse LU factors against dense ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.sparse import linalg

from kinegen.runtime.numerics.sparse_lu import sparse_lu


def assert_matches_dense(matrix, diagonal, random):
    whole = matrix.toarray() + np.diag(diagonal)
    right = random.normal(size=len(whole))
    factors = sparse_lu(matrix, diagonal)
    assert factors.solve(right) == approx(np.linalg.solve(whole, right), rel=1e-7, abs=1e-9)
    if np.isrealobj(whole):
        assert factors.sign() == np.linalg.slogdet(whole)[0]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 90), st.sampled_from([0, 0.02, 0.1, 1]), st.sampled_from([1, 1 + 1j]))
def test_any_pattern_is_solved_as_a_dense_matrix_is(seed, size, density, unit):
    random = np.random.default_rng(seed)
    matrix = sparse.csr_array(random.normal(size=(size, size)) * (random.random((size, size)) < density))
    assert_matches_dense(matrix, unit * random.normal(size=size), random)


@pytest.mark.parametrize("shape", [(300,), (19, 17), (7, 6, 8)])
def test_indefinite_stencils_need_no_other_solver(shape, monkeypatch):
    monkeypatch.setattr(linalg, "splu", None)
    random = np.random.default_rng(0)
    laplacian = linalg.LaplacianNd(shape, boundary_conditions="periodic").tosparse()
    cells = sparse.identity(laplacian.shape[0])
    matrix = sparse.kron(np.diag([1.0, 3.0]), laplacian) + sparse.kron([[1, 9], [-9, 2]], cells)
    for _ in range(2):  # The second has the pattern of the first.
        assert_matches_dense(matrix, random.normal(size=matrix.shape[0]), random)


def test_a_matrix_without_safe_pivots_in_the_planned_order_is_solved_all_the_same():
    ring = sparse.csr_array(np.roll(np.eye(50), 1, axis=1))
    assert_matches_dense(ring, np.full(50, 1e-9), np.random.default_rng(0))


def test_a_singular_matrix_is_refused():
    with pytest.raises(RuntimeError, match="singular"):
        sparse_lu(sparse.csr_array(np.ones((3, 3))), np.zeros(3))
