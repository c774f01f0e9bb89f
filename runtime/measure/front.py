"""The speed of a front in a run, beside the speed that linear theory gives it."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, suggest, warn
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.problem.states import model_of, time_axis
from kinegen.runtime.problem.totals import totals_through
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.linear import linearise
from kinegen.runtime.stability.spreading import Spreading, spreading_speed

from .approach import Approach, approach
from .estimate import Estimate
from .frames import Frames, as_run, frames_of
from .tracking import LEAST_FRAMES, Track, tracks

_ROUGH = 0.05  # An uncertainty, as a share of the speed, that deserves a warning.
_LEAST_CELLS = 8  # Across a front. With fewer, the leading term of the grid's error is no longer a safe guide.
_SHIFTS = 10  # A speed comes from the later frames and is extrapolated, which magnifies errors of position.
_TIED = 1e-3  # Fronts whose advances differ by a smaller share count as equal, and the first of them is taken.
_SHALLOW = 0.9  # An edge that decays at less than this share of a pulled front's rate is not that of a pushed one.
_LINEAR_ACCURACY = 1e-4  # The share by which a speed may differ from the linear one, however exact both seem.
_NEAR_EQUILIBRIUM = 0.02  # As a share of each field: how far the state ahead may still be from rest.
_ABSENT = 1e-6  # As a share of a field's largest value. So little at the far wall is the front's own tail.


class FrontSpeed(Estimate):
    """The speed that the front tends to, along `axis` in the `direction` +1 or -1; `latest` is that at the run's end.

    `kind` is "pulled", "pushed" or "undecided". `linear_speed` is None where linear theory gives none, and `notes`
    then says why. The uncertainty is that of the extrapolation in time plus `grid_error`, a rough estimate.
    """

    latest: float
    grid_error: float
    linear_speed: float | None
    kind: str
    axis: str
    direction: int
    times: Array
    positions: Array
    notes: tuple[str, ...]

    def _summary(self) -> str:
        linear = "" if self.linear_speed is None else f"; linear speed {self.linear_speed:.6g}"
        heading = f"{self.axis}{'+' if self.direction > 0 else '-'}"
        return " ".join([f"{super()._summary()} towards {heading}: {self.kind}{linear}.", *self.notes]).rstrip(".")


def front_speed(run: Any, field: Any = None, *, towards: str | None = None, level: float | None = None) -> FrontSpeed:
    """Measure the speed that the outermost front of a field tends to, and compare it with the linear spreading speed.

    The front is followed for as long as it is clear of the wall ahead, and its speed is extrapolated in time. It is
    pulled if the two speeds agree, and pushed if it is faster (van Saarloos, Phys. Rep. 386, 2003).

    `towards` is a side such as "x-"; left out, it is that of the front that advances furthest. A front that retreats
    from the side named has a negative speed. `level` is the value that marks the front, by default half its height.
    """
    run = as_run(run)
    frames = frames_of(run, field, "front_speed")
    if level is not None and not (isinstance(level, Real) and math.isfinite(level)):
        raise KinegenError(f"level is the value of {frames.name} that marks the front; it was given {level!r}.")
    track = _chosen_track(frames, towards, level)
    times = frames.times[track.frames]
    found = approach(times, track.distances)
    cell = float(np.diff(frames.centres[track.axis]).mean())
    try:
        linear, drift = _spreading(run, frames, track)
        grid_error = _grid_error(run, linear, drift, track, found, cell, times)
        kind, notes = _kind(linear, track, found, grid_error)
    except KinegenError as error:
        linear = None
        grid_error = _grid_error(run, None, 0.0, track, found, cell, times)
        kind = "undecided"
        notes = [f"There is no linear speed to compare with. {error}"]

    if found.uncertainty > _ROUGH * abs(found.speed) and found.uncertainty * np.ptp(times) > cell:
        notes.append("The speed has not settled. Run for longer, on a longer domain.")
        warn(f"The front of {frames.name} has the speed {found.speed:.3g} +- {found.uncertainty:.2g}. {notes[-1]}")
    if track.width < _LEAST_CELLS * cell:
        notes.append(f"The front spans only {track.width / cell:.1f} cells, so check its speed on a finer grid.")
    if track.frames[-1] < len(frames.times) - 1:
        notes.append(f"Frames after t={times[-1]:g} were left out, as the front was no longer clear of the wall.")
    return FrontSpeed.of(
        found.speed,
        found.uncertainty + grid_error,
        latest=found.latest,
        grid_error=grid_error,
        linear_speed=linear.speed if linear else None,
        kind=kind,
        axis=frames.axes[track.axis][0],
        direction=track.direction,
        times=times,
        positions=track.direction * track.distances,
        notes=tuple(notes),
    )


def _chosen_track(frames: Frames, towards: str | None, level: float | None) -> Track:
    """The front that faces the side named, or else the one that advances furthest."""
    sides = {}
    for axis, name in enumerate(frames.axes):
        sides[f"{name[0]}+"] = axis, 1
        sides[f"{name[0]}-"] = axis, -1
    if towards is not None and (not isinstance(towards, str) or towards not in sides):
        raise KinegenError(f"towards names a side of the run's grid, not {towards!r}. {suggest(str(towards), sides)}")
    wanted = list(sides.values()) if towards is None else [sides[towards]]
    found = []
    for axis in sorted({axis for axis, _ in wanted}):
        found += [track for track in tracks(frames, axis, level) if (axis, track.direction) in wanted]
    if not found:
        raise KinegenError(
            f"{frames.name} has no front{'' if level is None else f' through {level:g}'} with a uniform state ahead of "
            f"it for {LEAST_FRAMES} frames in a row. Start from a local patch, and use a longer domain or more frames."
        )
    furthest = max(track.advance for track in found)
    return next(track for track in found if track.advance >= furthest - _TIED * abs(furthest))


def _grid_error(
    run: Any, linear: Spreading | None, drift: float, track: Track, found: Approach, cell: float, times: Array
) -> float:
    """Estimate the error in the speed that comes from the width h of the cells.

    On an edge exp(-decay*x), the second difference is too large by the share (decay*h)^2/12. A pulled front's speed
    goes as the root of the diffusivity, so it gains half of that. For other fronts this is a guide to the size. The
    first difference, which carries the `drift`, is too large by the share (decay*h)^2/6 at most.

    A run with accuracy= knows its error, which moves the front by that share of its width.
    """
    if "estimated_error" in run.attrs:
        return _SHIFTS * run.attrs["estimated_error"] * track.width / np.ptp(times)
    # The best that is known of the decay. A logistic front's is 4/width, and a grid shows none beyond 2/h.
    decays = (linear.decay if linear else math.nan, track.decay, 4 / (track.width or math.nan), 2 / cell)
    decay = next(filter(math.isfinite, decays))
    return (abs(found.speed - drift) / 24 + abs(drift) / 6) * min(cell * decay, 2) ** 2


def _kind(linear: Spreading | None, track: Track, found: Approach, grid_error: float) -> tuple[str, list[str]]:
    """The kind of front, and whatever qualifies that."""
    if linear is None:
        return "pushed", ["Nothing grows in the state ahead, so it has no linear spreading speed."]
    notes = ["The linear speed is only an upper bound."] if linear.is_bound else []
    # The grid's error is only its leading term, so it is given half as much again.
    error_at_any_time = 1.5 * grid_error + _LINEAR_ACCURACY * abs(linear.speed)
    error_bound = 2 * found.uncertainty + error_at_any_time
    excess = found.speed - linear.speed
    # A pulled front comes up to its speed from below, so one that is above it and still gaining is pushed.
    has_overtaken = found.speed >= found.latest > linear.speed + error_at_any_time
    is_sharp_enough = error_bound <= 2 * _ROUGH * max(abs(linear.speed), abs(found.latest))

    if excess > error_bound or has_overtaken:
        if not track.decay < _SHALLOW * linear.decay < math.inf:
            return "pushed", notes
        notes.append("Its edge is shallower than a pulled front's, so the initial tail or a wake may set its speed.")
    elif abs(excess) <= error_bound and is_sharp_enough:
        return "pulled", notes
    else:
        notes.append("The run is too short or too coarse to tell whether the front reaches the linear speed.")
    return "undecided", notes


def _spreading(run: Any, frames: Frames, track: Track) -> tuple[Spreading | None, float]:
    """The linear spreading of the state ahead, or None if nothing grows in it; and the drift towards the front's side.

    It is an error if theory does not apply.
    """
    model = model_of(run)
    if varying := [p.name for p, value in model.parameters.items() if isinstance(value, str)]:
        raise KinegenError(f"The parameter {varying[0]} is a map.")
    values = pose(model).numbers
    state = _state_ahead(run, frames, track, [field.name for field in model.fields])
    balance = Balance(kinetics_of(model), values, totals_through(model, values, state))
    steady = balance.polished(state, nonzero_scales(state))
    if steady is None or (abs(steady - state) > _NEAR_EQUILIBRIUM * nonzero_scales(state)).any():
        raise KinegenError("The state ahead of the front is not an equilibrium.")
    linear = linearise(balance, steady)
    if frames.axes[track.axis][0] != "x" and linear.drift_axes:
        raise KinegenError("With drift, it is derived along x only.")
    field = model.fields.index(model.parsed.field(frames.name))
    drift = -linear.second_order.advection[0][field, field] if linear.second_order else 0.0
    return spreading_speed(linear, field, track.direction), float(track.direction * drift)


def _state_ahead(run: Any, frames: Frames, track: Track, names: list[str]) -> Array:
    """At the far wall, late in the run. What is next to nothing there is absent."""
    late_frame = track.frames[3 * len(track.frames) // 4]
    state = []
    for name in names:
        if name not in run.data_vars:
            raise KinegenError(f"The run has no values of {name}.")
        frame = run[name].isel({time_axis(run): late_frame})
        frame = frame.isel({dim: 0 for dim in frame.dims if dim not in frames.axes})
        value = float(frame.isel({frames.axes[track.axis]: track.far_cell}).median())
        state.append(value if abs(value) > _ABSENT * float(abs(frame).max()) else 0.0)
    return np.array(state)
