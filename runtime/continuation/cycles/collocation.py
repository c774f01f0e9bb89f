"""Periodic orbits as a defining system: Gauss collocation, on a mesh that moves with the orbit.

On each interval a polynomial meets the differential equation at the Gauss points (de Boor and Swartz, Collocation at
Gaussian points, SIAM J. Numer. Anal. 10, 1973), as in AUTO. The unknowns are the nodes, the logarithm of each
interval's duration, and the parameter.

AUTO holds the mesh still during a step, and has one phase condition. Here each mesh point may slide along the orbit, so
each has its own: the step must be as short as sliding can make it. Sliding point i by a time s moves it by s times the
velocity, and adds s/h[i - 1] and -s/h[i] to the logarithms of the durations h on its two sides. The step must be at
right angles to that change. A sharp front thereby keeps its intervals, and steps need not be as short as the front is
narrow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample, last_axis
from kinegen.runtime.continuation.core.system import DefiningSystem, Diagnostics, Sample, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.native.collocation import Condensation
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.newton import Linear

from . import floquet
from .flow import Flow
from .special import diagnostics_of, kinds_at
from .termination import History, measures_of

_DURATION_SCALE = 3.0  # A change by this much in the logarithms of all durations has length 1.
_SHORT_OF_END = 0.6  # The share of the distance to a singular end that one step may cover.
_VERTICAL = 3e-3  # Where the parameter has a smaller share of the unit tangent, the branch turns back.
_LEAST_SWING = 1e-2  # As a share of a field's scale. One that hardly moves need not be resolved against its own swing.
_TROUGH = 20  # So far below its peak, a logarithm may have twice the error.

# Errors of intervals, as multiples of the mesh's tolerance.
_NEEDS_REMESHING = 4
_UNRESOLVED = 30  # With the most intervals allowed, the branch stops.
_REJECTED = 300  # The step is shortened, unless the error has grown by less than the next factor.
_ERROR_GROWTH = 3
_WASTEFUL = 0.45  # The mesh is made coarser if this share of its intervals would do.
_REMESHINGS = 4  # After one step. Each new mesh is only as good as the estimate of the error on the old one.

_JOINS = End("cycle-branch", "the cycles join another branch of cycles")
_TOO_SHARP = End("limit", f"the cycle needs more than {mesh.MOST_INTERVALS} mesh intervals")


class Cycles(DefiningSystem):
    """The cycles near `reference`, which sets the number of intervals, the scales and the phase conditions."""

    steps = Steps(first=5e-3, largest=0.1, finest=2e-3, bracket=1e-3, turn=0.35, tolerance=1e-7, most=1500)
    may_close = False

    def __init__(self, flow: Flow, reference: Vector, history: History | None = None) -> None:
        self.flow = flow
        self.reference = reference
        self.history = history or History()
        self.fields = len(flow.indices)
        self.count = (len(reference) - 1) // (mesh.DEGREE * self.fields + 1)
        self._previous = np.arange(-1, self.count - 1)  # For each interval, the one before.
        self.bounds = flow.family.parameter_bounds(len(reference) - 1)

        nodes, durations, p = self.parts(reference)
        self.field_scales = flow.scales(nodes)
        self.p_scale = float(flow.family.scale(np.append(flow.units, p))[-1])
        node_scales = self.field_scales + flow.depths(nodes)
        # With these roots, a length is a root mean square, whatever the number of intervals.
        by_node = node_scales * math.sqrt(self.count * mesh.DEGREE)
        by_interval = np.full(self.count, _DURATION_SCALE * math.sqrt(self.count))
        self._scale = self.joined(by_node, by_interval, self.p_scale)
        # The linear algebra works in these units, in which all nodes of a field are alike.
        self._units = self.joined(
            np.tile(self.field_scales, (self.count, mesh.DEGREE)), np.ones(self.count), self.p_scale
        )
        self._phases = self._phase_conditions(nodes, durations, node_scales[:, 0])

    def _phase_conditions(self, nodes: Vector, durations: Vector, point_scales: Vector) -> Vector:
        """For each mesh point, the weights of the changes in its fields, its duration and the duration before."""
        velocities = mesh.START_SLOPE @ mesh.closed(nodes) / durations[:, None]
        by_duration = 1 / (_DURATION_SCALE**2 * durations)
        by_field = velocities * self.field_scales / point_scales**2
        weights = np.column_stack([by_field, -by_duration, by_duration[self._previous]])
        return weights / np.abs(weights).max(axis=1, keepdims=True)

    def split(self, y: Vector) -> tuple[Vector, Vector, float]:
        """The entries for the nodes, those for the intervals, and that for the parameter."""
        nodes = y[: -self.count - 1].reshape(self.count, mesh.DEGREE, self.fields)
        return nodes, y[-self.count - 1 : -1], float(y[-1])

    @staticmethod
    def joined(nodes: Vector, by_interval: Vector, p: float) -> Vector:
        """The inverse of `split`."""
        return np.concatenate([nodes.ravel(), by_interval, [p]])

    def parts(self, y: Vector) -> tuple[Vector, Vector, float]:
        """The nodes, the durations and the parameter."""
        nodes, log_durations, p = self.split(y)
        return nodes, np.exp(log_durations), p

    def scale(self, y: Vector) -> Vector:
        return self._scale

    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        nodes, durations, p = self.parts(y)
        closed = mesh.closed(nodes)
        rates, jacobian, by_parameter = self.flow.linearised(mesh.weighted(mesh.GAUSS_VALUES, closed), p)
        # Without its first node an interval has the same slopes, and they lose less to cancellation.
        slopes = mesh.weighted(mesh.GAUSS_SLOPES, closed - closed[:, :1])
        defects = (slopes - durations[:, None, None] * rates) / self.field_scales
        if not np.isfinite(defects.sum()):
            return None
        try:
            factors = Condensation(
                mesh.GAUSS_VALUES,
                mesh.GAUSS_SLOPES,
                durations=durations,
                rates=rates,
                jacobians=jacobian,
                by_parameter=by_parameter * self.p_scale,
                scales=self.field_scales,
                phases=self._phases,
                row=row * self._units,
            )
        except np.linalg.LinAlgError:
            return None

        def solve(right: Vector) -> Vector:
            return factors.solve(right) * self._units

        def determinant() -> float:
            """Its sign, with the size of the least singular value, by one step of inverse iteration."""
            return factors.sign() / length(solve(_irregular(len(y))), self._scale)

        return Linear(np.append(defects, self._phase_residuals(y)), solve, determinant)

    def _phase_residuals(self, y: Vector) -> Vector:
        by_node, by_interval, _ = self.split((y - self.reference) / self._units)
        changes = np.column_stack([by_node[:, 0], by_interval, by_interval[self._previous]])
        return (self._phases * changes).sum(axis=1)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        nodes, durations, p = self.parts(y)
        own, invading = floquet.exponents(self.flow, nodes, durations, p)
        determinant = linear.determinant() if linear and linear.determinant else 0.0
        measures = measures_of(self.flow, nodes, durations, p, self.field_scales)
        return diagnostics_of(own, invading, determinant, measures)

    def errors(self, y: Vector) -> Vector:
        """Each interval's error, as a multiple of the tolerance. It is relative to each field's swing.

        The error in a logarithm is a relative error of its field, so there a swing counts only up to about 1.
        """
        nodes = self.split(y)[0]
        low, high = mesh.bounds(nodes)
        swing = high - low + _LEAST_SWING * self.field_scales
        depths = high - mesh.interval_bounds(nodes)[1]
        return mesh.errors(nodes, np.where(self.flow.signs != 0, np.minimum(swing, 1 + depths / _TROUGH), swing))

    @cached_property
    def _largest_error(self) -> float:
        return max(_REJECTED, _ERROR_GROWTH * self.errors(self.reference).max())

    def accepts(self, y: Vector) -> bool:
        return bool(self.errors(y).max() < self._largest_error)

    def adapt(self, sample: Sample) -> Sample:
        """The same cycle on a mesh that suits it, in a system whose phase conditions are taken about it."""
        history = self.history.after(sample.detail, length(sample.y - self.reference, self._scale))
        sample = _remeshed(sample, history)
        system = Cycles(self.flow, sample.y, history)
        linear = system.linearise(sample.y, sample.tangent / system._scale**2)
        if linear is None or linear.determinant is None:
            return sample
        # The tangent and the determinant depend on the phase conditions. The multipliers do not.
        tangent = linear.solve(last_axis(len(sample.y)))
        tests = {**sample.diagnostics.tests, "determinant": linear.determinant()}
        diagnostics = replace(sample.diagnostics, tests=tests)
        return Sample(system, sample.y, tangent / length(tangent, system._scale), diagnostics)

    def longest_step(self, samples: Sequence[Sample]) -> float:
        return min(self.steps.largest, _SHORT_OF_END * self.history.distance_to_end)

    def termination(self, samples: Sequence[Sample]) -> End | None:
        if self.count >= mesh.MOST_INTERVALS and self.errors(samples[-1].y).max() > _UNRESOLVED:
            return _TOO_SHARP
        if len(samples) > 2:
            passed = samples[-2]
            is_branch_point = "determinant" in passed.zeros and "cycle-branch" in special_kinds(passed)
            if is_branch_point and self.history.retraces_beyond(passed.detail, _turns_back(passed)):
                return _JOINS
        return self.history.termination([sample.detail for sample in samples], self.p_scale)


def cycles_of(sample: Sample) -> Cycles:
    """The system of a sample that is known to be a cycle."""
    assert isinstance(sample.system, Cycles)
    return sample.system


def special_kinds(sample: Sample) -> list[str]:
    """The kinds of special point at a cycle: none, if it is a regular one."""
    return kinds_at(sample, _turns_back(sample)) if sample.zeros else []


def _turns_back(sample: Sample) -> bool:
    return abs(sample.tangent[-1]) < _VERTICAL * cycles_of(sample).p_scale


@lru_cache(maxsize=4)
def _irregular(size: int) -> Vector:
    """A right-hand side that holds every mode, and leaves the last row alone."""
    return np.append(np.sin(np.arange(1.0, size) ** 2), 0.0)


def _remeshed(sample: Sample, history: History) -> Sample:
    """The cycle on a new mesh, if its own is too coarse or wasteful. It stays where it is if the corrector fails."""
    for attempt in range(_REMESHINGS):
        system = cycles_of(sample)
        errors = system.errors(sample.y)
        may_coarsen = attempt == 0 and system.count > mesh.FEWEST_INTERVALS
        is_wasteful = may_coarsen and np.mean(errors ** (1 / mesh.DEGREE)) < _WASTEFUL
        if not (is_wasteful or errors.max() > _NEEDS_REMESHING):
            break
        durations = mesh.equidistributed(system.parts(sample.y)[1], errors)
        moved = _on_mesh(sample, durations, history)
        if moved is None:
            break
        sample = moved
    return sample


def _on_mesh(sample: Sample, new_durations: Vector, history: History) -> Sample | None:
    """Interpolate a cycle and its tangent onto a new mesh, and correct them there."""
    system = cycles_of(sample)
    nodes, durations, p = system.parts(sample.y)
    times = mesh.node_times(new_durations)
    y = system.joined(mesh.evaluate(nodes, durations, times), np.log(new_durations), p)

    by_node, by_interval, by_parameter = system.split(sample.tangent)
    delays = np.append(0, np.cumsum(durations * by_interval))  # How fast each mesh point moves in time.
    new_delays = np.interp(np.append(0, np.cumsum(new_durations)), np.append(0, np.cumsum(durations)), delays)
    tangent = system.joined(mesh.evaluate(by_node, durations, times), np.diff(new_delays) / new_durations, by_parameter)
    return corrected_sample(Cycles(system.flow, y, history), y, tangent, reach=system.steps.largest)
