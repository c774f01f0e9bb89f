"""Periodic orbits as a defining system: Gauss collocation, on a mesh that moves with the orbit.

The unknowns are the nodes, the logarithm of each interval's duration, and the parameter. Each mesh point may slide
along the orbit, so each has its own phase condition: the step must be as short as sliding can make it. A sharp front
thereby keeps its intervals, and steps need not be as short as the front is narrow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.system import DefiningSystem, Diagnostics, Sample, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.newton import Linear

from . import floquet
from .condensation import condensed
from .flow import Flow
from .termination import Course, Shape, shape_of

_VALUES, _SLOPES = mesh.basis(mesh.GAUSS), mesh.slopes(mesh.GAUSS)
_START_SLOPE = mesh.slopes(np.zeros(1))[0]
STRETCH = 3.0  # A change by this much in the logarithms of all durations has length 1.
MULTIPLIER_NOISE = 1e-7


class Cycles(DefiningSystem):
    """The tests are the determinant; two products that vanish with a multiplier at 1 and at -1, which see even one
    that sweeps through the unit circle within a step; and the multipliers' sizes, among active and absent fields.
    """

    steps = Steps(first=5e-3, largest=0.1, finest=2e-3, bracket=1e-3, turn=0.35, tolerance=1e-7, most=1500)
    may_close = False

    def __init__(self, flow: Flow, reference: Vector, course: Course) -> None:
        self.flow, self.reference, self.course = flow, reference, course
        self.fields = len(flow.inside)
        self.count = (len(reference) - 1) // (mesh.DEGREE * self.fields + 1)
        self.bounds = flow.family.parameter_bounds(len(reference) - 1)
        nodes, durations, p = self.parts(reference)
        self.sizes, depths = flow.sizes(nodes)
        self.p_scale = float(flow.family.scale(np.append(flow.units, p))[-1])
        by_node = (self.sizes + depths) * math.sqrt(self.count * mesh.DEGREE)
        self._scale = self.joined(by_node, np.full(self.count, STRETCH * math.sqrt(self.count)), self.p_scale)
        self._units = self.joined(np.broadcast_to(self.sizes, nodes.shape), np.ones(self.count), self.p_scale)
        velocity = _START_SLOPE @ mesh.closed(nodes) / durations[:, None]
        stiffness = 1 / (STRETCH**2 * durations)
        gauge = [velocity * self.sizes / (self.sizes + depths[:, 0]) ** 2, -stiffness, np.roll(stiffness, 1)]
        self._gauge = np.column_stack(gauge) / np.abs(np.column_stack(gauge)).max(axis=1, keepdims=True)

    def parts(self, y: Vector) -> tuple[Vector, Vector, float]:
        """The nodes, the durations and the parameter."""
        nodes = y[: -self.count - 1].reshape(self.count, mesh.DEGREE, self.fields)
        return nodes, np.exp(y[-self.count - 1 : -1]), float(y[-1])

    @staticmethod
    def joined(nodes: Vector, by_interval: Vector, p: float) -> Vector:
        return np.concatenate([nodes.ravel(), by_interval, [p]])

    def scale(self, y: Vector) -> Vector:
        return self._scale

    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        (nodes, durations, p), n, sizes = self.parts(y), self.fields, self.sizes
        whole, h = mesh.closed(nodes), durations[:, None, None]
        rates, jacobian, by_parameter = self.flow.rates(_VALUES @ whole, p)
        defect = (_SLOPES @ (whole - whole[:, :1]) - h * rates) / sizes
        if not np.isfinite(defect.sum()):
            return None
        jacobian = jacobian * (h[..., None] * (sizes / sizes[:, None]))
        by_nodes = _SLOPES[:, None, :, None] * np.eye(n)[:, None] - _VALUES[:, None, :, None] * jacobian[:, :, :, None]
        others = np.stack([rates, by_parameter * self.p_scale], axis=-1) * (-h / sizes)[..., None]
        blocks = np.concatenate(
            [by_nodes.reshape(self.count, mesh.DEGREE * n, -1), others.reshape(self.count, -1, 2)], axis=2
        )
        solver = condensed(blocks, self._gauge, row * self._units)
        if solver is None:
            return None
        change = (y - self.reference) / self._units
        stretch = change[-self.count - 1 : -1]
        moved = np.column_stack([self.parts(change)[0][:, 0], stretch, np.roll(stretch, 1)])

        def solve(right: Vector) -> Vector:
            return solver[0](right) * self._units

        def determinant() -> float:
            """Its sign, with the size of the least singular value."""
            probe = np.append(np.sin(np.arange(1.0, len(y)) ** 2), 0.0)  # Irregular, so it holds every mode.
            return solver[1]() / length(solve(probe), self._scale)

        return Linear(np.append(defect, (self._gauge * moved).sum(axis=1)), solve, determinant)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        parts = self.parts(y)
        own, invading = floquet.exponents(self.flow, *parts)
        exponents = np.concatenate([own, invading])
        determinant = linear.determinant() if linear and linear.determinant else 0.0
        resolved = np.maximum(own.real, 0).sum() < 14  # Beyond that, a sweep is too quick to be located.
        signed = [np.prod(np.exp(own) + shift).real if resolved else np.nan for shift in (-1, 1)]
        # The smallest multipliers are lost in round-off, and must not steer the step.
        sizes = np.arcsinh(np.maximum(exponents.real, -12 if self.fields > 2 else -np.inf))
        tests = {
            "determinant": determinant,
            "multiplier at 1": signed[0],
            "multiplier at -1": signed[1],
            "modulus": sizes[: len(own)],
            "invasion": sizes[len(own) :],
        }
        noise = {name: MULTIPLIER_NOISE for name in tests if name != "determinant"}
        return Diagnostics(tests, noise, exponents, shape_of(self.flow, *parts, self.sizes))

    def errors(self, y: Vector) -> Vector:
        nodes = self.parts(y)[0]
        swing, top = np.ptp(nodes, axis=(0, 1)) + 1e-2 * self.sizes, nodes.max(axis=(0, 1))
        depth = top - nodes.max(axis=1)
        return mesh.errors(nodes, np.where(self.flow.signs != 0, np.minimum(swing, 1 + depth / 20), swing))

    def accepts(self, y: Vector) -> bool:
        return bool(self.errors(y).max() < max(300, 3 * self.errors(self.reference).max()))

    def adapt(self, sample: Sample) -> Sample:
        shape: Shape = sample.detail
        course = self.course.after(shape, length(sample.y - self.reference, self._scale))
        return self.remeshed(sample, course)

    def remeshed(self, sample: Sample, course: Course, force: bool = False) -> Sample:
        """On a mesh that suits the solution, and with the phase conditions taken about it."""
        for _ in range(4):
            system = cycles_of(sample)
            error, durations = system.errors(sample.y), system.parts(sample.y)[1]
            wasteful = system.count > mesh.FEWEST and np.mean(error ** (1 / mesh.DEGREE)) < 0.45 and not course.fresh
            if not (force or wasteful or error.max() > 4):
                break
            course, force = replace(course, fresh=True), False
            if (moved := system.moved(sample, mesh.equidistributed(durations, error), course)) is None:
                break
            sample = moved
        system = Cycles(self.flow, sample.y, course)
        linear = system.linearise(sample.y, sample.tangent / system._scale**2)
        if linear is None or linear.determinant is None:
            return sample
        tangent = linear.solve(np.append(np.zeros(len(sample.y) - 1), 1.0))
        diagnostics = replace(
            sample.diagnostics, tests={**sample.diagnostics.tests, "determinant": linear.determinant()}
        )
        return Sample(system, sample.y, tangent / length(tangent, system._scale), diagnostics)

    def moved(self, sample: Sample, new: Vector, course: Course) -> Sample | None:
        (nodes, old, p), times = self.parts(sample.y), mesh.node_times(new)
        y = self.joined(mesh.evaluate(nodes, old, times), np.log(new), p)
        lengthening = np.append(0, np.cumsum(old * sample.tangent[-self.count - 1 : -1]))
        stretch = np.diff(np.interp(np.append(0, np.cumsum(new)), np.append(0, np.cumsum(old)), lengthening)) / new
        tangent = self.joined(mesh.evaluate(self.parts(sample.tangent)[0], old, times), stretch, sample.tangent[-1])
        return corrected_sample(Cycles(self.flow, y, course), y, tangent, reach=self.steps.largest)

    def longest_step(self, samples: Sequence[Sample]) -> float:
        return min(self.steps.largest, 0.6 * self.course.room)

    def termination(self, samples: Sequence[Sample]) -> End | None:
        if self.count >= mesh.MOST and self.errors(samples[-1].y).max() > 30:
            return End("limit", f"the cycle needs more than {mesh.MOST} mesh intervals")
        if len(samples) > 2 and self.course.closes_at(samples[-2].detail, *self.meeting(samples[-2])):
            return End("cycle-branch", "the cycles join another branch of cycles")
        return self.course.termination([sample.detail for sample in samples], self.p_scale)

    def meeting(self, sample: Sample) -> tuple[bool, bool]:
        """Whether a sample is a branch point, and whether the branch turns back there."""
        system = cycles_of(sample)
        return "determinant" in sample.zeros and "cycle-branch" in system.kinds(sample), system.turns(sample)

    def turns(self, sample: Sample) -> bool:
        return abs(sample.tangent[-1]) < 3e-3 * self.p_scale

    def kinds(self, sample: Sample) -> list[str]:
        own, zeros = sample.spectrum[: self.fields - 1], sample.zeros
        angles = [abs(own[rank].imag) for rank in zeros.get("modulus", ())]
        through_one = "multiplier at 1" in zeros or any(angle < 1e-4 for angle in angles)
        splits = "determinant" in zeros and np.abs(own).min() < 1e-2
        found = {
            "cycle-branch": splits or self.is_invaded(sample) or (through_one and not self.turns(sample)),
            "cycle-fold": through_one and self.turns(sample) and not splits,
            "period-doubling": "multiplier at -1" in zeros or any(angle > math.pi - 1e-4 for angle in angles),
            "torus": any(1e-4 <= angle <= math.pi - 1e-4 for angle in angles),
        }
        return [kind for kind, holds in found.items() if holds]

    def is_invaded(self, sample: Sample) -> bool:
        return "invasion" in sample.zeros


def cycles_of(sample: Sample) -> Cycles:
    assert isinstance(sample.system, Cycles)
    return sample.system
