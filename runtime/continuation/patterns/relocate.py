"""Find a special point again from a guess nearby, as on another grid.

Its test is followed along the branch by the secant method: for a fold the parameter's part of the tangent, and
otherwise the real part of one eigenvalue, which is known by its wave or its eigenvector. The corrector is singular at a
branch point, so the zero is interpolated between four solutions around it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinegen.runtime.continuation.core.corrector import correct, correct_rough_guess, last_axis
from kinegen.runtime.continuation.core.system import DefiningSystem
from kinegen.runtime.numerics.arnoldi import inverse_of
from kinegen.runtime.numerics.arrays import Array, Vector, length

from .steady import Patterns

Test = Callable[[DefiningSystem, Vector, Vector], complex]
"""Of a solution and its tangent. The real part vanishes at the point, and the imaginary part is a frequency."""

# Distances along the branch, in units of the scale.
_GAPS = (1e-3, 2.5e-4, 6e-5)  # Between the four solutions. Nearer to a branch point, rounding spoils the corrector.
_WIDEST_GAP = 4e-3  # A last resort, where it does so even at those.
_LONGEST_MOVE = 0.1
_MOST_MOVES = 40
_NODES = np.array([-1.5, -0.5, 0.5, 1.5])  # In gaps.
_SPLIT = 0.01  # A frequency below this share of the test's change across the nodes is rounding in a double eigenvalue.

_KRYLOV_STEPS = 30
_KRYLOV_RUNS = 4
_CONVERGED = 1e-11  # The residual of a Ritz pair, as a share of its value.


class Located(NamedTuple):
    """A special point, with the error that interpolation leaves in its parameter."""

    y: Vector
    tangent: Vector
    frequency: float
    error: float


class _Node(NamedTuple):
    y: Vector
    tangent: Vector
    test: complex


def relocated(
    system_near: Callable[[Vector], DefiningSystem], y: Vector, tangent: Vector, test: Test, tolerance: float
) -> Located | None:
    """The zero of the test near `y`, with about that `tolerance` in its parameter; or None if there is none to find."""
    found = None
    for gap in _GAPS:
        nearer = _located(system_near, y, tangent, test, gap)
        if nearer is not None and (found is None or nearer.error < found.error):
            found = nearer
            y, tangent = found.y, found.tangent
        if found is not None and found.error <= tolerance:
            break
    return found or _located(system_near, y, tangent, test, _WIDEST_GAP)


def _located(
    system_near: Callable[[Vector], DefiningSystem], y: Vector, tangent: Vector, test: Test, gap: float
) -> Located | None:
    for _ in range(_MOST_MOVES):
        system = system_near(y)
        scale = system.scale(y)
        tangent = tangent / length(tangent, scale)
        row = tangent / scale**2
        below = _solved(system, y + _NODES[1] * gap * tangent, row, test)
        above = below and _solved(system, below.y + gap * below.tangent, row, test)
        if below is None or above is None or below.test.real == above.test.real:
            return None
        offset = below.test.real / (below.test.real - above.test.real) - 0.5  # In gaps, from midway between them.
        if abs(offset) > 1:
            move = float(np.clip(offset * gap, -_LONGEST_MOVE, _LONGEST_MOVE))
            tangent = (below.tangent + above.tangent) / 2
            y = (below.y + above.y) / 2 + move * tangent
            continue
        first = _solved(system, below.y - gap * below.tangent, row, test)
        last = _solved(system, above.y + gap * above.tangent, row, test)
        if first is None or last is None:
            return None
        return _interpolated([first, below, above, last], offset)
    return None


def _solved(system: DefiningSystem, guess: Vector, row: Vector, test: Test) -> _Node | None:
    """The solution in the plane through the guess. Its tangent has the length 1 across that plane."""
    found = correct(system, guess, row, _LONGEST_MOVE)
    if found is None and (rough := correct_rough_guess(system, guess, row, max_length=_LONGEST_MOVE)) is not None:
        found = correct(system, rough, row)
    if found is None:
        return None
    y, linear = found
    tangent = linear.solve(last_axis(len(y)))
    value = test(system, y, tangent)
    value = complex(value.real, abs(value.imag))  # Either of a conjugate pair may have been taken.
    return _Node(y, tangent, value) if np.isfinite(value) and np.isfinite(tangent).all() else None


def _interpolated(nodes: list[_Node], near: float) -> Located:
    """By cubics. The error is taken to be the difference from what the three nearest nodes give."""
    y, tangent, test = _at_zero(_NODES, nodes, near)
    nearest = slice(1, None) if near > 0 else slice(3)
    rougher, _, _ = _at_zero(_NODES[nearest], nodes[nearest], near)
    oscillates = test.imag > _SPLIT * abs(nodes[-1].test.real - nodes[0].test.real)
    return Located(y, tangent, float(test.imag) if oscillates else 0.0, abs(float(y[-1] - rougher[-1])))


def _at_zero(places: Array, nodes: list[_Node], near: float) -> _Node:
    coefficients = np.linalg.inv(np.vander(places, increasing=True))
    roots = np.roots((coefficients @ [node.test.real for node in nodes])[::-1])
    root = roots[np.argmin(abs(roots - near))].real
    weights = root ** np.arange(len(places)) @ coefficients
    return _Node(*(weights @ np.array(part) for part in zip(*nodes, strict=True)))


def turn(system: DefiningSystem, y: Vector, tangent: Vector) -> complex:
    """The test of a fold, or of the tip of a pitchfork seen from its side."""
    return complex(tangent[-1])


@dataclass(eq=False)
class CriticalEigenvalue:
    """The test of a branch point, or with a `frequency` of a Hopf point, on a branch of `Patterns`.

    It is the eigenvalue whose eigenvector is most like `mode`; until there is one, that nearest to i*frequency.
    """

    frequency: float = 0.0
    mode: Array | None = None

    def __call__(self, system: DefiningSystem, y: Vector, tangent: Vector) -> complex:
        assert isinstance(system, Patterns)
        shift = 1j * self.frequency
        vector = np.random.default_rng(0).standard_normal(len(y) - 1) if self.mode is None else self.mode / system.units
        solve = self._inverse(system, y)
        for _ in range(_KRYLOV_RUNS if solve else 0):
            assert solve is not None
            value, vector, has_converged = _ritz_pair(solve, vector, is_alike=self.mode is not None)
            if np.isnan(value):
                break
            if not self.frequency:  # Rounding may have made a double eigenvalue complex.
                vector = (vector / vector[abs(vector).argmax()]).real
            self.mode = vector * system.units
            if has_converged:
                eigenvalue = complex(shift - 1 / value)
                self.frequency = eigenvalue.imag if self.frequency else 0.0
                return eigenvalue
        return complex(np.nan)

    def _inverse(self, system: Patterns, y: Vector) -> Callable[[Array], Array] | None:
        """That of the shift less the Jacobian. At zero it is the corrector's, without totals and translations."""
        if self.frequency:
            return inverse_of(system.family.jacobian(y, system.units), 1j * self.frequency)
        linear = system.linearise(y, last_axis(len(y)))
        return None if linear is None else lambda right: linear.solve(np.append(-right, 0.0))[:-1] / system.units


