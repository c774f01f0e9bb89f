import mpmath
import numpy as np
import pytest

from kinegen.runtime.numerics.arrays import ordered
from kinegen.runtime.numerics.eigenvalues import stacked_eigenvalues


def exact(matrix):
    with mpmath.workdps(100):
        a, b, c, d = map(mpmath.mpmathify, matrix.ravel().tolist())
        root = mpmath.sqrt((a - d) ** 2 + 4 * b * c)
        return [complex((a + d + root) / 2), complex((a + d - root) / 2)]


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("size", [1e-100, 1, 1e100])
def test_each_eigenvalue_keeps_its_digits_however_unequal_the_entries(imaginary, size):
    random = np.random.default_rng(0)
    shape = (200, 2, 2)
    matrices = (random.normal(size=shape) + imaginary * random.normal(size=shape)) * 10 ** random.uniform(-9, 9, shape)
    for found, matrix in zip(stacked_eigenvalues(size * matrices), size * matrices, strict=True):
        for value in exact(matrix):
            assert abs(found / value - 1).min() < 1e-14


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_entries_whose_squares_are_out_of_range(size):
    found = ordered(stacked_eigenvalues(size * np.array([[[2, 1], [1, 2]]] * 30)))
    assert found / size == pytest.approx(np.array([[3, 1]] * 30), rel=1e-15)


def test_special_matrices_and_conjugate_pairs():
    matrices = np.array([[[0, 0], [0, 0]], [[2, 1], [0, 2]], [[0.1, -3], [0.7, 0.3]], [[1, 1], [-1, -1]]] * 8)
    found = ordered(stacked_eigenvalues(matrices))
    assert found[[0, 1, 3]].tolist() == [[0, 0], [2, 2], [0, 0]]
    assert found[2, 0] == found[2, 1].conjugate() == pytest.approx(0.2 + 1j * 2.09**0.5, rel=1e-15)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_an_entry_that_is_not_finite_is_refused(size):
    with pytest.raises(np.linalg.LinAlgError):
        stacked_eigenvalues(np.full((30, size, size), np.inf))
