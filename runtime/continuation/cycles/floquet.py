"""Floquet multipliers, without the trivial one.

Gauss collocation does not damp stiff modes, so the variational equation is solved afresh by Radau IIA, which does.
The direction of the flow is divided out of every step, so the multiplier 1 never mixes with the others.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.linalg import lapack

from kinegen.runtime.numerics import dense, mesh
from kinegen.runtime.numerics.arrays import Vector

from .flow import Flow

Jacobian = Callable[[Vector], Vector]
STAGES = 5
_C = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
_POWERS = np.arange(STAGES)
_A = (_C[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(_C[:, None] ** _POWERS)
_AT_GAUSS, _START_SLOPE = mesh.basis(mesh.GAUSS), mesh.slopes(np.zeros(1))[0]
MOST_PIECES = 128
MISALIGNED = 0.1  # If a step turns the flow's direction wrongly by more, the multipliers are not known.


def exponents(flow: Flow, nodes: Vector, durations: Vector, p: float) -> tuple[dense.Spectrum, dense.Spectrum]:
    """The logarithms of the multipliers among the active fields, and among the absent. NaN where not known."""
    sizes, n, absent = flow.sizes(nodes)[0], nodes.shape[-1], np.count_nonzero(~flow.active)
    whole = mesh.closed(nodes)

    def within(values: Vector) -> Vector:
        return flow.rates(values, p)[1] * sizes / sizes[:, None]

    def across(values: Vector) -> Vector:
        floors = flow.family.floors[~flow.active]
        return flow.invasion(values, p) * floors / floors[:, None]

    def liouville(jacobian: Jacobian) -> dense.Spectrum:
        """A single multiplier is exactly the exponential of the integral of the trace, and so is never negative."""
        return np.array([durations @ np.trace(jacobian(_AT_GAUSS @ whole), axis1=2, axis2=3) @ mesh.WEIGHTS], complex)

    if n == 2:
        own = liouville(within)
    else:
        directions = flow.rates(nodes[:, 0], p)[0] / sizes, _START_SLOPE @ whole / sizes
        own = _solved(within, whole, durations, directions)
    if absent < 2:
        return own, liouville(across) if absent else own[:0]
    return own, _solved(across, whole, durations, None)


def _solved(jacobian: Jacobian, whole: Vector, durations: Vector, flow: tuple[Vector, Vector] | None) -> dense.Spectrum:
    """Growth needs short steps. Long ones understate fast decay, which matters only if growth then seems to win."""
    probes = jacobian(whole[:, :: mesh.DEGREE // 2]) * durations[:, None, None, None]
    unknown = np.full(probes.shape[-1] - (flow is not None), np.nan, complex)
    if not np.isfinite(probes).all():
        return unknown
    rates = np.sort(np.linalg.eigvals(probes))
    needed = np.where(rates.real > -6, np.abs(rates), 6).max(axis=(1, 2))
    slowest_decay = -rates.real[..., -1 if flow is None else -2].min(axis=1)
    for demand in (needed, np.maximum(needed, slowest_decay / 2)):
        if demand.max() > 3 * MOST_PIECES:
            break
        pieces = 2 ** np.ceil(np.log2(np.clip(demand / 1.5, 1, MOST_PIECES))).astype(int)
        transfers = _transfers(jacobian, whole, durations, pieces)
        found = _of_product(transfers if flow is None else _deflated(transfers, *flow))
        if found[0].real < -3 or np.all(slowest_decay <= 6 * pieces):
            return found
    return unknown


def _transfers(jacobian: Jacobian, whole: Vector, durations: Vector, pieces: NDArray[np.int_]) -> Vector:
    """The variational equation's solution across each interval, in a number of steps that is a power of two."""
    n = jacobian(whole[0, 0]).shape[-1]
    result = np.empty((len(durations), n, n))
    for count in np.unique(pieces):
        chosen = pieces == count
        shares = ((np.arange(count)[:, None] + _C) / count).ravel()
        slopes = jacobian(mesh.basis(shares) @ whole[chosen]) * (durations[chosen] / count)[:, None, None, None]
        slopes = slopes.reshape(-1, STAGES, n, n).transpose(0, 2, 1, 3)
        stages = np.eye(STAGES * n) - (_A[:, None, :, None] * slopes[:, None]).reshape(-1, STAGES * n, STAGES * n)
        steps = np.linalg.solve(stages, np.tile(np.eye(n), (STAGES, 1))[None])[:, -n:]
        while len(steps) > chosen.sum():
            steps = steps[1::2] @ steps[::2]
        result[chosen] = steps
    return result


def _deflated(transfers: Vector, velocities: Vector, slopes: Vector) -> Vector:
    """The rates give the flow's direction best, unless stiffness magnifies their error. So take the most consistent."""
    carried = np.roll((transfers @ velocities[..., None])[..., 0], 1, axis=0)
    along = np.stack([velocities, carried, slopes])
    along /= np.linalg.norm(along, axis=2, keepdims=True)
    # A magnified error lies along a fast mode, which is consistent too. The orbit's own slope is never far wrong.
    along = np.where(np.linalg.norm(along - along[-1], axis=2, keepdims=True) < 1e-3, along, along[-1])
    across = dense.complement(along)
    onward = np.roll(across, -1, axis=1).swapaxes(2, 3) @ transfers
    leaks = np.linalg.norm(onward @ along[..., None], axis=(2, 3)) / np.linalg.norm(transfers, axis=(1, 2))
    worst = np.nan_to_num(leaks.max(axis=1), nan=np.inf)
    best = int(worst.argmin())
    return onward[best] @ across[best] * (1.0 if worst[best] < MISALIGNED else np.nan)


def _of_product(factors: Vector) -> dense.Spectrum:
    """The logarithms of the eigenvalues of a product, by falling real part."""
    n = factors.shape[-1]
    if not np.isfinite(factors).all():
        return np.full(n, np.nan, complex)
    chunks = [factors[0]]
    for factor in factors[1:]:
        merged = factor @ chunks[-1]
        chunks[-1:] = [merged] if np.abs(merged).max() < 1e5 else [chunks[-1], factor]
    if len(chunks) == 1:
        found = dense.by_real_part(np.log(dense.eigenvalues(chunks[0]) + 1e-300))
    else:
        found = dense.by_real_part(_by_orthogonal_iteration(chunks))
    if np.abs(factors).max() > 1e9:  # One interval's growth has drowned all but the largest in round-off.
        found[1:] = np.nan if found[0].real > 0 else found[1:]
    return found


def _by_orthogonal_iteration(factors: list[Vector]) -> dense.Spectrum:
    """A large eigenvalue would drown the rest of the product. So split it into blocks of eigenvalues of like size."""
    n = len(factors[0])
    start = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    for _ in range(4):
        basis, triangles = start, []
        for factor in factors:
            packed, mirrors = lapack.dgeqrf(factor @ basis)[:2]
            basis = lapack.dorgqr(packed, mirrors)[0]
            triangles.append(packed)
        turn, start = start.T @ basis, basis
    upper = np.triu(triangles)
    cuts = [0, *(i for i in range(1, n) if np.abs(turn[i:, :i]).max() < 1e-10), n]
    found = []
    for block in map(slice, cuts, cuts[1:]):
        product, growth = np.eye(block.stop - block.start), 0.0
        for triangle in upper:
            product = triangle[block, block] @ product
            size = np.abs(product).max() + 1e-300
            product, growth = product / size, growth + np.log(size)
        found.append(growth + np.log(dense.eigenvalues(turn[block, block] @ product) + 1e-300))
    return np.concatenate(found)
