"""The first Lyapunov coefficient, by projection onto the critical mode, from exact derivatives.

Let A be the Jacobian, and B and C the second and third derivatives as multilinear forms. Let A q = i w q and
p A = i w p, with |q| = 1 and p q = 1, and write q* for the conjugate. The normal form's cubic coefficient is

    c = p [C(q, q, q*) - 2 B(q, inverse(A) B(q, q*)) + B(q*, inverse(2 i w - A) B(q, q))] / 2

and l1 = Re(c)/w (Kuznetsov, Elements of Applied Bifurcation Theory, section 5.4).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Array, Vector

from .family import Family, Mask

NO_PART = 1e-11  # An entry of a unit eigenvector that is only round-off.
L1_NOISE = 1e-9  # As a share of the sizes of l1's terms. The corrector's tolerance allows an error of this order.


@dataclass(frozen=True)
class NormalForm:
    """Near a Hopf point the state is 2 Re(a*mode), where a' = (drift*dp + i*frequency)*a + cubic*|a|**2*a."""

    mode: NDArray[np.complex128]  # Of unit length, counting the fields that totals fix.
    cubic: complex
    drift: complex  # By the first varied parameter.
    frequency: float
    l1_floor: float  # Below this size, l1 has no sign.

    @property
    def l1(self) -> float:
        """The first Lyapunov coefficient: negative if the cycles attract within the critical plane."""
        return self.cubic.real / self.frequency


def oscillating(family: Family, absent: Mask, w: Vector, frequency: float) -> Mask:
    """The fields that are not zero on the cycles near a Hopf point."""
    jacobian = np.nan_to_num(family.jacobian(w)[:, : family.size], posinf=0, neginf=0)
    scale = family.scale(w)[: family.size]
    values, vectors = np.linalg.eig(jacobian * scale / scale[:, None])
    mode = np.abs(vectors[:, np.argmin(np.abs(values - 1j * frequency))])
    return ~family.invariant(absent & (mode < NO_PART), w)


def normal_form(family: Family, active: Mask, w: Vector, frequency: float) -> NormalForm | None:
    """The normal form of the Hopf point at `w`, among the `active` fields.

    None where there is none: at a zero eigenvalue, a 1:2 resonance, or derivatives that are not finite.
    """
    equations = family.equations
    z = family.z(w)
    g, gradient = equations.first(z)
    second = equations.second(z)

    # The active fields are measured in units of their scales. The last column is that of the first varied parameter.
    inside = np.flatnonzero(active)
    size = len(inside)
    columns = np.array([*inside, family.columns[family.size]])
    scale = family.scale(w)[inside]
    column_scale = dense.appended(scale, 1.0)
    first = dense.part(equations.jacobian(z, g, gradient), inside, columns) * column_scale / scale[:, None]
    hessian = dense.part(equations.hessian(z, gradient, second), inside, inside, columns)
    hessian = hessian * column_scale * scale[:, None] / scale[:, None, None]
    jacobian = first[:, :size]
    quadratic = hessian[:, :, :size]

    def unscaled(vector: Array) -> NDArray[np.complex128]:
        full = np.zeros(family.size, complex)
        full[inside] = vector * scale
        return full

    def cubic_form(mode: Array) -> Array:
        """C(q, q, q*) of the full rates f = u*g, by the product rule."""
        q = mode[inside]
        along_q = dense.part(second, inside, inside, inside) @ q
        from_factor = 2 * q * (along_q @ q.conj()) + q.conj() * (along_q @ q)
        third = (equations.factor(z) * equations.third(z, mode, mode, mode.conj()))[inside]
        return (third + np.where(equations.factored[inside], from_factor, 0)) / scale

    try:
        left, _, right = np.linalg.svd(jacobian - 1j * frequency * np.eye(size))
        q = right[-1].conj()
        q = q / _length(family, w, unscaled(q))
        p = left[:, -1].conj() / (left[:, -1].conj() @ q)
        mean_shift = -np.linalg.solve(jacobian, quadratic @ q @ q.conj())
        second_harmonic = np.linalg.solve(2j * frequency * np.eye(size) - jacobian, quadratic @ q @ q)
        along_branch = np.append(-np.linalg.solve(jacobian, first[:, -1]), 1.0)
    except np.linalg.LinAlgError:
        return None
    resonant = [cubic_form(unscaled(q)), 2 * quadratic @ mean_shift @ q, quadratic @ second_harmonic @ q.conj()]
    terms = np.array(resonant) @ p / 2
    if not np.isfinite(terms.sum()):
        return None
    return NormalForm(
        mode=unscaled(q),
        cubic=complex(terms.sum()),
        drift=complex(p @ (hessian @ along_branch @ q)),
        frequency=frequency,
        l1_floor=L1_NOISE * np.abs(terms).sum() / frequency,
    )


def _length(family: Family, w: Vector, mode: NDArray[np.complex128]) -> float:
    """A mode's length among all fields. Remainders are linear in the free ones, so differences give them exactly."""
    if len(family.names) == family.size:
        return float(np.linalg.norm(mode))
    unit = np.abs(w[: family.size]).max() / np.abs(mode).max() or 1.0
    parameters_held = np.zeros(len(family.varied))
    state = family.state(w)
    parts = [family.state(w + np.append(unit * part, parameters_held)) - state for part in (mode.real, mode.imag)]
    return float(np.linalg.norm(parts)) / unit
