"""The first Lyapunov coefficient, by projection onto the critical mode, from exact derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.numerics.arrays import Vector

from .family import Family, Mask


@dataclass(frozen=True)
class NormalForm:
    """Near a Hopf point the state is 2 Re(a*mode), where a' = (drift*dp + i*frequency)*a + cubic*|a|**2*a."""

    mode: NDArray[np.complex128]  # Of unit length, counting the fields that totals fix.
    cubic: complex
    drift: complex  # By the first varied parameter.
    frequency: float
    noise: float  # The round-off in l1.

    @property
    def l1(self) -> float:
        return self.cubic.real / self.frequency


def oscillating(family: Family, absent: Mask, w: Vector, frequency: float) -> Mask:
    """The fields that are not zero on the cycles near a Hopf point."""
    jacobian = np.nan_to_num(family.jacobian(w)[:, : family.size], posinf=0, neginf=0)
    scale = family.scale(w)[: family.size]
    values, vectors = np.linalg.eig(jacobian * scale / scale[:, None])
    mode = np.abs(vectors[:, np.argmin(np.abs(values - 1j * frequency))])
    return ~family.invariant(absent & (mode < 1e-11), w)


def normal_form(family: Family, active: Mask, w: Vector, frequency: float) -> NormalForm | None:
    """None where there is none: at a zero eigenvalue, a 1:2 resonance, or derivatives that are not finite."""
    equations, z, n, inside = family.equations, family.z(w), family.size, np.flatnonzero(active)
    (g, gradient), second = equations.first(z), equations.second(z)
    columns, size = [*inside, family.columns[n]], len(inside)
    scale = np.append(family.scale(w)[inside], 1.0)
    first = equations.jacobian(z, g, gradient)[np.ix_(inside, columns)] * scale / scale[:size, None]
    hessian = equations.hessian(z, gradient, second)[np.ix_(inside, inside, columns)]
    hessian = hessian * scale * scale[:size, None] / scale[:size, None, None]
    jacobian, quadratic = first[:, :size], hessian[:, :, :size]

    def unscaled(vector: NDArray[Any]) -> NDArray[np.complex128]:
        full = np.zeros(n, complex)
        full[inside] = vector * scale[:size]
        return full

    def cubic_form(q: NDArray[Any]) -> NDArray[Any]:
        """C(q, q, conj q) of f = u*g, by the product rule."""
        own = second[np.ix_(inside, inside, inside)] @ q[inside]
        extra = 2 * q[inside] * (own @ q[inside].conj()) + q[inside].conj() * (own @ q[inside])
        third = (equations.factor(z) * equations.third(z, q, q, q.conj()))[inside]
        return (third + np.where(equations.factored[inside], extra, 0)) / scale[:size]

    try:
        shifted = jacobian - 1j * frequency * np.eye(size)
        left, _, right = np.linalg.svd(shifted)
        q = right[-1].conj()
        q = q / _length(family, w, unscaled(q))
        p = left[:, -1].conj() / (left[:, -1].conj() @ q)
        mean = -np.linalg.solve(jacobian, quadratic @ q @ q.conj())
        harmonic = np.linalg.solve(2j * frequency * np.eye(size) - jacobian, quadratic @ q @ q)
        motion = np.append(-np.linalg.solve(jacobian, first[:, -1]), 1.0)
    except np.linalg.LinAlgError:
        return None
    terms = np.array([cubic_form(unscaled(q)), 2 * quadratic @ mean @ q, quadratic @ harmonic @ q.conj()]) @ p / 2
    if not np.isfinite(terms.sum()):
        return None
    noise = 1e-11 * np.abs(terms).sum() / frequency
    return NormalForm(unscaled(q), complex(terms.sum()), complex(p @ (hessian @ motion @ q)), frequency, noise)


def _length(family: Family, w: Vector, mode: NDArray[np.complex128]) -> float:
    """Remainders are linear in the free fields, so differences give their share exactly."""
    rest, unit = np.zeros(len(family.varied)), np.abs(w[: family.size]).max() / np.abs(mode).max() or 1.0
    parts = [family.state(w + np.append(unit * part, rest)) - family.state(w) for part in (mode.real, mode.imag)]
    return float(np.linalg.norm(parts)) / unit
