import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from kinegen.runtime.numerics.rightmost import rightmost

TURING = [[3.2, 9], [-4.2, -9]], [[1, 0], [0, 9]]
SYSTEMS = {
    "turing": TURING,
    "hopf": ([[0.02, 1], [-1, 0]], [[1, 0], [0, 1.3]]),
    "taxis": ([[-1, 0], [1, -1]], [[1, -4.05], [0, 1]]),
    "fast pair behind slow modes": ([[-0.01, 0, 0], [0, 0.01, 30], [0, -30, 0.01]], np.eye(3)),
    "conserved": ([[0]], [[1]]),
    "unlike units": ([[3.2, 9e9], [-4.2e-9, -9]], TURING[1]),
    "slow": tuple(1e-9 * np.array(part) for part in TURING),
    "immobile": ([[-1, 1], [-1, -0.1]], [[1, 0], [0, 0]]),
}


def on_ring(reaction, diffusion, cells, length, ndim=1):
    """The matrix, and its eigenvalues from the Fourier modes, which on a ring or a torus come in equal groups."""
    h, reaction, diffusion = length / cells, np.array(reaction, float), np.array(diffusion, float)
    step = sparse.csr_array(np.roll(np.eye(cells), 1, axis=0))
    laplacian = (step + step.T - 2 * sparse.identity(cells)) / h**2
    squares = (2 / h * np.sin(np.pi * np.arange(cells) / cells)) ** 2
    if ndim == 2:
        laplacian, squares = sparse.kronsum(laplacian, laplacian), (squares[:, None] + squares).ravel()
    matrix = sparse.kron(reaction, sparse.identity(len(squares))) + sparse.kron(diffusion, laplacian)
    exact = np.linalg.eigvals(reaction - squares[:, None, None] * diffusion).ravel()
    return matrix, exact[np.argsort(-exact.real)]


def assert_leads(found, exact):
    size, count = abs(exact[:12]).max(), len(found.eigenvalues)
    assert found.established
    np.testing.assert_allclose(found.eigenvalues.real, exact[:count].real, rtol=0, atol=1e-8 * size)
    assert all(abs(exact - value).min() < 1e-8 * size for value in found.eigenvalues)


@pytest.mark.parametrize("shape", [(400, 60, 1), (20, 20, 2)])
@pytest.mark.parametrize("name", SYSTEMS)
def test_multiple_and_oscillatory_eigenvalues_are_all_found(name, shape):
    matrix, exact = on_ring(*SYSTEMS[name], *shape)
    found = rightmost(matrix, 6)
    assert len(found.eigenvalues) in (6, 7)
    assert_leads(found, exact)
    assert abs(matrix @ found.vectors - found.vectors * found.eigenvalues).max() < 1e-9 * abs(matrix).max()


@pytest.mark.parametrize("name", ["turing", "hopf", "taxis", "fast pair behind slow modes"])
def test_the_short_runs_that_confirm_an_answer_for_a_large_matrix_miss_nothing(name):
    matrix, exact = on_ring(*SYSTEMS[name], 46, 6, 2)
    assert_leads(rightmost(matrix, 3, fields=np.arange(len(exact)) // 46**2), exact)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_every_unstable_eigenvalue_of_a_random_system_is_counted(seed):
    chance = np.random.default_rng(seed)
    reaction = chance.normal(size=(3, 3)) - 0.5 * np.eye(3)
    matrix, exact = on_ring(reaction, np.diag(10 ** chance.uniform(-1, 1, 3)), 150, 20)
    found = rightmost(matrix, 0, beyond=0)
    assert len(found.eigenvalues) == (exact.real > 0).sum()
    assert_leads(found, exact)


def test_a_shift_that_is_an_eigenvalue_is_moved():
    found = rightmost(sparse.diags_array(-np.arange(500.0)), 3, shift=0)
    np.testing.assert_allclose(found.eigenvalues, [0, -1, -2], atol=1e-9)


def test_one_eigenvalue_throughout():
    found = rightmost(-2 * sparse.identity(500), 4)
    assert found.established
    np.testing.assert_allclose(found.eigenvalues, [-2] * 4)


def test_doubt_is_reported():
    matrix, _ = on_ring([[50]], [[1]], 400, 60)
    assert "more than 10" in rightmost(matrix, 0, beyond=0, most=10).doubt
    assert "not finite" in rightmost(matrix * np.nan).doubt


def drift(cells):
    """Rounding alone can move these eigenvalues by more than 1."""
    return sparse.diags_array([1.9, -2, 0.1], offsets=[-1, 0, 1], shape=(cells, cells))


@pytest.mark.parametrize("cells", [130, 400])
def test_strong_drift_is_scaled_away(cells):
    found = rightmost(drift(cells), 3)
    assert found.established
    exact = -2 + 2 * np.sqrt(0.19) * np.cos(np.pi * np.arange(1, 4) / (cells + 1))
    np.testing.assert_allclose(found.eigenvalues, exact, rtol=1e-9)


def test_drift_that_no_scaling_removes_is_doubted():
    both_ways = sparse.block_diag([drift(200), drift(200).T]).toarray()
    turn = np.kron([[0.6, 0.8], [-0.8, 0.6]], np.eye(200))
    assert not rightmost(sparse.csr_array(turn @ both_ways @ turn.T), 3).established
