"""The eigenvalues of many small matrices at once."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .arrays import Array

_FEWEST_IN_CLOSED_FORM = 24
"""LAPACK's cost grows with the number of matrices, and that of the closed form hardly does. They meet about here."""


def stacked_eigenvalues(matrices: Array) -> Array:
    """`numpy.linalg.eigvals`, but faster for stacks of 1x1 and 2x2 matrices. They come in no particular order.

    Complex eigenvalues of a real matrix are exact conjugates. An entry that is not finite raises LinAlgError.
    """
    size = matrices.shape[-1]
    if size == 1 and np.isfinite(matrices).all():
        return matrices[..., 0]
    if size == 2 and matrices.size >= 4 * _FEWEST_IN_CLOSED_FORM and np.isfinite(matrices).all():
        # LAPACK scales the entries, and so copes with those whose squares overflow or underflow.
        with suppress(FloatingPointError), np.errstate(all="raise"):
            return _of_two_by_two(matrices)
    return np.linalg.eigvals(matrices)


def _of_two_by_two(matrices: Array) -> Array:
    """The eigenvalues of [[a, b], [c, d]], each as a correction to one diagonal entry, as in LAPACK's dlanv2.

    With p = (a - d)/2 and z = p +- sqrt(p**2 + b*c), they are a + b*c/z and d - b*c/z. The sign is the one for which
    z does not cancel. So a slow rate keeps its digits beside a fast one, which (trace +- root)/2 would lose.
    """
    a, d = matrices[..., 0, 0], matrices[..., 1, 1]
    bc = matrices[..., 0, 1] * matrices[..., 1, 0]
    p = (a - d) / 2
    discriminant = p * p + bc
    is_real = not np.iscomplexobj(matrices)
    if is_real:
        root = np.sqrt(abs(discriminant))
        z = p + np.copysign(root, p)
    else:
        root = np.sqrt(discriminant)
        z = np.where((p.conj() * root).real < 0, p - root, p + root)
    z[z == 0] = 1  # The matrix is triangular, with equal diagonal entries.
    correction = bc / z
    eigenvalues = np.empty((*a.shape, 2), complex)
    eigenvalues[..., 0] = a + correction
    eigenvalues[..., 1] = d - correction
    if is_real and (is_pair := discriminant < 0).any():
        upper = (a + d) / 2 + 1j * root
        np.copyto(eigenvalues[..., 0], upper, where=is_pair)
        np.copyto(eigenvalues[..., 1], upper.conj(), where=is_pair)
    return eigenvalues
