"""A small mode in a real simulation against its analytic eigenvalue."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.measure.trajectory import Trajectory
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.stencil import System
from kinegen.runtime.stability.growth import fastest
from kinegen.runtime.stepping.methods import Stepping

from .case import spread
from .findings import UNCHECKED, Finding, compared
from .spectra import one_wave, waves_of
from .symbol import Theory

TOLERANCE = 1e-4
_CELLS, _FRAMES = 64, 8
_AMPLITUDES = (1e-4, 1e-6, 1e-8, 1e-12)  # Smaller ones are tried if the equations bend sharply.
_HEAD_START = 5.0  # The e-foldings by which any other mode may outgrow the one that is measured.


@dataclass(frozen=True)
class _Mode:
    """`shape` is the eigenvector, in units of each field's size. Within `duration` no other mode takes over."""

    wavenumber: float
    eigenvalue: complex
    shape: Array
    duration: float


def check_growth(theory: Theory) -> Finding:
    if theory.case.ndim and theory.forces[[axis > 0 for _, axis in theory.case.system.components], 0].any():
        return Finding("growth", UNCHECKED, f"a force across the x axis sets {theory.place} in motion")
    modes = [mode for k in _wavenumbers(theory) if (mode := _mode(theory, k))]
    if not modes:
        return Finding("growth", UNCHECKED, f"every mode at {theory.place} is neutral, or is swamped by a faster one")
    mode, tries = modes[0], []
    system = theory.case.uniform_system(one_wave(theory, mode.wavenumber, _CELLS) if theory.case.ndim else None)
    for amplitude in _AMPLITUDES:
        try:
            tries.append(_measured(theory, system, mode, amplitude))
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
        detail += f" on {_CELLS} cells and {_text(nearest)} in the limit, at k = {mode.wavenumber:.4g} and"
    place = theory.place if theory.case.ndim else f"at {theory.place}"
    return compared("growth", abs(measured / mode.eigenvalue - 1), TOLERANCE, f"{detail} {place}")


def _text(value: complex) -> str:
    return f"{value.real:.6g}{value.imag:+.6g}i" if abs(value.imag) > 1e-6 * abs(value) else f"{value.real:.6g}"


def _wavenumbers(theory: Theory) -> list[float]:
    """That of a pattern's fastest growth, if there is one, comes first."""
    if not theory.case.ndim:
        return [0.0]
    peak = fastest(theory.linear)
    grows = peak.sign > 0 and peak.wavenumber > 0 and peak.limit is None
    return [*[peak.wavenumber] * grows, theory.wavenumber, 10 * theory.wavenumber]


def _mode(theory: Theory, k: float) -> _Mode | None:
    """The rightmost one that can be measured."""
    ndim = theory.case.ndim
    widths = np.array(one_wave(theory, k, _CELLS).spacing if ndim else ())
    harmonics = np.outer(np.arange(_CELLS // 2 + 1) * k, np.eye(1, ndim))
    matrices = np.array([theory.matrix(wave, widths) for wave in harmonics]) * theory.scales / theory.scales[:, None]
    swiftest = np.linalg.eigvals(matrices).real.max()
    eigenvalues, shapes = np.linalg.eig(matrices[1] if ndim else matrices[1].real)
    absent = _absent(theory)
    for n in np.argsort(-eigenvalues.real - 1e-12 * eigenvalues.imag):
        value, shape = complex(eigenvalues[n]), shapes[:, n] / shapes[abs(shapes[:, n]).argmax(), n]
        if not ndim:  # With no room for a background, the mode itself must keep absent densities non-negative.
            shape = np.where(abs(shape) < 1e-13, 0, shape) * (-1 if shape.real[absent].sum() < 0 else 1)
            if (shape.real[absent] < 0).any() or (value.imag and shape[absent].any()):
                continue
        if abs(value) > 1e-9 * abs(eigenvalues).max() + 1e-12 * theory.term_sizes.diagonal().max():
            duration = 1 / max(abs(value), (swiftest - value.real) / _HEAD_START)
            if abs(value) * duration > 0.05:
                return _Mode(k, value, shape, duration)
    return None


def _absent(theory: Theory) -> Array:
    return (theory.linear.balance.kinetics.is_density & (theory.state == 0))[theory.owners]


def _measured(theory: Theory, system: System, mode: _Mode, amplitude: float) -> complex:
    """The slope of the logarithm of the mode's complex amplitude."""
    waves = waves_of(system, mode.wavenumber * np.eye(1, theory.case.ndim)[0])
    rest, scales = spread(system, theory.state)[:, None], amplitude * theory.scales[:, None]
    pattern = mode.shape[:, None] * waves
    # An absent density cannot dip, so it rides on a uniform background, which linear theory keeps apart from the wave.
    background = 2.0 * (_absent(theory) & (abs(mode.shape) > 0) & (theory.case.ndim > 0))[:, None]
    trajectory = Trajectory(system, Stepping(rtol=1e-12), (rest + scales * (pattern.real + background)).ravel())
    times = np.linspace(0, mode.duration, _FRAMES + 1)
    departures = (trajectory.through(times).reshape(len(times), *waves.shape) - rest) / scales
    basis = np.array([pattern.ravel(), pattern.conj().ravel()]).T
    amplitudes = np.linalg.lstsq(basis, departures.reshape(len(times), -1).T.astype(complex), rcond=1e-10)[0][0]
    with np.errstate(all="ignore"):
        slope = complex(np.log(amplitudes[1:] / amplitudes[:-1]).sum() / mode.duration)
    return slope if np.isfinite(slope) else complex(math.inf)
