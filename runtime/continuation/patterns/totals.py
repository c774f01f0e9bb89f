"""Which totals the discrete equations conserve, in each patch of habitat, and the conditions that hold them.

Each such total would make every Jacobian singular. The reactions alone do not tell which there are: transport or a
wall may break one of theirs, and a source whose mean is zero breaks none. So the operator's own rates are tried.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.operators import steady
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.initial import expected_values
from kinegen.runtime.problem.totals import Total, reduced_totals

from .family import GridFamily
from .symmetry import generic_state

SPARE_STATES = 4  # More than there are components, so that no sum passes by chance.
CONSERVED = 1e-13  # A net rate below this share of the gross one is round-off.
NO_WEIGHT = 1e-7  # The round-off in a scaled weight, which a poorly separated null space magnifies.
EARLIER_FIRST = 1e-3  # Of components with equal weights, this bias makes the first the pivot.


@dataclass(frozen=True, eq=False)
class PatchTotal:
    """A total of the components' means over one connected patch of habitat."""

    total: Total
    name: str
    members: list[NDArray[np.intp]]  # For each component, its entries in the patch.
    shares: list[Vector]  # Each of those entries' share of their volume.

    @property
    def pin(self) -> int:
        """An entry that no other total holds. It lies off the patch's centre and edges, where modes tend to vanish."""
        entries = self.members[self.total.pivot]
        return int(entries[len(entries) * 3 // 8])

    def means(self, entries: Vector) -> list[float]:
        """Each component's mean over the patch."""
        return [float(entries[members] @ shares) for members, shares in zip(self.members, self.shares, strict=True)]


@dataclass(frozen=True, eq=False)
class TotalConditions:
    """The linear conditions entries @ weights = levels(p), with a column of `weights` for each of the `totals`."""

    totals: list[PatchTotal]
    weights: Vector
    levels: Callable[[float], Vector]

    def __len__(self) -> int:
        return len(self.totals)

    def excess(self, entries: Vector, p: float) -> Vector:
        """How far each total lies above its level."""
        return entries @ self.weights - self.levels(p)


def conserved_on_grid(family: GridFamily, sizes: Vector) -> TotalConditions:
    """The totals whose rates vanish to round-off at random states of these sizes, with every level at zero."""
    random = np.random.default_rng(0)
    states = [generic_state(family, sizes, random) for _ in range(len(sizes) + SPARE_STATES)]
    rates = np.array([[family.rate(state, p) for state in states] for p in family.generic_values])
    volumes = family.gathered(np.broadcast_to(family.operator.volumes, (len(sizes), *family.habitat.shape)))
    names = [
        field.name if is_scalar else f"{field.name}[{axis}]"
        for (field, axis), is_scalar in zip(family.operator.components, family.is_scalar, strict=True)
    ]

    patches = _patches(family)
    found = []
    for patch in np.unique(patches):
        members = [np.flatnonzero((patches == patch) & (family.owners == n)) for n in range(len(sizes))]
        shares = [volumes[entries] / volumes[entries].sum() for entries in members]
        by_component = [rates[..., entries] * share for entries, share in zip(members, shares, strict=True)]
        where = f" in patch {patch + 1}" if patches.any() else ""
        for total in _conserved(by_component, family.symbol):
            found.append(PatchTotal(total, total.formula(names) + where, members, shares))

    weights = np.zeros((len(found), len(patches)))
    for row, held in zip(weights, found, strict=True):
        for weight, entries, share in zip(held.total.weights, held.members, held.shares, strict=True):
            row[entries] = float(weight) * share
    return TotalConditions(found, weights.T, lambda p: np.zeros(len(found)))


def _patches(family: GridFamily) -> NDArray[np.intp]:
    """The number of the connected piece of habitat that each entry lies in."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    habitat = family.habitat
    cells = np.arange(habitat.size).reshape(habitat.shape)
    neighbours = []
    for axis, wraps in enumerate(family.operator.domain.periodic):
        is_joined = habitat & np.roll(habitat, -1, axis)
        np.moveaxis(is_joined, axis, 0)[-1] &= wraps
        neighbours.append([cells[is_joined], np.roll(cells, -1, axis)[is_joined]])
    rows, columns = np.concatenate(neighbours, axis=1)
    links = coo_array((np.ones(len(rows)), (rows, columns)), shape=(cells.size, cells.size))
    _, labels = connected_components(links, directed=False)
    return np.unique(labels[family.active % cells.size], return_inverse=True)[1]


def _conserved(rates: list[Vector], symbol: sp.Symbol) -> list[Total]:
    """A basis of the weights under which the components' net rates cancel.

    Each of `rates` is one component's, times its shares of the volume, by parameter value, state and entry.
    """
    from scipy.linalg import qr

    present = np.flatnonzero([part.size for part in rates])
    gross = np.array([np.nanmean(np.abs(part).sum(axis=-1)) or 1.0 for part in rates])
    net = np.stack([rates[n].sum(axis=-1) / gross[n] for n in present], axis=-1)
    basis = _null_space(np.concatenate(list(net)))
    if len(basis) < min(len(_null_space(at_one_value)) for at_one_value in net):
        raise KinegenError(
            f"The weights of a conserved total change with {symbol}, so no one total can be held. "
            "Rescale a field so that they do not, or vary another parameter."
        )
    if not len(basis):
        return []

    # This basis has round-off, so the pivots must be components with large weights.
    _, _, by_weight = qr(basis * (1 - EARLIER_FIRST * np.arange(len(present))), pivoting=True)
    weights = np.zeros((len(basis), len(rates)))
    weights[:, present] = basis / gross[present]
    totals = []
    for total in reduced_totals(weights.tolist(), preferred=sorted(present[by_weight[: len(basis)]].tolist())):
        least = NO_WEIGHT * gross[total.pivot] / gross
        kept = (w if abs(w) > floor else Fraction(0) for w, floor in zip(total.weights, least.tolist(), strict=True))
        totals.append(replace(total, weights=tuple(kept)))
    return totals


def _null_space(samples: Vector) -> Vector:
    """Orthonormal rows at right angles to all finite samples; none if those are too few to tell."""
    samples = samples[np.isfinite(samples).all(axis=1)]
    if len(samples) < samples.shape[1]:
        return samples[:0]
    _, singular_values, directions = np.linalg.svd(samples)
    return directions[singular_values < CONSERVED]


def held_at_initial_levels(conditions: TotalConditions, family: GridFamily) -> TotalConditions:
    """The conditions with the levels of the problem's initial state, which may depend on the parameter."""
    if not conditions:
        return conditions
    problem = family.problem
    components = family.operator.components
    weighed = {components[n][0] for held in conditions.totals for n, w in enumerate(held.total.weights) if w}
    given = {field: problem.initial.get(field) for field in family.model.fields if field in weighed}
    at_rest = set()
    for field, value in given.items():
        if field in family.model.parsed.vectors and (value is None or isinstance(value, steady)):
            at_rest.add(field)
        elif value is None:
            raise KinegenError(
                f"The mean of {conditions.totals[0].name} is conserved, so the steady states depend on it. Give a "
                f"value for {field.name} with start= or initial= (--start)."
            )

    def levels_at(p: float) -> Vector:
        state = np.zeros((len(components), *family.habitat.shape))
        for n, (field, axis) in enumerate(components):
            if field in weighed - at_rest:
                state[n] = expected_values(problem, field, family.at(p).values, problem.domain, axis)
        entries = family.gathered(state)
        return np.array([held.total.level(held.means(entries)) for held in conditions.totals])

    fixed = levels_at(family.starting_value)
    varied = (family.symbol, *family.varying_landscapes)
    if not any(isinstance(value, sp.Basic) and value.has(*varied) for value in given.values()):
        return replace(conditions, levels=lambda p: fixed)

    def levels(p: float) -> Vector:
        try:
            return levels_at(p)
        except KinegenError:  # A trial step has left the values for which the initial state is valid.
            return np.full(len(fixed), np.nan)

    return replace(conditions, levels=levels)