def _ritz_pair(solve: Callable[[Array], Array], start: Array, is_alike: bool) -> tuple[complex, Array, bool]:
    """By Arnoldi's process: the Ritz pair most like the start, or else the largest; and whether it has converged."""
    basis = np.array([start / np.linalg.norm(start)])
    hessenberg = np.zeros((_KRYLOV_STEPS + 1, _KRYLOV_STEPS), complex)
    for step in range(1, _KRYLOV_STEPS + 1):
        image = solve(basis[-1])
        if not np.isfinite(image).all():
            return complex(np.nan), start, True
        for _ in range(2):
            overlaps = basis.conj() @ image
            image = image - overlaps @ basis
            hessenberg[:step, step - 1] += overlaps
        rest = hessenberg[step, step - 1] = np.linalg.norm(image)
        values, vectors = np.linalg.eig(hessenberg[:step, :step])
        chosen = np.argmax(abs(np.linalg.pinv(vectors)[:, 0] if is_alike else values))
        has_converged = bool(abs(rest * vectors[-1, chosen]) <= _CONVERGED * abs(values[chosen]))
        if has_converged or step == _KRYLOV_STEPS:
            break
        basis = np.vstack([basis, image / rest])
    return values[chosen], vectors[:, chosen] @ basis, has_converged
