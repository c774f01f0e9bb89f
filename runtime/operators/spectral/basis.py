"""The modes of one axis, with their derivatives and their transforms.

All amplitudes are real, and the modes are orthonormal over the cells. With s running from 0 to 1 along the axis:

| Kind | Modes | For |
|---|---|---|
| cosine | cos(pi m s), m = 0 ... n - 1 | A scalar between closed walls |
| sine | sin(pi m s), m = 1 ... n | A vector's component towards those walls |
| fourier | cos(pi m s) and sin(pi m s) for even m, up to n | Anything on a periodic axis |
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.discretise.modal import ModalDerivative, drift_divergence, gradient
from kinegen.runtime.native.core import DENSE_AXIS, DENSE_PADDING
from kinegen.runtime.numerics.arrays import Array

COSINE, SINE, FOURIER = "cosine", "sine", "fourier"

# Measured with AVX2: the library needs twice a matrix's time at 80 cells, the same at 128, and half at 256.
_ALWAYS_DENSE = 144
_FAST_FACTORS = (2, 3, 5)  # It is several times slower for a length with a large prime factor.
_FEW_LINES = 4  # With fewer, calling it costs more than the product.


@dataclass(frozen=True, eq=False)
class Basis:
    """The modes of one kind on `n` cells. Get one from `basis_of`, which remembers it."""

    kind: str
    n: int
    is_dense: bool  # Whether it is transformed by a product with a matrix, and not by the library.

    @cached_property
    def half_waves(self) -> NDArray[np.int64]:
        """The m of each mode, in the order in which the amplitudes are stored."""
        return self._modes[0]

    @cached_property
    def is_sine(self) -> NDArray[np.bool_]:
        """Which of the modes are sines."""
        return self._modes[1]

    @cached_property
    def _modes(self) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """A matrix gives the symmetric modes first. A library gives them by rising m, or cosines and then sines."""
        n = self.n
        if self.kind == FOURIER:
            cosines, sines = np.arange(0, n, 2), np.arange(2, n + 1, 2)
            return np.concatenate([cosines, sines]), np.arange(n) >= len(cosines)
        m = np.arange(n) + (self.kind == SINE)
        return np.concatenate([m[::2], m[1::2]]) if self.is_dense else m, np.full(n, self.kind == SINE)

    def derivative(self, source: Basis, kind: type[ModalDerivative]) -> tuple[Array, NDArray[np.int64]]:
        """For d/ds of a sum of the source's modes: the factor for each mode here, and the source's mode that it takes.

        The derivative of the shortest wave of a ring is zero at every centre, which would leave that wave undamped by
        a varying diffusivity. It is given the factor pi n in a gradient, and -pi n in a divergence, so that the two
        in turn make the Laplacian for every mode. Drift leaves it alone, as it would otherwise grow.
        """
        place = np.full((2, self.n + 1), -1)
        place[source.is_sine.astype(int), source.half_waves] = np.arange(self.n)
        origins = place[(~self.is_sine).astype(int), self.half_waves]
        factors = np.where(origins < 0, 0.0, np.where(self.is_sine, -math.pi, math.pi) * self.half_waves)
        if self.kind == FOURIER and self.n % 2 == 0 and kind is not drift_divergence:
            origins[-1] = self.n - 1
            factors[-1] = math.pi * self.n * (1 if kind is gradient else -1)
        return factors, np.maximum(origins, 0)

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """The symmetric and antisymmetric halves of the transform, as native/spectral/transform.h takes them.

        The first pair has a row for each mode and a column for each cell, and the second is its transpose.
        """
        n = self.n
        half = (n + 1) // 2
        angles = np.arange(4 * n) * (math.pi / (2 * n))  # Reducing each angle exactly keeps all its digits.
        turns = np.outer(self.half_waves, 2 * np.arange(half) + 1) - n * self.is_sine[:, None]
        is_plain = (self.half_waves == 0) | (self.half_waves == n)
        modes = np.cos(angles)[turns % (4 * n)] * np.sqrt(np.where(is_plain, 1, 2) / n)[:, None]
        padded = math.ceil(half / DENSE_PADDING) * DENSE_PADDING
        halves = np.zeros((2, padded, padded))
        halves[0, :half, :half] = modes[:half]
        halves[1, : n - half, : n - half] = modes[half:, : n - half]
        return halves, np.ascontiguousarray(halves.transpose(0, 2, 1))

    def transform(self, source: Array, target: Array, forward: bool) -> None:
        """By SciPy, along the middle one of three axes. The two arrays may be the same."""
        from scipy import fftpack  # The same code as in scipy.fft, at half the cost of a call.

        if self.kind == FOURIER:
            (self._to_fourier if forward else self._from_fourier)(source, target)
            return
        if target is not source:
            target[...] = source
        library = fftpack.dct if self.kind == COSINE else fftpack.dst
        result = library(target, 2 if forward else 3, axis=1, norm="ortho", overwrite_x=True)
        if not np.may_share_memory(result, target):
            target[...] = result

    def _to_fourier(self, source: Array, target: Array) -> None:
        from scipy import fft

        waves = fft.rfft(source, axis=1, norm="ortho")
        waves *= self._phases
        cosines = (self.n + 1) // 2
        target[:, :cosines] = waves.real[:, :cosines]
        np.negative(waves.imag[:, 1:], out=target[:, cosines:])

    def _from_fourier(self, source: Array, target: Array) -> None:
        from scipy import fft

        waves = np.zeros((len(source), self.n // 2 + 1, source.shape[2]), complex)
        cosines = (self.n + 1) // 2
        waves.real[:, :cosines] = source[:, :cosines]
        np.negative(source[:, cosines:], out=waves.imag[:, 1:])
        waves *= 1 / self._phases
        target[...] = fft.irfft(waves, self.n, axis=1, norm="ortho", overwrite_x=True)

    @cached_property
    def _phases(self) -> Array:
        """From the library's waves, which start at the first centre, to orthonormal ones that start at the wall."""
        m = np.arange(0, self.n + 1, 2)
        return (np.where((m == 0) | (m == self.n), 1, math.sqrt(2)) * np.exp(-0.5j * math.pi * m / self.n))[:, None]


@lru_cache(maxsize=64)
def basis_of(kind: str, n: int, is_dense: bool) -> Basis:
    """The modes of that kind on so many cells."""
    return Basis(kind, n, is_dense)


def suits_a_matrix(n: int, cells: tuple[int, ...]) -> bool:
    """Whether a product with a matrix is the fastest transform along an axis of n cells, in a grid of this shape."""
    if n > DENSE_AXIS:
        return False
    rest = n
    for prime in _FAST_FACTORS:
        while rest % prime == 0:
            rest //= prime
    return n <= _ALWAYS_DENSE or rest > 1 or math.prod(cells) < _FEW_LINES * n
