"""Floquet multipliers, without the trivial one.

Gauss collocation does not damp stiff modes, so the variational equation is solved afresh by Radau IIA, which does.
The direction of the flow is divided out of every step, so the multiplier 1 never mixes with the others.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from . import dense, mesh
from .flow import Flow
from .system import Vector

STAGES = 5
_C = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
_POWERS = np.arange(STAGES)
_A = (_C[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(_C[:, None] ** _POWERS)
_AT_GAUSS, _START_SLOPE = mesh.basis(mesh.GAUSS), mesh.slopes(np.zeros(1))[0]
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

    def liouville(jacobian: Callable[[Vector], Vector]) -> dense.Spectrum:
        """A single multiplier is exactly the exponential of the integral of the trace, and so is never negative."""
        return np.array([durations @ np.trace(jacobian(_AT_GAUSS @ whole), axis1=2, axis2=3) @ mesh.WEIGHTS], complex)

    own = liouville(within) if n == 2 else _of_product(_deflated(_transfers(within, whole, durations), whole, sizes))
    if absent < 2:
        return own, liouville(across) if absent else own[:0]
    return own, _of_product(_transfers(across, whole, durations))


def _transfers(jacobian: Callable[[Vector], Vector], whole: Vector, durations: Vector) -> Vector:
    """The variational equation's solution across each interval. Fast growth needs short steps; fast decay does not."""
    middle = jacobian(whole[:, mesh.DEGREE // 2]) * durations[:, None, None]
    if not np.isfinite(middle).all():
        return np.full_like(middle, np.nan)
    rates, n = np.linalg.eigvals(middle), middle.shape[-1]
    needed = np.maximum(np.maximum(rates.real, np.abs(rates.imag)), np.minimum(np.abs(rates), 8)).max(axis=1)
    pieces = 2 ** np.ceil(np.log2(np.clip(needed / 1.5, 1, 256))).astype(int)
    result = np.empty_like(middle)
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


def _deflated(transfers: Vector, whole: Vector, sizes: Vector) -> Vector:
    along = _START_SLOPE @ whole / sizes
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = dense.complement(along)
    onward = np.roll(across, -1, axis=0).transpose(0, 2, 1) @ transfers
    leak = np.linalg.norm(onward @ along[..., None], axis=(1, 2)) / np.linalg.norm(transfers, axis=(1, 2))
    return onward @ across * (1.0 if leak.max() < MISALIGNED else np.nan)


def _of_product(factors: Vector) -> dense.Spectrum:
    """The logarithms of the eigenvalues of a product, by falling real part."""
    n = factors.shape[-1]
    if not np.isfinite(factors).all():
        return np.full(n, np.nan, complex)
    while len(factors) > 1:
        pairs = len(factors) // 2
        merged = np.concatenate([factors[1::2] @ factors[: 2 * pairs : 2], factors[2 * pairs :]])
        if np.abs(merged).max() > 1e5:
            return dense.by_real_part(_by_orthogonal_iteration(factors))
        factors = merged
    return dense.by_real_part(np.log(dense.eigenvalues(factors[0]) + 1e-300))


def _by_orthogonal_iteration(factors: Vector) -> dense.Spectrum:
    """A large eigenvalue would drown the rest of the product. So split it into blocks of eigenvalues of like size."""
    n = factors.shape[-1]
    start = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    for _ in range(4):
        basis, triangles = start, []
        for factor in factors:
            basis, triangle = np.linalg.qr(factor @ basis)
            triangles.append(triangle)
        turn, start = start.T @ basis, basis
    cuts = [0, *(i for i in range(1, n) if np.abs(turn[i:, :i]).max() < 1e-10), n]
    found = []
    for block in map(slice, cuts, cuts[1:]):
        product, growth = np.eye(block.stop - block.start), 0.0
        for triangle in triangles:
            product = triangle[block, block] @ product
            size = np.abs(product).max() + 1e-300
            product, growth = product / size, growth + np.log(size)
        found.append(growth + np.log(dense.eigenvalues(turn[block, block] @ product) + 1e-300))
    return np.concatenate(found)
