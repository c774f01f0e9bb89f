"""The first cycle of a branch: beside a Hopf point, a period doubling or a branch point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample, crossing_direction
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.normal_form import NormalForm, normal_form, oscillating
from kinegen.runtime.continuation.records import Point
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector, length

from .collocation import Cycles, cycles_of
from .flow import Flow, active_fields, flow_through
from .termination import Course

OFFSETS = (5e-3, 5e-4, 2e-2, 5e-5)
RARE = 1e-5  # An invader's first density, as a share of its floor.


def from_hopf(family: Family, point: Point) -> Sample | None:
    w, frequency = family.place(point), point.frequency or math.nan
    state, absent = w[:-1], family.absent_at(w)
    active = oscillating(family, absent, w, frequency)
    if (form := normal_form(family, active, w, frequency)) is None:
        return None
    flow = flow_through(family, active_fields(family, ~active, w), state, _units(family, point, form))
    durations = np.full(mesh.FEWEST, 2 * np.pi / frequency / mesh.FEWEST)
    mode = form.mode[flow.active] / np.where(flow.signs != 0, state[flow.active], 1)
    wave = (mode * np.exp(1j * frequency * mesh.node_times(durations))[..., None]).real
    y = Cycles.joined(np.broadcast_to(flow.home, wave.shape), np.log(durations), w[-1])
    return _beside(flow, y, Cycles.joined(wave, np.zeros(mesh.FEWEST), 0.0), Course())


def _units(family: Family, point: Point, form: NormalForm) -> Vector:
    """The amplitudes at which a field, the frequency or the parameter has changed by its own scale."""
    scale, mode = family.scale(family.place(point)), np.abs(form.mode)
    limits = [*(scale[:-1] / (2 * mode))[family.sizes > 0], np.sqrt(np.divide(form.frequency, abs(form.cubic)))]
    if point.l1 is None:  # A zero eigenvalue makes the normal form meaningless.
        limits.pop()
    elif point.l1:
        limits.append(np.sqrt(abs(form.drift.real) * scale[-1] / abs(form.cubic.real)))
    units = 2 * mode * min((limit for limit in limits if 0 < limit < math.inf), default=1.0)
    # A field that the mode leaves still moves at second order.
    return np.maximum(units, 0.03 * scale[:-1] * (units / scale[:-1]).max())


def _beside(flow: Flow, y: Vector, direction: Vector, course: Course) -> Sample | None:
    direction = direction / length(direction, Cycles(flow, y, course).scale(y))
    low, high = flow.family.ranges[0]
    for offset in OFFSETS:
        guess = y + offset * direction
        found = corrected_sample(Cycles(flow, guess, course), guess, direction, reach=1.0)
        if found and low < found.y[-1] < high:
            return found.system.adapt(found)
    return None


def from_doubling(sample: Sample) -> Sample | None:
    """Twice round the cycle, the period doubling is a branch point, whose null vector changes sign between the laps."""
    system = cycles_of(sample)

    def laps(y: Vector) -> Vector:
        return Cycles.joined(np.tile(system.parts(y)[0], (2, 1, 1)), np.tile(y[-system.count - 1 : -1], 2), y[-1])

    y = laps(sample.y)
    direction = crossing_direction(Cycles(system.flow, y, Course()), y, laps(sample.tangent))
    return None if direction is None else _beside(system.flow, y, direction, Course())


def from_fork(sample: Sample) -> Iterator[Sample | None]:
    """Both arms of the branch that crosses here; or, if absent fields can invade, the branches that hold them."""
    system = cycles_of(sample)
    if system.is_invaded(sample):
        arms: list[Sample | None] = [*_invaded(sample)]
        yield from arms or [None]
        return
    course = Course(fork=sample.detail)
    direction = crossing_direction(Cycles(system.flow, sample.y, course), sample.y, sample.tangent)
    for side in (1, -1):
        yield None if direction is None else _beside(system.flow, sample.y, side * direction, course)


def _invaded(sample: Sample) -> Iterator[Sample]:
    """In its logarithm a rare invader's equation is nearly linear, so a constant is a good enough guess."""
    system = cycles_of(sample)
    old, family, (nodes, durations, p) = system.flow, system.flow.family, system.parts(sample.y)
    state = np.zeros(family.size)
    state[old.active] = np.where(old.signs != 0, old.signs * family.floors[old.active], nodes[0, 0])
    single = np.eye(family.size, dtype=bool)[~old.active]
    for active in map(
        np.array, sorted({tuple(~family.invariant(~old.active & ~one, np.append(state, p))) for one in single})
    ):
        new = active & ~old.active
        for sign in (1,) if family.densities[: family.size][new].any() else (1, -1):
            flow = flow_through(
                family, active, np.where(new, sign * family.floors, state), np.where(new, family.floors, old.units)
            )
            guess = np.broadcast_to(np.log(RARE * family.floors), (*nodes.shape[:2], family.size)).copy()
            guess[..., old.active] = nodes
            y = Cycles.joined(guess[..., active], np.log(durations), p)
            growth = Cycles.joined((0 * guess + new)[..., active], 0 * durations, 0.0)
            found = corrected_sample(Cycles(flow, y, Course()), y, growth)
            if found is not None and abs(found.y[-1] - p) < 1e-2 * system.p_scale:
                yield found.system.adapt(found)
