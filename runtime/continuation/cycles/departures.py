"""The first cycle of a branch: beside a Hopf point, a period doubling or a branch point.

Each of these is a solution at which the collocation equations have a second null vector. The first cycle is sought a
short way along it (Keller, Numerical solution of bifurcation and nonlinear eigenvalue problems, 1977).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample, crossing_direction
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.continuation.equilibria.normal_form import NormalForm, normal_form, oscillating
from kinegen.runtime.continuation.records import Point
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector, length

from .collocation import Cycles, cycles_of
from .flow import Flow, active_fields, flow_through
from .termination import History

_OFFSETS = (5e-3, 5e-4, 2e-2, 5e-5)  # Tried in turn. Too near, the corrector is singular; too far, the guess is poor.
_SECOND_ORDER = 0.03  # A field that the critical mode leaves still is given this share of the others' relative swing.
_RARE = 1e-5  # An invader's first density, as a share of its floor: too little to disturb the other fields.
_NEARBY = 1e-2  # As a share of the parameter's scale. An invaded cycle further off belongs to another branch point.


def from_hopf(family: Family, point: Point) -> Sample | None:
    """The small cycle beside a Hopf point, which to first order is the critical mode's own oscillation."""
    w = family.place(point)
    state, p = w[:-1], w[-1]
    frequency = point.frequency or math.nan
    moving = oscillating(family, family.absent_at(w), w, frequency)
    form = normal_form(family, moving, w, frequency)
    if form is None:
        return None
    flow = flow_through(family, active_fields(family, ~moving, w), state, _units(family, point, form))

    count = mesh.FEWEST_INTERVALS
    durations = np.full(count, 2 * np.pi / frequency / count)
    mode = form.mode[flow.active] / np.where(flow.signs != 0, state[flow.active], 1)
    wave = (mode * np.exp(1j * frequency * mesh.node_times(durations))[..., None]).real
    y = Cycles.joined(np.broadcast_to(flow.start, wave.shape), np.log(durations), p)
    return _beside(flow, y, Cycles.joined(wave, np.zeros(count), 0.0))


def _units(family: Family, point: Point, form: NormalForm) -> Vector:
    """Each field's amplitude when a field, the frequency or the parameter has first changed by its own scale."""
    scale = family.scale(family.place(point))
    field_scales, p_scale = scale[:-1], scale[-1]
    mode = np.abs(form.mode)
    radii = list((field_scales / (2 * mode))[family.sizes > 0])  # In the normal form's own coordinate.
    if point.l1 is not None:  # A zero eigenvalue makes the normal form meaningless.
        radii.append(np.sqrt(np.divide(form.frequency, abs(form.cubic))))
    if point.l1:
        radii.append(np.sqrt(abs(form.drift.real) * p_scale / abs(form.cubic.real)))
    units = 2 * mode * min((radius for radius in radii if 0 < radius < math.inf), default=1.0)
    return np.maximum(units, _SECOND_ORDER * field_scales * (units / field_scales).max())


def _beside(flow: Flow, y: Vector, direction: Vector, history: History | None = None) -> Sample | None:
    """A cycle within the range, a short way from `y` in this direction."""
    direction = direction / length(direction, Cycles(flow, y).scale(y))
    low, high = flow.family.ranges[0]
    for offset in _OFFSETS:
        guess = y + offset * direction
        found = corrected_sample(Cycles(flow, guess, history), guess, direction, reach=1.0)
        if found and low < found.y[-1] < high:
            return found.system.adapt(found)
    return None


def from_doubling(sample: Sample) -> Sample | None:
    """The cycle of twice the period, beside a period doubling.

    Twice round the cycle, the period doubling is a branch point, whose null vector changes sign between the laps.
    """
    system = cycles_of(sample)

    def twice_round(vector: Vector) -> Vector:
        by_node, by_interval, p = system.split(vector)
        return Cycles.joined(np.tile(by_node, (2, 1, 1)), np.tile(by_interval, 2), p)

    y = twice_round(sample.y)
    direction = crossing_direction(Cycles(system.flow, y), y, twice_round(sample.tangent))
    return None if direction is None else _beside(system.flow, y, direction)


def from_branch_point(sample: Sample) -> list[Sample | None]:
    """A cycle on each arm of the branch that crosses here; or, if absent fields can invade, those that hold them.

    None stands for an arm that was not found.
    """
    if "invasion" in sample.zeros:
        invaded: list[Sample | None] = list(_invaded(sample))
        return invaded or [None]
    flow = cycles_of(sample).flow
    direction = crossing_direction(Cycles(flow, sample.y), sample.y, sample.tangent)
    if direction is None:
        return [None, None]
    if direction[-1] > 0:  # Round-off chose its sign, and would otherwise choose the order of the arms.
        direction = -direction
    history = History(branch_point=sample.detail)
    return [_beside(flow, sample.y, side * direction, history) for side in (1, -1)]


def _invaded(sample: Sample) -> Iterator[Sample]:
    """Try each absent field as an invader, with those that it gives rise to, and with each sign that they may have."""
    system = cycles_of(sample)
    resident = system.flow
    family = resident.family
    nodes, _, p = system.parts(sample.y)
    state = np.zeros(family.size)
    state[resident.active] = np.where(resident.signs != 0, resident.signs * family.floors[resident.active], nodes[0, 0])

    communities = set()
    for invader in np.flatnonzero(~resident.active):
        absent = ~resident.active
        absent[invader] = False
        communities.add(tuple(~family.invariant(absent, np.append(state, p))))

    for community in sorted(communities):
        active = np.array(community)
        invaders = active & ~resident.active
        signs = (1,) if family.densities[: family.size][invaders].any() else (1, -1)
        units = np.where(invaders, family.floors, resident.units)
        for sign in signs:
            flow = flow_through(family, active, np.where(invaders, sign * family.floors, state), units)
            if found := _with_rare(sample, flow, invaders):
                yield found


def _with_rare(sample: Sample, flow: Flow, invaders: Mask) -> Sample | None:
    """In its logarithm a rare invader's equation is nearly linear, so a constant is a good enough guess."""
    system = cycles_of(sample)
    family = flow.family
    nodes, durations, p = system.parts(sample.y)
    shape = (*nodes.shape[:2], family.size)
    guess = np.broadcast_to(np.log(_RARE * family.floors), shape).copy()
    guess[..., system.flow.active] = nodes
    y = Cycles.joined(guess[..., flow.active], np.log(durations), p)
    growth = Cycles.joined(
        np.broadcast_to(invaders.astype(float), shape)[..., flow.active], np.zeros(len(durations)), 0.0
    )
    found = corrected_sample(Cycles(flow, y), y, growth)
    if found is None or not abs(found.y[-1] - p) < _NEARBY * system.p_scale:
        return None
    return found.system.adapt(found)
