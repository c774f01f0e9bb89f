"""What transport does to the stability of one equilibrium, in numbers and in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from kinegen.runtime.stability.growth import Wave, bands, leading, limits, peaks, sharpened, uniform_wave
from kinegen.runtime.stability.linear import Linearisation
from kinegen.runtime.stability.local import ROUNDING

MAX_MINORS = 12


@dataclass(frozen=True)
class Verdict:
    """`instabilities` holds "hopf" or "steady" for uniform perturbations, and "turing" or "wave" for peaks that grow.

    `fastest` is None if nothing grows.
    """

    instabilities: tuple[str, ...]
    fastest: Wave | None
    bands: list[tuple[float, float]]
    sentences: tuple[str, ...]
    moves: bool


def verdict(linear: Linearisation) -> Verdict:
    uniform = uniform_wave(linear)
    summits = [sharpened(linear, peak) for peak in peaks(linear) if peak.sign > 0]
    summits += [
        wave for wave in limits(linear) if wave.limit and wave.sign > 0 and wave.growth > uniform.growth + wave.doubt
    ]
    # Where uniform perturbations grow, a peak is an instability of its own only if it is higher or stands apart.
    growing = bands(linear)
    summits = [w for w in summits if w.growth > uniform.growth or (growing and w.wavenumber > growing[0][1])]
    by_kind = [leading(waves) for kind in ("turing", "wave") if (waves := [w for w in summits if w.kind == kind])]
    unstable = [*([uniform] if uniform.sign > 0 else []), *by_kind]
    sentences = [_uniform_sentence(linear, uniform, bool(by_kind))]
    sentences += [_peak_sentence(wave, growing, uniform) for wave in by_kind]
    if linear.moves and not by_kind and uniform.sign <= 0:
        sentences.append(
            "No Turing instability, for any diffusivities: no field, nor any group of fields, activates itself."
            if _never_turing(linear)
            else "No Turing instability at these parameter values."
        )
    elif linear.moves and not by_kind:
        sentences.append("No Turing instability: transport adds no instability of its own.")
    if any(linear.drift_axes):
        sentences.append("This is for waves along x only. The model also drifts across x, where growth may differ.")
    kinds = tuple(wave.kind for wave in unstable)
    return Verdict(kinds, leading(unstable) if unstable else None, growing, tuple(sentences), linear.moves)


def _uniform_sentence(linear: Linearisation, uniform: Wave, patterned: bool) -> str:
    if uniform.sign > 0:
        how = f"oscillating with period {2 * math.pi / uniform.frequency:.6g}" if uniform.frequency else "steadily"
        return f"Unstable to uniform perturbations, which grow at the rate {uniform.growth:.6g}, {how}."
    if uniform.sign == 0:
        return "Neutral to uniform perturbations, so the linearisation does not decide."
    if not linear.moves:
        return "Stable to uniform perturbations. Nothing moves at these parameter values, so all others decay alike."
    return "Stable to uniform perturbations." if patterned else "Stable: no wavenumber grows."


def _peak_sentence(wave: Wave, growing: list[tuple[float, float]], uniform: Wave) -> str:
    name = "a wave instability" if wave.frequency else "a Turing instability"
    if uniform.sign > 0:
        name = f"{'an oscillating' if wave.frequency else 'a stationary'} peak of growth too"
    low, high = next(((a, b) for a, b in growing if a <= wave.wavenumber <= b), (wave.wavenumber, wave.wavenumber))
    if wave.limit:
        return (
            f"It has {name}: all wavenumbers above {low:.6g} grow, the shortest waves fastest, so no wavelength is set."
        )
    frequency = f" with frequency {wave.frequency:.6g}" if wave.frequency else ""
    return (
        f"It has {name}: wavenumbers {low:.6g} to {high:.6g} grow. The fastest, {wave.wavenumber:.6g} (wavelength "
        f"{2 * math.pi / wave.wavenumber:.6g}), grows at the rate {wave.growth:.6g}{frequency}."
    )


def _never_turing(linear: Linearisation) -> bool:
    """With self-diffusion only, det(k**2*D - J) is a sum of the principal minors of -J with positive weights."""
    n = len(linear.state)
    if not linear.diffuses_plainly or n > MAX_MINORS:
        return False
    sizes = linear.balance.kinetics.jacobian_sizes(linear.state, linear.balance.values)
    matrix = np.where(abs(linear.reaction) <= ROUNDING * sizes, 0, -linear.reaction)
    for count in range(1, n + 1):
        for fields in combinations(range(n), count):
            block = matrix[np.ix_(fields, fields)]
            eigenvalues = np.linalg.eigvals(block)
            if abs(eigenvalues).min() > ROUNDING * abs(eigenvalues).max() and np.linalg.slogdet(block)[0] < 0:
                return False
    return True
