"""A small mode in a real simulation against its analytic eigenvalue."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.measure.trajectory import Trajectory
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.stability.growth import fastest
from kinegen.runtime.stepping.methods import Stepping

from .case import spread
from .findings import UNCHECKED, Finding, compared
from .spectra import one_wave, waves_of
from .symbol import Theory

TOLERANCE = 1e-4  # Nonlinear terms move the rate by about the amplitude, and rounding by 1e-16 over the amplitude.
_CELLS = 64
_CELLS_WITH_DRIFT = 256  # The crests of a wave about zero are then too gentle for the limiter of its slopes to act.
_FRAMES = 8  # The phase turns by far less than pi between two.
_AMPLITUDES = (1e-4, 1e-6, 1e-8, 1e-12)  # Smaller ones are tried if the equations bend sharply.
_HEAD_START = 5.0  # The e-foldings by which any other mode may outgrow the one that is measured.
_LEAST_CHANGE = 0.05  # The e-foldings or radians that it must go through in that time, to be measured well.
# An eigenvalue is neutral below the sum of these shares of the largest one, and of the terms in the Jacobian.
_NEUTRAL_BESIDE_OTHERS = 1e-9
_NEUTRAL_BESIDE_TERMS = 1e-12
_ROUNDED_ZERO = 1e-13  # In an eigenvector whose largest entry is 1.
_BACKGROUND = 2.0  # In amplitudes of the wave.
_DRIFTING_BACKGROUND = 200.0  # The flux of a drift is linear only in waves that are far lower than their background.


@dataclass(frozen=True)
class _Mode:
    """An eigenmode to follow, which no other takes over within `duration`. `shape` is in units of each field's size."""

    wavenumber: float
    eigenvalue: complex
    shape: Array
    duration: float


def check_growth(theory: Theory) -> Finding:
    """Run from an equilibrium plus one small eigenmode, and compare its rate of growth with the eigenvalue."""
    theory = replace(theory, is_seeded=True)
    across_x = [axis > 0 for _, axis in theory.case.operator.components]
    if theory.case.ndim and theory.forces[across_x, 0].any():
        return Finding("growth", UNCHECKED, f"a force across the x axis sets {theory.place} in motion")
    modes = [mode for k in _wavenumbers(theory) if (mode := _mode(theory, k))]
    if not modes:
        return Finding("growth", UNCHECKED, f"every mode at {theory.place} is neutral, or is swamped by a faster one")
    mode = modes[0]
    tries = []
    operator = theory.case.uniform_operator(
        one_wave(theory, mode.wavenumber, _cells(theory)) if theory.case.ndim else None
    )
    for amplitude in _AMPLITUDES:
        try:
            tries.append(_measured(theory, operator, mode, amplitude))
        except KinegenError as error:
            if tries:
                break
            return Finding("growth", UNCHECKED, f"the run from {theory.place} stopped. {str(error).rstrip('.')}")
        if abs(tries[-1] / mode.eigenvalue - 1) <= TOLERANCE / 10:
            break
    measured = min(tries, key=lambda value: abs(value - mode.eigenvalue))
    detail = f"simulated {_text(measured)}, analytic {_text(mode.eigenvalue)}"
    if theory.case.ndim:
        continuous = theory.linear.eigenvalues(np.array(mode.wavenumber))
        nearest = continuous[abs(continuous - mode.eigenvalue).argmin()]
        detail += f" on {_cells(theory)} cells and {_text(nearest)} in the limit, at k = {mode.wavenumber:.4g} and"
    place = theory.place if theory.case.ndim else f"at {theory.place}"
    return compared("growth", abs(measured / mode.eigenvalue - 1), TOLERANCE, f"{detail} {place}")


def _cells(theory: Theory) -> int:
    """How many cells the wave gets."""
    return _CELLS_WITH_DRIFT if theory.drifts and not theory.case.is_spectral else _CELLS


def _text(value: complex) -> str:
    return f"{value.real:.6g}{value.imag:+.6g}i" if abs(value.imag) > 1e-6 * abs(value) else f"{value.real:.6g}"


