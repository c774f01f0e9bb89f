"""The two defining systems of onsets: equilibria on which the growth of waves is watched, and the onsets themselves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.system import Diagnostics, Sample, Steps
from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.continuation.equilibria.steady import Steady
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.newton import Linear
from kinegen.runtime.stability.growth import Wave, wave_at
from kinegen.runtime.stability.linear import NoDerivative

from .waves import CLASSES, PATTERNED, UNIFORM, Growth, Waves, growth_at, linearised

FOLD = End("fold", "it meets another equilibrium and vanishes")

_TURN_NOISE = 1e-10  # In the parameter's share of a unit tangent.
_STALLED = 1e-3  # A parameter whose share of the tangent is below this has all but stopped.
_DIFFERENCE = 1e-6  # As a share of the scale. The gradient steers Newton's method, and moves no solution.


class WatchedEquilibria(Steady):
    """A branch of equilibria in one parameter, with the growth rate of each class of wave as a test function.

    With `ends_at_folds` it is one state: the solution that moves steadily with the parameter.
    """

    def __init__(self, family: Family, absent: Mask, waves: Waves, steps: Steps, ends_at_folds: bool) -> None:
        super().__init__(family, absent)
        self.waves = waves
        self.steps = steps
        self.ends_at_folds = ends_at_folds
        if ends_at_folds:
            self.stops = {**self.stops, "fold": [FOLD]}

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        w = self.place(y)
        growth = growth_at(self.family, w, self.waves)
        tests, noise = _growth_tests(growth, CLASSES)
        if self.ends_at_folds:
            tests = {"fold": tangent[-1] / self.scale(y)[-1], **tests}
            noise["fold"] = _TURN_NOISE
        return replace(self._with_remainders(w, tests, noise, growth.linear.local[0]), detail=growth)

    def termination(self, samples: Sequence[Sample]) -> End | None:
        """The scales may come from one state alone, so great size means a runaway only once the parameter stalls."""
        end, last = super().termination(samples), samples[-1]
        is_moving = abs(last.tangent[-1]) > _STALLED * self.scale(last.y)[-1]
        return None if end and end.kind == "unbounded" and is_moving else end


class Onsets(Steady):
    """Equilibria at which the fastest wave of one class is neutral: g = 0, and max over k of Re(lambda(k)) = 0.

    With one varied parameter that pins down a point, and with two it is a curve. The wavenumber is no unknown: by the
    envelope theorem, the maximum has the gradient that the growth rate has with k held at the peak. So the same
    system serves for given wavenumbers, for the modes of a grid, and for the limits of long and short waves. The curve
    has a corner where one peak takes over from another.
    """

    # The tangent comes from differences, so the cubic on which a special point is located must be short.
    steps = Steps(first=0.05, largest=0.25, bracket=1e-5, most=1500)

    def __init__(self, family: Family, absent: Mask, waves: Waves, kind: str) -> None:
        super().__init__(family, absent)
        self.waves = waves
        self.kind = kind

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        g, gradient = super().conditions(y)
        wave = self.critical_wave(y)
        if wave is None:
            raise np.linalg.LinAlgError
        steps = _DIFFERENCE * self.scale(y)
        nearby = np.array([self._growth_rate(y + step, wave.wavenumber) for step in np.diag(steps)])
        return np.append(g, wave.growth), np.vstack([gradient, (nearby - wave.growth) / steps])

    def critical_wave(self, y: Vector) -> Wave | None:
        """The fastest wave of this system's class, if the class has one there."""
        return growth_at(self.family, self.place(y), self.waves).leaders.get(self.kind)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The tests are the growth rates of the other classes."""
        w = self.place(y)
        growth = growth_at(self.family, w, self.waves)
        if self.kind not in growth.leaders:
            raise np.linalg.LinAlgError
        tests, noise = _growth_tests(growth, [name for name in (UNIFORM, *PATTERNED) if name != self.kind])
        return replace(self._with_remainders(w, tests, noise, growth.linear.local[0]), detail=growth)

    def termination(self, samples: Sequence[Sample]) -> End | None:
        """Where a model degenerates at the end of a range, the peak is lost in rounding long before the state is."""
        last, scale = samples[-1], self.scale(samples[-1].y)
        speeds = np.abs(last.tangent / scale)[-len(self.family.varied) :]
        for bound in self.range_bounds if speeds.max() < _STALLED else ():
            if abs(bound.value - last.y[bound.index]) < _STALLED * scale[bound.index]:
                return End("asymptote", f"{bound.end.reason} only in the limit")
        return super().termination(samples)

    def kinds(self, sample: Sample) -> list[str]:
        if self.kind == "turing" and UNIFORM in sample.zeros and sample.detail.leaders[UNIFORM].frequency:
            return ["turing-hopf"]
        return []

    def _growth_rate(self, y: Vector, wavenumber: float) -> float:
        try:
            return wave_at(linearised(self.family, self.place(y)), wavenumber).growth
        except NoDerivative:
            return math.nan


def _growth_tests(growth: Growth, classes: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
    """The growth rate of each class, and its noise. A class with no wave has no value.

    The rate of the longest waves is proportional to the square of the arbitrary wavenumber that stands for them, so
    that is divided out.
    """
    tests, noise = dict.fromkeys(classes, math.nan), {}
    for name in classes:
        wave = growth.leaders.get(name)
        if wave is not None and math.isfinite(wave.growth):
            unit = wave.wavenumber**2 if wave.limit == 0 else 1.0
            tests[name], noise[name] = wave.growth / unit, wave.error_bound / unit
    return tests, noise
