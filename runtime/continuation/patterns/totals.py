"""Sums over the habitat that the discrete equations conserve. Each would make every Jacobian singular."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.arrays import Vector

from .problem import Problem
from .symmetry import trial_state


@dataclass(frozen=True, eq=False)
class Totals:
    """Each column of `weights` gives a mean of a weighted sum of components over one connected patch of habitat.

    `pivots` has an entry of each that the others leave out. `levels` gives the values to hold, by the parameter.
    """

    weights: Vector
    pivots: list[int]
    names: list[str]
    levels: Callable[[float], Vector]

    def excess(self, entries: Vector, p: float) -> Vector:
        return entries @ self.weights - self.levels(p)


def conserved(problem: Problem, sizes: Vector) -> Totals:
    """With every level at zero. A sum is conserved if its rate vanishes to round-off at random states."""
    (low, high), chance, patches = problem.span, np.random.default_rng(0), _patches(problem)
    count, columns, pivots, names = len(sizes), [], [], []
    states = [trial_state(problem, sizes, chance) for _ in range(count + 4)]
    rates = np.array([[problem.rate(s, low + share * (high - low)) for s in states] for share in (0.382, 0.854)])
    for patch in np.unique(patches):
        members = [np.flatnonzero((patches == patch) & (problem.owners == n)) for n in range(count)]
        for row, pivot in _laws(rates, members, problem):
            columns.append(np.where(patches == patch, row[problem.owners], 0) / len(members[pivot]))
            pivots.append(int(members[pivot][len(members[pivot]) * 3 // 8]))
            names.append(_formula(problem, row) + (f" in patch {patch + 1}" if patches.any() else ""))
    weights = np.reshape(columns, (len(columns), len(patches))).T
    return Totals(weights, pivots, names, lambda p: np.zeros(len(pivots)))


def _patches(problem: Problem) -> NDArray[np.intp]:
    """The connected piece of habitat that each entry lies in."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    cells, pairs = np.arange(problem.habitat.size).reshape(problem.habitat.shape), []
    for axis, wraps in enumerate(problem.grid.periodic):
        joined = problem.habitat & np.roll(problem.habitat, -1, axis)
        np.moveaxis(joined, axis, 0)[-1] &= wraps
        pairs.append([cells[joined], np.roll(cells, -1, axis)[joined]])
    rows, columns = np.concatenate(pairs, axis=1)
    links = coo_array((np.ones(len(rows)), (rows, columns)), shape=(cells.size, cells.size))
    labels = connected_components(links, directed=False)[1]
    return np.unique(labels[problem.active % cells.size], return_inverse=True)[1]


def _laws(rates: Vector, members: list[NDArray[np.intp]], problem: Problem) -> list[tuple[Vector, int]]:
    """Weights by component, each with the component that only it holds."""
    from scipy.linalg import qr

    present = np.flatnonzero([len(entries) for entries in members])
    sums = np.stack([rates[..., members[n]].sum(axis=-1) for n in present], axis=-1)
    gross = np.array([np.nanmean(np.abs(rates[..., members[n]]).sum(axis=-1)) or 1.0 for n in present])

    def null_space(samples: Vector) -> Vector:
        samples = samples[np.isfinite(samples).all(axis=1)] / gross
        if len(samples) < len(present):
            return np.empty((0, len(present)))
        _, strengths, directions = np.linalg.svd(samples)
        return directions[strengths < 1e-13]

    basis = null_space(np.concatenate(list(sums)))
    if len(basis) < min(len(null_space(part)) for part in sums):
        raise KinegenError(
            f"The weights of a conserved total change with {problem.symbol}, so no one total can be held. "
            "Rescale a field so that they do not, or vary another parameter."
        )
    if not len(basis):
        return []
    pivots = np.sort(qr(basis * (1 - 1e-3 * np.arange(len(present))), pivoting=True)[2][: len(basis)])
    reduced, rows = np.linalg.solve(basis[:, pivots], basis), np.zeros((len(basis), len(members)))
    rows[:, present] = np.where(np.abs(reduced) > 1e-7, reduced, 0) / gross * gross[pivots, None]
    return list(zip(rows, present[pivots].tolist(), strict=True))


def _formula(problem: Problem, row: Vector) -> str:
    terms = []
    for weight, (field, axis), is_scalar in zip(row, problem.base.components, problem.is_scalar, strict=True):
        factor, name = f"{abs(weight):.6g}*", field.name + ("" if is_scalar else f"[{axis}]")
        if weight:
            terms.append(f"{'-' if weight < 0 else '+'} {'' if factor == '1*' else factor}{name}")
    return " ".join(terms).removeprefix("+ ")