def _wavenumbers(theory: Theory) -> list[float]:
    """The wavenumbers to try. That of a pattern's fastest growth, if there is one, comes first."""
    if not theory.case.ndim:
        return [0.0]
    peak = fastest(theory.linear)
    wavenumbers = [theory.wavenumber, 10 * theory.wavenumber]
    if peak.sign > 0 and peak.wavenumber > 0 and peak.limit is None:
        wavenumbers.insert(0, peak.wavenumber)
    return wavenumbers


def _mode(theory: Theory, k: float) -> _Mode | None:
    """The rightmost mode at this wavenumber that can be measured."""
    ndim = theory.case.ndim
    widths = np.array(one_wave(theory, k, _cells(theory)).spacing if ndim else ())
    harmonics = np.outer(np.arange(_cells(theory) // 2 + 1) * k, np.eye(1, ndim))
    matrices = np.array([theory.matrix(wave, widths) for wave in harmonics]) * theory.scales / theory.scales[:, None]
    swiftest = np.linalg.eigvals(matrices).real.max()
    eigenvalues, shapes = np.linalg.eig(matrices[1] if ndim else matrices[1].real)
    neutral = (
        _NEUTRAL_BESIDE_OTHERS * abs(eigenvalues).max() + _NEUTRAL_BESIDE_TERMS * theory.term_sizes.diagonal().max()
    )
    for n in np.argsort(-eigenvalues.real - 1e-12 * eigenvalues.imag):  # Of a conjugate pair, the upper one first.
        value = complex(eigenvalues[n])
        shape = shapes[:, n] / shapes[abs(shapes[:, n]).argmax(), n]
        usable = shape if ndim else _keeping_signs(shape, value, _absent(theory))
        if usable is None or abs(value) <= neutral:
            continue
        duration = 1 / max(abs(value), (swiftest - value.real) / _HEAD_START)
        if abs(value) * duration > _LEAST_CHANGE:
            return _Mode(k, value, usable, duration)
    return None


def _keeping_signs(shape: Array, eigenvalue: complex, absent: Array) -> Array | None:
    """The eigenvector, turned so that no absent density goes negative; None if some must. An ODE has no background."""
    sign = -1 if shape.real[absent].sum() < 0 else 1
    shape = sign * np.where(abs(shape) < _ROUNDED_ZERO, 0, shape)
    if (shape.real[absent] < 0).any() or (eigenvalue.imag and shape[absent].any()):
        return None
    return shape


def _absent(theory: Theory) -> Array:
    """Which components are densities that are zero in the state."""
    return (theory.linear.balance.kinetics.is_density & (theory.state == 0))[theory.owners]


def _measured(theory: Theory, operator: Operator, mode: _Mode, amplitude: float) -> complex:
    """The rate in a run: the slope of the logarithm of the mode's complex amplitude."""
    waves = waves_of(operator, mode.wavenumber * np.eye(1, theory.case.ndim)[0])
    rest = spread(operator, theory.state)[:, None]
    scales = amplitude * theory.scales[:, None]
    pattern = mode.shape[:, None] * waves
    # An absent density cannot dip, so it rides on a uniform background, which linear theory keeps apart from the wave.
    needs_background = _absent(theory) & (abs(mode.shape) > 0) & (theory.case.ndim > 0)
    background = np.where(needs_background, _BACKGROUND, 0.0)[:, None]
    drifts_from_zero = np.isin(theory.owners, [drift.field for drift in theory.drifts if not theory.state[drift.field]])
    background[drifts_from_zero & (abs(mode.shape) > 0)] = _DRIFTING_BACKGROUND
    trajectory = Trajectory(operator, Stepping(rtol=1e-12), (rest + scales * (pattern.real + background)).ravel())
    times = np.linspace(0, mode.duration, _FRAMES + 1)
    departures = (trajectory.through(times).reshape(len(times), *waves.shape) - rest) / scales
    # The departures are real, so they hold the mode and its conjugate. For a real mode those two are one.
    basis = np.array([pattern.ravel(), pattern.conj().ravel()]).T
    amplitudes = np.linalg.lstsq(basis, departures.reshape(len(times), -1).T.astype(complex), rcond=1e-10)[0][0]
    with np.errstate(all="ignore"):
        slope = complex(np.log(amplitudes[1:] / amplitudes[:-1]).sum() / mode.duration)
    return slope if np.isfinite(slope) else complex(math.inf)
