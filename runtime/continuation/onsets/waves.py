"""Which perturbations of a uniform state count, and the classes whose onsets make separate curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.stability.dispersion import as_wavenumbers
from kinegen.runtime.stability.growth import Wave, leading, limits, peaks, sharpened, uniform_wave, wave_at
from kinegen.runtime.stability.linear import Linearisation, NoDerivative, linearise
from kinegen.runtime.stability.modes import Modes

Waves = Callable[[Linearisation], list[Wave]]
"""The perturbations that count, with the uniform one first if it does. The fastest of all is among them."""

ANY = "any"
UNIFORM = "uniform"
PEAK = "peak"
PATTERNED = ("turing", "wave")
CLASSES = (UNIFORM, *PATTERNED, PEAK, ANY)
"""The peaks are a class too, as the limit of long or of short waves may lie flat above one that is about to grow."""

_APART_FROM_UNIFORM = 1e-2  # The longest waves are more than the uniform mode over again if they are this much slower.
_OUT_OF_PLAY = 10  # A wave that decays so many times faster than any reaction takes part in no onset.


@dataclass(frozen=True, eq=False)
class Growth:
    """The linearisation at one place, and the waves that count there."""

    linear: Linearisation
    waves: list[Wave]

    @cached_property
    def leaders(self) -> dict[str, Wave]:
        """The fastest wave of each class that has one."""
        members: dict[str, list[Wave]] = {ANY: self.waves} if self.waves else {}
        for wave in self.waves:
            if wave.wavenumber == 0:
                members[UNIFORM] = [wave]
            elif self._is_in_play(wave):
                members.setdefault(wave.kind, []).append(wave)
                if wave.limit is None:
                    members.setdefault(PEAK, []).append(wave)
        return {name: leading(waves) for name, waves in members.items()}

    def sign(self, name: str = ANY) -> int:
        """1 if a wave of the class surely grows, 0 if the fastest is neutral, and -1 otherwise."""
        return self.leaders[name].sign if name in self.leaders else -1

    def _is_in_play(self, wave: Wave) -> bool:
        if wave.limit is None:
            return True
        if wave.limit == 0:
            return abs(wave.eigenvalue) < _APART_FROM_UNIFORM * abs(uniform_wave(self.linear).eigenvalue)
        fastest_reaction = max(abs(self.linear.reaction.diagonal()).max(), abs(self.linear.local[0]).max(initial=0))
        return bool(wave.growth >= -_OUT_OF_PLAY * fastest_reaction)


def linearised(family: Family, w: Vector) -> Linearisation:
    """The model's linearisation at a place in a family. Raises `NoDerivative` if there is none."""
    return linearise(family.balance(w), family.state(w)[family.order])


def growth_at(family: Family, w: Vector, waves: Waves) -> Growth:
    """The growth of waves at a place. As a defining system must, it raises LinAlgError where that is not defined."""
    try:
        linear = linearised(family, w)
    except NoDerivative as error:
        raise np.linalg.LinAlgError from error
    return Growth(linear, waves(linear))


def reported_wavenumber(linear: Linearisation, wave: Wave) -> float:
    """That of one of `all_waves`: a peak's to full precision, or 0 or infinity for a limit."""
    if wave.limit is not None:
        return wave.limit
    return sharpened(linear, wave).wavenumber if wave.wavenumber else 0.0


def uniform_waves(linear: Linearisation) -> list[Wave]:
    """The uniform mode alone."""
    return [uniform_wave(linear)]


def all_waves(linear: Linearisation) -> list[Wave]:
    """The uniform mode, the peaks of the dispersion curve, and its limits."""
    return [uniform_wave(linear), *patterned_waves(linear)]


def patterned_waves(linear: Linearisation) -> list[Wave]:
    """The peaks of the dispersion curve, and its limits. There are none if the longest waves surely lead."""
    linear.require_drift_along_x()
    return [] if _damps_long_waves_least(linear) else [*peaks(linear), *limits(linear)]


def admitted_waves(k: Any, grid: Grid | None) -> Waves:
    """The wavenumbers `k`, or the modes of a `grid`, or else all waves."""
    if k is not None and grid is not None:
        raise KinegenError("Give k, for one wavenumber, or grid, for the modes of a box, but not both.")
    if k is not None:
        wavenumbers = np.unique(abs(as_wavenumbers(k)))
        if not len(wavenumbers):
            raise KinegenError("k is empty. Give a wavenumber, or leave k out to try them all.")
        return lambda linear: [wave_at(linear, wavenumber) for wavenumber in wavenumbers]
    if grid is None:
        return all_waves
    if not isinstance(grid, Grid):
        raise KinegenError(f"grid must be a Grid, as in Grid([(0, 5)], cells=100), but is a {type(grid).__name__}.")
    if grid.mask is not None:
        raise KinegenError("The modes of a masked grid are not waves. Leave out the mask, or use kinegen.spectrum.")
    return Modes(grid).waves


def _damps_long_waves_least(linear: Linearisation) -> bool:
    """Whether fields that feed back on each other share one positive diffusivity D, and nothing else moves them.

    The matrix is then block triangular, with J - D*k**2 in each block, so every growth rate falls with k.
    """
    symbol = linear.second_order
    if symbol is None or linear.balance.totals or not linear.diffuses_plainly:
        return False
    diffusivities, feeds = symbol.diffusion.diagonal(), linear.feeds
    differ = diffusivities[:, None] != diffusivities
    return bool((diffusivities > 0).all() and not (feeds & feeds.T & differ).any())
