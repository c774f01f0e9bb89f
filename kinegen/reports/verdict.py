"""What transport does to the stability of one equilibrium, in numbers and in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from kinegen.runtime.stability.growth import Wave, bands, leading, limits, peaks, sharpened, uniform_wave
from kinegen.runtime.stability.linear import Linearisation
from kinegen.runtime.stability.local import ROUNDING

MAX_MINORS = 12  # Fields. The principal minors double in number with each.


@dataclass(frozen=True)
class Verdict:
    """The instabilities of one equilibrium, with the wavenumbers that grow and sentences that say so.

    `instabilities` holds "hopf" or "steady" for uniform perturbations, and "turing" or "wave" for peaks that grow.
    `fastest` is None if nothing grows.
    """

    instabilities: tuple[str, ...]
    fastest: Wave | None
    bands: list[tuple[float, float]]
    sentences: tuple[str, ...]
    moves: bool


def verdict(linear: Linearisation) -> Verdict:
    """Judge an equilibrium by its uniform perturbations and by the peaks of its dispersion curve."""
    uniform = uniform_wave(linear)
    growing = bands(linear)
    patterns = _patterns(linear, uniform, growing)
    unstable = [uniform, *patterns] if uniform.sign > 0 else patterns
    sentences = [_uniform_sentence(linear, uniform, bool(patterns))]
    sentences += [_peak_sentence(wave, growing, uniform) for wave in patterns]
    if linear.moves and not patterns:
        sentences.append(_no_pattern_sentence(linear, uniform))
    if any(axis > 0 for axis in linear.drift_axes):
        sentences.append("This is for waves along x only. The model also drifts across x, where growth may differ.")
    kinds = tuple(wave.kind for wave in unstable)
    return Verdict(kinds, leading(unstable) if unstable else None, growing, tuple(sentences), linear.moves)


def _patterns(linear: Linearisation, uniform: Wave, growing: list[tuple[float, float]]) -> list[Wave]:
    """The fastest stationary and the fastest oscillating instability that transport adds, where there is one."""
    candidates = [sharpened(linear, peak) for peak in peaks(linear) if peak.sign > 0]
    for wave in limits(linear):
        if wave.limit == math.inf and wave.sign > 0 and wave.growth > uniform.growth + wave.error_bound:
            candidates.append(wave)
    # Where uniform perturbations grow, a peak is an instability of its own only if it is higher or stands apart.
    end_of_first_band = growing[0][1] if growing else math.inf
    own = [wave for wave in candidates if wave.growth > uniform.growth or wave.wavenumber > end_of_first_band]
    by_kind = [[wave for wave in own if wave.kind == kind] for kind in ("turing", "wave")]
    return [leading(waves) for waves in by_kind if waves]


def _no_pattern_sentence(linear: Linearisation, uniform: Wave) -> str:
    if uniform.sign > 0:
        return "No Turing instability: transport adds no instability of its own."
    if _never_turing(linear):
        return "No Turing instability, for any diffusivities: no field, nor any group of fields, activates itself."
    return "No Turing instability at these parameter values."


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
    """Whether no diffusivities at all could give a Turing instability.

    With self-diffusion only, det(k**2*D - J) is a sum of the principal minors of -J with positive weights. If none
    is negative, no real eigenvalue can pass through zero.
    """
    n = len(linear.state)
    if not linear.diffuses_plainly or n > MAX_MINORS:
        return False
    sizes = linear.balance.kinetics.jacobian_sizes(linear.state, linear.balance.values)
    matrix = np.where(abs(linear.reaction) <= ROUNDING * sizes, 0, -linear.reaction)
    for count in range(1, n + 1):
        for fields in combinations(range(n), count):
            block = matrix[np.ix_(fields, fields)]
            eigenvalues = np.linalg.eigvals(block)
            is_singular = abs(eigenvalues).min() <= ROUNDING * abs(eigenvalues).max()
            if not is_singular and np.linalg.slogdet(block)[0] < 0:
                return False
    return True
