"""The amplitude equations of stripes and hexagons at a Turing threshold."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.numerics.deadline import Deadline, OutOfTime

from .balance import Balance
from .linear import Linearisation, linearise
from .multilinear import TIME_LIMIT, Disturbance, response

NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class AmplitudeEquations:
    """Near the threshold, fields = state + shape*sum(A_j*exp(i*k_j.x) + conjugate), over three waves 120 degrees apart:

        dA_1/dt = growth*(p - threshold)*A_1 + quadratic*conj(A_2*A_3) - (cubic*|A_1|^2 + cross*(|A_2|^2 + |A_3|^2))*A_1

    `shape` is 1 for the first scalar field that takes part. A vector field's entry multiplies i*k_j/|k_j|.
    `quadratic` and `cross` are None where the wavenumber was imposed.
    """

    parameter: str
    threshold: float
    wavenumber: float
    shape: dict[str, float]
    growth: float
    cubic: float
    quadratic: float | None = None
    cross: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def onset(self) -> str:
        """How stripes set in: "soft" (supercritical), "abrupt" (subcritical), or "degenerate" if cubic is zero."""
        return "soft" if self.cubic > 0 else "abrupt" if self.cubic < 0 else "degenerate"

    def stripes(self, value: float) -> dict[str, float]:
        """The coefficient of cos(kx) in each scalar field, and of -sin(kx) in each vector, at this parameter value.

        They are NaN on the side of the threshold that has no small stripes.
        """
        square = self.growth * (value - self.threshold) / self.cubic if self.cubic else math.nan
        size = 2 * math.sqrt(square) if square >= 0 else math.nan
        return {name: size * part for name, part in self.shape.items()}

    @property
    def stable_stripes(self) -> tuple[float, float] | None:
        """The values of the parameter between which stripes are stable in the plane."""
        a, g, h = self.quadratic, self.cubic, self.cross
        if a is None or h is None or not 0 < g < h:
            return None
        return self._values(a**2 * g / (h - g) ** 2, math.inf)

    @property
    def stable_hexagons(self) -> tuple[float, float] | None:
        """The values of the parameter between which hexagons are stable."""
        a, g, h = self.quadratic, self.cubic, self.cross
        if a is None or h is None or g + 2 * h <= 0:
            return None
        # Amplitudes R above the fold are stable while (h - g)*R < |a|, and the growth rate is (g + 2h)*R^2 - |a|*R.
        if (a == 0 and h >= g) or h - g >= 2 * (g + 2 * h):
            return None
        return self._values(-(a**2) / (4 * (g + 2 * h)), a**2 * (2 * g + h) / (h - g) ** 2 if h > g else math.inf)

    def _values(self, *rates: float) -> tuple[float, float]:
        low, high = sorted(self.threshold + rate / self.growth for rate in rates)
        return low, high

    def __repr__(self) -> str:
        coefficients = {name: getattr(self, name) for name in ("growth", "cubic", "quadratic", "cross")}
        numbers = ", ".join(f"{name} {value:.6g}" for name, value in coefficients.items() if value is not None)
        stripes = {
            "soft": "Stripes set in softly (supercritical).",
            "abrupt": "Stripes set in abruptly (subcritical), with hysteresis.",
            "degenerate": "The cubic term vanishes, so higher terms decide how stripes set in.",
        }[self.onset]
        return "\n".join([f"Amplitude equations: {numbers}.", stripes, *self._plane(), *self.notes])

    def _plane(self) -> list[str]:
        if self.quadratic is None:
            return []
        if not (self.stable_stripes or self.stable_hexagons):
            return ["In 2D no small stripes or hexagons are stable: the pattern jumps to a large amplitude."]
        name = next(name for name, part in self.shape.items() if part == 1)
        polarity = f" ({'spots' if self.quadratic > 0 else 'holes'} of {name})" if self.quadratic else ""
        return [
            f"In 2D, hexagons{polarity} are {self._stable(self.stable_hexagons)}, "
            f"and stripes are {self._stable(self.stable_stripes)}."
        ]

    def _stable(self, interval: tuple[float, float] | None) -> str:
        if interval is None:
            return "unstable"
        low, high = interval
        limits = f"above {low:.6g}" if high == math.inf else f"below {high:.6g}" if low == -math.inf else None
        return f"stable for {self.parameter} {limits or f'from {low:.6g} to {high:.6g}'}"


def amplitude_equations(
    linear: Linearisation,
    wavenumber: float,
    parameter: sp.Symbol,
    span: float,
    balance_at: Callable[[float], Balance],
    plane: bool,
) -> AmplitudeEquations:
    """The equations at a state where a real eigenvalue is zero at this wavenumber.

    They come from reduction to the centre manifold (Hoyle, Pattern Formation, 2006). `balance_at` gives the equations
    of the state at other values of the `parameter`, whose range has the length `span`. `plane` adds the coefficients
    for hexagons.
    """
    value = linear.balance.values[parameter]
    if linear.balance.kinetics.kinks(linear.state, linear.balance.values, transport=True):
        raise KinegenError("There are no amplitude equations, as the state lies on a kink.")
    try:
        with np.errstate(all="ignore"):
            onset = _Onset(linear, wavenumber)
            numbers = [_growth(onset, balance_at, value, span), onset.cubic(), *(onset.hexagonal() if plane else ())]
    except np.linalg.LinAlgError:
        numbers = [math.nan]
    except OutOfTime:
        raise KinegenError(f"The amplitude equations could not be derived within {TIME_LIMIT:g} s.") from None
    if not np.isfinite(numbers).all() or numbers[0] == 0:
        raise KinegenError(
            "There are no amplitude equations: another mode is neutral too, or a derivative is infinite."
        )
    shape = {field.name: float(part) for field, part in zip(linear.model.fields, onset.right, strict=True)}
    growth, cubic, *rest = numbers
    quadratic, cross = rest or (None, None)
    equations = AmplitudeEquations(parameter.name, value, wavenumber, shape, growth, cubic, quadratic, cross)
    return replace(equations, notes=tuple(_cautions(equations, linear)))


def _cautions(equations: AmplitudeEquations, linear: Linearisation) -> list[str]:
    notes = []
    ends = [end for span in (equations.stable_stripes, equations.stable_hexagons) for end in span or ()]
    if any(0.1 * abs(equations.threshold) < abs(end - equations.threshold) < math.inf for end in ends):
        notes.append("Limits this far from the threshold are rough: the expansion assumes a small quadratic term.")
    if linear.balance.totals:
        notes.append(
            "A conserved total adds a slow, large-scale mode, which can destabilise patterns in a long domain."
        )
    return notes


class _Onset:
    """The critical mode, in the real basis of `Linearisation.matrices`, and the waves that it drives."""

    def __init__(self, linear: Linearisation, wavenumber: float) -> None:
        self.linear, self.wavenumber, self.deadline = linear, wavenumber, Deadline(TIME_LIMIT)
        eigenvalues, vectors = np.linalg.eig(matrix := linear.matrices(np.array(wavenumber)))
        right = vectors[:, abs(eigenvalues).argmin()].real
        eigenvalues, vectors = np.linalg.eig(matrix.T)
        left = vectors[:, abs(eigenvalues).argmin()].real
        relative = abs(right) / nonzero_scales(linear.state)
        relative[linear.is_vector] = 0
        self.right = right / right[np.argmax(relative > NEGLIGIBLE * relative.max())]
        self.left = left / (left @ self.right)

    def _basis(self, wavevector: Array) -> Array:
        """What turns a vector in the real basis into amplitudes: vector fields point along the wave."""
        return np.where(self.linear.is_vector[:, None], 1j * wavevector / np.linalg.norm(wavevector), [1, 0])

    def wave(self, degrees: float) -> Disturbance:
        wavevector = self.wavenumber * np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
        return wavevector, self.right[:, None] * self._basis(wavevector)

    def projected(self, *waves: Disturbance) -> float:
        """The part along the critical mode of what these waves produce. Their wavevectors add up to that of wave(0)."""
        produced = (response(self.linear, self.deadline, *waves) * self._basis(np.array([1.0, 0.0])).conj()).sum(axis=1)
        return float((self.left @ produced).real)

    def driven(self, a: Disturbance, b: Disturbance) -> Disturbance:
        """The steady wave that the product of two critical waves sustains."""
        wavevector, force = a[0] + b[0], response(self.linear, self.deadline, a, b)
        ratio = float(np.linalg.norm(wavevector)) / self.wavenumber
        if ratio < 1e-9:
            return np.zeros(2), _uniform_shift(self.linear, force[:, 0].real * ~self.linear.is_vector)[:, None] * [1, 0]
        # Mirror symmetry about the sum of two equally long wavevectors leaves no force across it.
        basis, matrix = self._basis(wavevector), self.linear.matrices(np.array(ratio * self.wavenumber))
        along = (force * basis.conj()).sum(axis=1).real
        if abs(ratio - 1) < 1e-9:
            # This wave is critical itself. Its critical part is the quadratic term; the rest is slaved.
            along = along - self.right * (self.left @ along)
            matrix = matrix + abs(matrix.diagonal()).max() * np.outer(self.right, self.left)
        return wavevector, np.linalg.solve(matrix, -along)[:, None] * basis

    def _third_order(self, a: Disturbance, b: Disturbance, c: Disturbance) -> float:
        pairs = [self.projected(first, self.driven(*rest)) for first, *rest in ((a, b, c), (b, a, c), (c, a, b))]
        return _sum([self.projected(a, b, c), *pairs])

    def cubic(self) -> float:
        return -self._third_order(self.wave(0), self.wave(0), self.wave(180)) / 2

    def hexagonal(self) -> tuple[float, float]:
        cross = -self._third_order(self.wave(0), self.wave(120), self.wave(300))
        quadratic = self.projected(self.wave(60), self.wave(300))
        scale = abs(cross) * abs(self.linear.reaction.diagonal()).max()
        return (quadratic if quadratic**2 > NEGLIGIBLE**2 * scale else 0.0), cross


def _sum(terms: list[float]) -> float:
    total = sum(terms)
    return 0.0 if abs(total) <= NEGLIGIBLE * sum(map(abs, terms)) else total


def _uniform_shift(linear: Linearisation, force: Array) -> Array:
    """The change of the uniform state that balances a force and keeps the conserved totals."""
    force = force.copy()
    force[[total.pivot for total in linear.balance.totals]] = 0
    return np.linalg.solve(linear.balance.jacobian(linear.state), -force)


def _growth(onset: _Onset, balance_at: Callable[[float], Balance], value: float, span: float) -> float:
    """The derivative of the critical eigenvalue by the parameter, as the state moves with it."""
    state = onset.linear.state
    step = 1e-4 * (abs(value) if abs(value) > 1e-9 * span else span)
    rates = []
    for offset in (-2, -1, 1, 2):
        balance = balance_at(value + offset * step)
        moved = balance.polished(state, nonzero_scales(state))
        if moved is None:
            return math.nan
        rates.append(onset.left @ linearise(balance, moved).matrices(np.array(onset.wavenumber)) @ onset.right)
    return float(np.dot(rates, [1, -8, 8, -1]) / (12 * step))
