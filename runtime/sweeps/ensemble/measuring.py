"""The measures chosen by name, for many members at once. Each result has a row for each member."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from kinegen.runtime.measure.lyapunov import mean_growth
from kinegen.runtime.measure.tangents import INTERVALS, random_perturbations
from kinegen.runtime.native import core
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.numerics.averages import last_whole_period
from kinegen.runtime.numerics.periods import Returns
from kinegen.runtime.sweeps.trace import solver_noise

from .members import Members
from .stepping import LaneStepper, Moment


def measured_run(
    stepper: LaneStepper, members: Members, wanted: Collection[str], times: Array, start: float | None, rtol: float
) -> tuple[Moment, dict[str, Array]]:
    """Run through the times, and give the end and each measure over the time from `start`, if there is one.

    The measures are keyed by the prefix of their names, and have a column for each field.
    """
    first = Moment.first(members.states)
    if start is None:
        return stepper.advance(members, first, times), {}
    before, window = _divided(times, start)
    opening = stepper.advance(members, first, before)
    ranges = core.Ranges(*members.states.shape)
    end = stepper.advance(members, opening, window, ranges)
    numbers = {"min": ranges.least, "max": ranges.most} if "extremes" in wanted else {}
    if "means" not in wanted and "maxima" not in wanted:
        return end, numbers

    # What counts as a peak, and as a period, depends on the whole window. So the same steps are taken again.
    level = ranges.integral / (window[-1] - start)
    swings = core.Swings(level, solver_noise(rtol) * np.maximum(abs(ranges.least), abs(ranges.most)))
    stepper.advance(members, opening, window, swings)
    if "means" in wanted:
        rises, integrals = swings.returns()
        returns = Returns(rises, 0.0, (start, window[-1]))
        numbers["mean"] = level + _mean_of_whole_periods(returns, integrals, ranges.most - ranges.least)
    if "maxima" in wanted:
        heights = numbers["maxima"] = swings.maxima()
        heights[..., 0] = np.where(np.isnan(heights[..., 0]), end.states, heights[..., 0])
    return end, numbers


def largest_exponents(
    stepper: LaneStepper, members: Members, times: Array, transient: float, rtol: float
) -> tuple[Moment, dict[str, Array]]:
    """The end of a run with one perturbation, and each member's Lyapunov exponent with its uncertainty."""
    fields = members.states.shape[1]
    seeds, seed_of = np.unique(members.seeds, return_inverse=True)
    directions = np.array([random_perturbations(seed, 1, fields, 1)[0] for seed in seeds.tolist()])[seed_of]
    first = Moment.first(np.hstack([members.states, directions * nonzero_scales(members.states)]))
    before, window = _divided(times, transient)
    opening = stepper.advance(members, _rescaled(first), before)

    marks = np.linspace(transient, times[-1], INTERVALS + 1)
    window = np.union1d(window, marks)
    stretches = core.Stretches(len(members), np.isin(window, marks))
    end = stepper.advance(members, _rescaled(opening), window, stretches)
    exponents, uncertainties = mean_growth(np.diff(stretches.logs)[:, None], marks, rtol)
    return end, {"lyapunov": exponents[:, 0], "lyapunov_uncertainty": uncertainties[:, 0]}


def _divided(times: Array, middle: float) -> tuple[Array, Array]:
    """The times up to the middle one, and those from it on."""
    return np.append(times[times < middle], middle), np.append(middle, times[times > middle])


def _rescaled(moment: Moment) -> Moment:
    """The same, with the perturbations measured in the sizes that the fields have shown so far."""
    of_fields, _ = np.hsplit(moment.peaks, 2)
    return Moment(moment.time, moment.states, np.hstack([of_fields, nonzero_scales(of_fields)]), moment.is_alive)


def _mean_of_whole_periods(returns: Returns, integrals: Array, spread: Array) -> Array:
    """From a signal's integrals up to its returns. It is 0 for one that does not repeat."""
    last = last_whole_period(returns, integrals, spread)[..., None]
    gain = np.take_along_axis(integrals, last, -1) - integrals[..., :1]
    duration = np.take_along_axis(returns.times, last, -1) - returns.times[..., :1]
    return np.divide(gain, duration, out=np.zeros_like(gain), where=last > 0)[..., 0]
