"""Spectral solvers as a modeller would write them with SciPy, for closed boxes. None of this uses kinegen."""

import numpy as np
from scipy.fft import dct, dctn, idctn
from scipy.integrate import odeint


def centres(length, cells):
    return (np.arange(cells) + 0.5) * length / cells


def etdrk4(reaction, diffusivities, start, length, until, cells, steps):
    """Cox and Matthews's method on cosine modes, with Kassam and Trefethen's contour for its coefficients."""
    h = until / steps
    x = centres(length, cells)
    squares = (np.arange(cells) * np.pi / length) ** 2
    linear = -h * np.multiply.outer(diffusivities, np.add.outer(squares, squares))
    distinct, places = np.unique(linear, return_inverse=True)
    z = distinct[:, None] + np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)
    e = np.exp(z)
    on_contour = (
        (np.exp(z / 2) - 1) / z,
        (-4 - z + e * (4 - 3 * z + z * z)) / z**3,
        2 * (2 + z + e * (z - 2)) / z**3,
        (-4 - 3 * z - z * z + e * (4 - z)) / z**3,
    )
    q, f1, f2, f3 = (h * f.mean(axis=1).real[places].reshape(linear.shape) for f in on_contour)
    whole, half = np.exp(linear), np.exp(linear / 2)

    def rate(modes):
        return dctn(np.array(reaction(*idctn(modes, axes=(1, 2)))), axes=(1, 2), overwrite_x=True)

    v = dctn(np.array(np.broadcast_arrays(*start(x[:, None], x))), axes=(1, 2))
    for _ in range(steps):
        at_v, halfway = rate(v), half * v
        a = halfway + q * at_v
        at_a = rate(a)
        at_b = rate(halfway + q * at_a)
        at_c = rate(half * a + q * (2 * at_b - at_v))
        v = whole * v + f1 * at_v + f2 * (at_a + at_b) + f3 * at_c
    return idctn(v, axes=(1, 2))


def plankton(cells, rtol):
    """plankton_kinesis's first scenario, by cosine collocation with a dense matrix, and LSODA."""
    x = centres(100, cells)
    k = np.arange(cells) * np.pi / 100
    slope = -(k * np.sin(np.outer(x, k))) @ dct(np.eye(cells), axis=0) / cells

    def rate(state, _):
        P, M = fields = state.reshape(2, -1)
        grazing = 6 / (0.2 * M + P + 20)
        growth = np.array([1.5 * (1 - P / 120) - grazing * M, grazing * P * (0.5 - 0.01 * M) - 0.3])
        return (growth * fields - (np.exp(-growth) * (fields @ slope.T)) @ slope).ravel()

    start = [3 + np.cos(np.pi * (x - 50) / 10), 5 + 2 * np.sin(np.pi * (x - 50) / 20)]
    return odeint(rate, np.ravel(start), [0, 20], rtol=rtol, atol=rtol, mxstep=100_000)[-1].reshape(2, -1)


def resampled(fields, cells):
    """The sum of the fields' cosine modes, at the centres of other cells."""
    for axis, n in enumerate(cells, start=1):
        given = fields.shape[axis]
        waves = np.cos(np.outer(centres(np.pi, n), np.arange(given))) * np.where(np.arange(given), 1, 0.5) / given
        fields = np.moveaxis(np.tensordot(waves, dct(fields, axis=axis), (1, axis)), 0, axis)
    return fields


def fisher_front(length, step, until, cells):
    """Fisher's equation from a step, by plain differences and LSODA. Its error is in powers of the squared width."""
    h = length / cells

    def rate(u, _):
        return np.diff(np.pad(u, 1, "edge"), 2) / h**2 + u * (1 - u)

    start = (centres(length, cells) < step).astype(float)
    return odeint(rate, start, [0, until], rtol=1e-11, atol=1e-24, ml=1, mu=1, mxstep=10**6)[-1]
