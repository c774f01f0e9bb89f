"""The Jacobian on the modes, where it is sparse if the state and the coefficients are uniform.

It then couples only modes with the same number of half waves along each axis. So one product, with a wave of every
length at once, gives a whole set of columns (Curtis, Powell and Reid, IMA J. Appl. Math. 13, 1974).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from kinegen.codegen.discretise.modal import SineAxis
from kinegen.runtime.numerics.arrays import Array

from .modes import Modes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROUNDING = 1e-12  # Of a product, as a share of its largest entry.


def jacobian_by_modes(times: Callable[[Array], Array], modes: Modes, sine_axes: Sequence[SineAxis]) -> csr_array | None:
    """A matrix that is similar to the one that `times` multiplies by; None if that couples waves of unlike lengths."""
    from scipy.sparse import csr_array

    def on_modes(amplitudes: Array) -> Array:
        direction = _transformed(amplitudes, modes, sine_axes, forward=False)
        return _transformed(times(direction), modes, sine_axes, forward=True)

    lengths, kinds = _labels(modes, sine_axes)
    size = len(lengths)
    entries, rows, columns = [], [], []
    for kind in np.unique(kinds):
        is_probed = kinds == kind
        column_of = np.full(lengths.max() + 1, -1)
        column_of[lengths[is_probed]] = np.flatnonzero(is_probed)
        reached = np.flatnonzero(column_of[lengths] >= 0)
        entries.append(on_modes(is_probed.astype(float))[reached])
        rows.append(reached)
        columns.append(column_of[lengths[reached]])
    matrix = csr_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), shape=(size, size))
    trial = np.random.default_rng(0).standard_normal(size)
    image = on_modes(trial)
    return matrix if abs(matrix @ trial - image).max() <= _ROUNDING * abs(image).max() else None


def _labels(modes: Modes, sine_axes: Sequence[SineAxis]) -> tuple[Array, Array]:
    """For each amplitude: a number for its half waves along all axes, and one for its component and its sines."""
    lengths, kinds = [], []
    for component, sine_axis in enumerate(sine_axes):
        bases = modes.bases(sine_axis)
        lengths.append(np.ravel_multi_index(np.ix_(*(b.half_waves for b in bases)), [b.n + 1 for b in bases]))
        kinds.append(8 * component + reduce(np.add.outer, [basis.is_sine * 2**a for a, basis in enumerate(bases)]))
    return np.ravel(lengths), np.ravel(kinds)


def _transformed(state: Array, modes: Modes, sine_axes: Sequence[SineAxis], forward: bool) -> Array:
    planes = state.reshape(len(sine_axes), -1)
    return np.ravel([modes.transformed(plane, axis, forward) for plane, axis in zip(planes, sine_axes, strict=True)])
