"""The usual measures, taken as a run goes so that its frames need not be kept."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from kinegen.runtime.io.results.outline import Attributes, Outline, unused_name
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.averages import mean_of
from kinegen.runtime.numerics.peaks import peaks
from kinegen.runtime.stepping.plan import Plan

from .outcome import Value, Values

SAMPLES = (2_000, 16_000, 128_000)  # Of the time after the transient. Each is tried in turn, until one is enough.
_NOISE = 30  # Wiggles below this many tolerances are the solver's own.
_MOST_NOISE = 1e-3  # Of the signal's size. Larger wiggles are peaks, however loose the tolerance.
_RESOLVED = 1e-4  # The error allowed in a peak, as a share of the signal's range.
_ON_A_STEP = 1e-6  # A time this share of a step beyond one is on it, but for rounding.


def sampled(plan: Plan, samples: int, start: float) -> Outline:
    """An outline whose frames cover the time from `start` on.

    They are unevenly spaced: even ones can keep step with a forcing, and show a smooth signal that is not there.
    Sample n is moved by the fractional part of n^2 times the golden ratio, which is equidistributed (Weyl 1916).
    """
    places = np.arange(samples + 1.0)
    jitter = places[1:-1] ** 2 * (5**0.5 - 1) / 2 % 1 - 0.5
    places[1:-1] += 0.5 * jitter
    times = start + (plan.until - start) * places[:-1] / samples
    if plan.stepping.dt is not None:  # On steps, so that none is cut short.
        step = Fraction(repr(plan.stepping.dt))
        times = np.ceil(times / plan.stepping.dt - _ON_A_STEP) * float(step.numerator) / float(step.denominator)
        times = times[times < plan.until - plan.stepping.dt / 2]
    frames = np.union1d(times, [0, plan.until])
    if plan.accuracy is not None and plan.operator.domain.grid:  # A sum over the given cells would be less accurate.
        return plan.outline().at_times(frames, [0, plan.until])
    return replace(plan.outline(), totals=()).at_times(frames, [])


def field_values(numbers: Mapping[str, Mapping[str, Any]], taken: set[str]) -> Values:
    """Each field's measures, which are given by the prefixes of their names, under names that are not taken."""
    values = {}
    for prefix in ("total", "min", "max", "mean", "maxima"):
        dims = (unused_name("peak", taken),) if prefix == "maxima" else ()
        for name, found in numbers.items():
            if prefix in found:
                values[unused_name(f"{prefix}_{name}", taken)] = Value(dims, np.asarray(found[prefix], float))
    return values


def solver_noise(rtol: float, accuracy: float | None = None) -> float:
    """The size of the wiggles that the stepper's own error may put in a signal, as a share of its largest size."""
    return min(accuracy or _NOISE * rtol, _MOST_NOISE)


class Trace:
    """Stands in for a record. It keeps the last frame, and from time `start` on each field's least, mean and most.

    `undersampled` names the fields whose samples proved too far apart for the measures that were asked for.
    """

    def __init__(self, plan: Plan, outline: Outline, start: float | None) -> None:
        self.plan = plan
        self.outline = outline
        self.start = start
        self.frames_done = self.totals_done = 0
        self.summary: Attributes = {}
        self.undersampled: set[str] = set()
        self._now = 0.0
        self._last: dict[str, Array] = {}
        self._totals: dict[str, float] = {}
        self._times: list[Array] = []
        self._series: dict[str, list[Array]] = {name: [] for name in outline.fields}

    def add_frames(self, times: Array, fields: Mapping[str, Array]) -> None:
        """Keep the last of these frames, and each field's least, mean and most in those after the transient."""
        self.frames_done += len(times)
        self._now = times[-1]
        self._last = {name: np.array(frames[-1]) for name, frames in fields.items()}
        if self.start is not None and times[-1] >= self.start:
            first = np.searchsorted(times, self.start)
            self._times.append(times[first:])
            for name, frames in fields.items():
                self._series[name].append(self._reduced(frames[first:]))

    def add_totals(self, times: Array, totals: Mapping[str, Array]) -> None:
        """Keep the last of these."""
        self._totals = {name: amounts[-1] for name, amounts in totals.items()}
        self.totals_done += len(times)

    def finish(self, attributes: Attributes) -> None:
        """Note how the run ended."""
        self.summary = attributes

    def close(self) -> None:
        """There is no file to release."""

    def values(self, wanted: Collection[str]) -> Values:
        """The measures of those names, for each field."""
        outline = self.outline
        values = {}
        taken = {*outline.fields, *outline.coordinates}
        vectors = {field.name for field in self.plan.operator.model.parsed.vectors}
        if "final" in wanted:
            for name, dims in outline.fields.items():
                values[name] = Value(dims, self._last[name])
                values |= {dim: Value((dim,), outline.coordinates[dim], True) for dim in dims}
        numbers = {name: self._numbers(name, wanted, name in vectors) for name in outline.fields}
        values |= field_values(numbers, taken)
        if self.plan.stop is not None:
            values[unused_name("end_time", taken)] = Value((), np.asarray(self._now))
        return values

    def _numbers(self, name: str, wanted: Collection[str], is_vector: bool) -> dict[str, Any]:
        """One field's measures, by the prefix of their names."""
        numbers: dict[str, Any] = {}
        if "totals" in wanted and self.plan.accuracy is not None and name in self._totals:
            numbers["total"] = self._totals[name]
        elif "totals" in wanted and not is_vector:
            outside = np.isnan(self._last[name])
            numbers["total"] = self.plan.operator.integral(np.where(outside, 0.0, self._last[name]))
        if self.start is None:
            return numbers
        # A run that stopped before the window opened is judged by the state in which it stopped.
        times = np.concatenate(self._times or [np.array([self._now])])
        least, mean, most = np.concatenate(self._series[name] or [self._reduced(self._last[name][None])], axis=1)
        if "means" in wanted and not is_vector:
            numbers["mean"], error = mean_of(times, mean)
            self._check_sampling(name, mean, error)
        if "extremes" in wanted:
            numbers["min"] = -np.append(self._peaks(name, times, -least), -least).max()
            numbers["max"] = np.append(self._peaks(name, times, most), most).max()
        if "maxima" in wanted and not is_vector:
            heights = self._peaks(name, times, mean)
            numbers["maxima"] = heights if len(heights) else mean[-1:]
        return numbers

    def _peaks(self, name: str, times: Array, signal: Array) -> Array:
        heights, error = peaks(times, signal, self._noise(signal))
        self._check_sampling(name, signal, error)
        return heights

    def _check_sampling(self, name: str, signal: Array, error: float) -> None:
        """Note the field if the estimated error of a measure, due to its samples, is too large."""
        if error > _RESOLVED * np.ptp(signal) + self._noise(signal):
            self.undersampled.add(name)

    def _noise(self, signal: Array) -> float:
        return solver_noise(self.plan.stepping.rtol, self.plan.accuracy) * float(abs(signal).max())

    def _reduced(self, frames: Array) -> Array:
        """Three rows: the least, mean and most over the habitat, in each frame."""
        habitat = self.plan.operator.domain.habitat
        if frames.ndim == 1:
            return np.array([frames] * 3)
        cells = (frames if habitat is None else frames[:, habitat]).reshape(len(frames), -1)
        return np.array([cells.min(axis=1), cells.mean(axis=1), cells.max(axis=1)])
