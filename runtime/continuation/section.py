"""The solutions at one value of the parameter: each branch is followed there afresh, from its nearest point."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.mesh import Orbit

from .core.arclength import follow
from .core.corrector import corrected_sample, reversed_sample
from .core.system import Sample
from .cycles.collocation import Cycles
from .cycles.flow import active_fields, flow_through
from .cycles.points import cycle_point
from .equilibria.family import FAMILIES, Family
from .equilibria.landmarks import steady_point
from .equilibria.seeds import survey
from .equilibria.steady import Equilibria
from .patterns.section import between
from .records import REGULAR, Branch, DiagramRecord, Point, problem_of, value_on_grid


def section(diagram: DiagramRecord, value: float) -> list[Point]:
    if len(diagram.ranges) != 1:
        raise KinegenError("at() needs a diagram in one parameter. Index a branch for its points.")
    ((name, (low, high)),) = diagram.ranges.items()
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise KinegenError(f"The diagram covers {name} from {low:g} to {high:g}; at() was given {value!r}.")
    found: list[Point] = []
    with np.errstate(all="ignore"):
        for branch in diagram.branches:
            offsets = np.array([value_on_grid(point, name) for point in branch]) - value
            found += [branch[i] for i in np.flatnonzero(offsets == 0).tolist()]
            for i in np.flatnonzero(np.sign(offsets[:-1]) * np.sign(offsets[1:]) < 0).tolist():
                if diagram.grid is None:
                    found.append(_between(_family(diagram), branch, i, float(value)))
                else:
                    found.append(between(problem_of(diagram), branch[i], branch[i + 1], float(value)))
    return list(dict.fromkeys(found))


def _family(diagram: DiagramRecord) -> Family:
    if diagram not in FAMILIES:
        FAMILIES[diagram] = survey(problem_of(diagram)).family
    return FAMILIES[diagram]


def _between(family: Family, branch: Branch, index: int, value: float) -> Point:
    """From either end of the step that passes the value; from a special point only if the other end fails."""
    name = family.varied[0]
    for start in sorted((branch[index], branch[index + 1]), key=lambda point: point.kind != REGULAR):
        onward, ranges = math.copysign(1, value - start.parameters[name]), family.ranges.copy()
        ranges[0, int(onward > 0)] = value
        narrowed = replace(family, ranges=ranges)
        sample = (
            _resumed_cycle(narrowed, start, start._orbit) if start._orbit else _resumed_equilibrium(narrowed, start)
        )
        if sample is None:
            continue
        last = follow(sample if sample.tangent[-1] * onward > 0 else reversed_sample(sample))[0][-1]
        if last.y[-1] != value:
            continue
        if isinstance(last.system, Equilibria):
            return steady_point(REGULAR, last.system, last.system.place(last.y), last.spectrum)
        return cycle_point(last)
    raise KinegenError(
        f"A branch ({branch.kind}) is too nearly singular at {name}={value!r} to be solved for there. "
        "Take a slightly different value, or one of the branch's own points."
    )


def _resumed_equilibrium(family: Family, point: Point) -> Sample | None:
    w = family.place(point)
    system = Equilibria(family, family.absent_at(w, 0.0))
    return system.start(w[system.unknowns])


def _resumed_cycle(family: Family, point: Point, orbit: Orbit) -> Sample | None:
    free, w = [family.fields.index(name) for name in family.names[: family.size]], family.place(point)
    (low, high), signs = orbit.extremes[free].T, orbit.signs[free]
    active = active_fields(family, (low == 0) & (high == 0), w)
    flow = flow_through(
        family,
        active,
        np.where(signs != 0, signs * np.maximum(-low, high), low),
        np.maximum(high - low, 1e-3 * family.floors),
    )
    y = Cycles.joined(orbit.nodes[..., free][..., active], np.log(orbit.durations), w[-1])
    found = corrected_sample(Cycles(flow, y), y, np.append(np.zeros(len(y) - 1), 1.0), reach=1.0)
    return found.system.adapt(found) if found else None
