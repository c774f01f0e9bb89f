"""The test functions of cycles, and the kinds of special point that their zeros mark.

| Test             | Vanishes where                                                                       |
|------------------|--------------------------------------------------------------------------------------|
| determinant      | the collocation equations with the tangent are singular: at a branch point           |
| multiplier at 1  | the product of (multiplier - 1) does: at a fold or a branch point                    |
| multiplier at -1 | the product of (multiplier + 1) does: at a period doubling                           |
| modulus          | the multiplier of that rank has modulus 1: at any of those, or where a torus is born |
| invasion         | likewise, among the absent fields                                                    |

The two products see even a multiplier that sweeps through the whole unit circle within one step, which leaves its
modulus above 1 at both ends. See Kuznetsov, Elements of Applied Bifurcation Theory, section 10.3.
"""

from __future__ import annotations

import math

import numpy as np

from kinegen.runtime.continuation.core.system import Diagnostics, Sample
from kinegen.runtime.numerics.dense import Spectrum

from .termination import Measures

MULTIPLIER_NOISE = 1e-7  # The error in the logarithm of a multiplier near the unit circle.
_TOO_QUICK = 14  # With the logarithms of the growing multipliers summing to more, a sweep cannot be located.
_LOST = -12  # The logarithm of a multiplier that is lost in round-off, and must not steer the step.
_REAL = 1e-4  # A multiplier within this angle of the real axis lies on it.
_NEAR_ONE = 1e-2  # At a branch point, a multiplier's logarithm is this small. The determinant's sign alone may mislead.


def diagnostics_of(own: Spectrum, invading: Spectrum, determinant: float, measures: Measures) -> Diagnostics:
    """The test functions, from the logarithms of the multipliers among the active fields and among the absent."""
    at_one = at_minus_one = math.nan
    if np.maximum(own.real, 0).sum() < _TOO_QUICK:
        at_one = np.prod(np.exp(own) - 1).real
        at_minus_one = np.prod(np.exp(own) + 1).real
    least = _LOST if len(own) > 1 else -math.inf  # Liouville's formula loses nothing.
    tests = {
        "determinant": determinant,
        "multiplier at 1": at_one,
        "multiplier at -1": at_minus_one,
        "modulus": np.arcsinh(np.maximum(own.real, least)),
        "invasion": np.arcsinh(np.maximum(invading.real, least)),
    }
    noise = {name: MULTIPLIER_NOISE for name in tests if name != "determinant"}
    return Diagnostics(tests, noise, np.concatenate([own, invading]), measures)


def own_exponents(sample: Sample) -> Spectrum:
    """The logarithms of the multipliers among the active fields."""
    return sample.spectrum[: len(sample.diagnostics.tests["modulus"])]


def kinds_at(sample: Sample, turns_back: bool) -> list[str]:
    """The kinds of special point at a sample, given whether the parameter turns back there. Several may coincide."""
    zeros = sample.zeros
    own = own_exponents(sample)
    angles = [abs(own[rank].imag) for rank in zeros.get("modulus", ())]
    passes_one = "multiplier at 1" in zeros or any(angle < _REAL for angle in angles)
    is_singular = "determinant" in zeros and np.abs(own).min() < _NEAR_ONE

    kinds = []
    if is_singular or "invasion" in zeros or (passes_one and not turns_back):
        kinds.append("cycle-branch")
    if passes_one and turns_back and not is_singular:
        kinds.append("cycle-fold")
    if "multiplier at -1" in zeros or any(angle > math.pi - _REAL for angle in angles):
        kinds.append("period-doubling")
    if any(_REAL <= angle <= math.pi - _REAL for angle in angles):
        kinds.append("torus")
    return kinds
