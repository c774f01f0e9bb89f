"""Floquet multipliers, without the trivial one.

They are the eigenvalues of the monodromy matrix, the product of the variational equation's solutions across the mesh
intervals. Gauss collocation does not damp stiff modes, so that equation is solved afresh by Radau IIA, which does
(Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5). The direction of the flow is divided
out of every factor, so the multiplier 1 never mixes with the others. Multipliers may span hundreds of decades, so they
are kept as logarithms, and the product is not formed where that would lose the small ones (see Lust, Improved
numerical Floquet multipliers, Int. J. Bifurcation and Chaos 11, 2001).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lapack

from kinegen.runtime.native.collocation import partial_products, runge_kutta_transfers
from kinegen.runtime.numerics import dense, mesh
from kinegen.runtime.numerics.arrays import Array, Vector
from kinegen.runtime.numerics.eigenvalues import stacked_eigenvalues

from .flow import Flow

Jacobian = Callable[[Vector], Vector]

_STAGES = 5
_STAGE_TIMES = (np.sort(legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real) + 1) / 2
_POWERS = np.arange(_STAGES)
_TABLEAU = (_STAGE_TIMES[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(_STAGE_TIMES[:, None] ** _POWERS)
_CUBE_ROOTS_OF_ONE = np.exp(2j * np.pi * np.arange(3) / 3)

# These four are eigenvalues of the Jacobian, times the length of a step.
_RESOLVED = 1.5  # Up to this size, a step is exact to about 1e-7.
_BARELY_RESOLVED = 3  # What is accepted at the limit on steps.
_DAMPED = 6  # A mode that decays faster is all but gone after the step, so it need not be resolved.
_STIFF = 1e4  # Up to this size, Cardano's formula gives the others to within 0.1.

_MOST_STEPS = 128  # To an interval.
_CLEARLY_STABLE = -3  # The logarithm of a largest multiplier that understated decay can only have made larger.
_NEAR_SLOPE = 1e-3  # The angle within which the orbit's own slope gives the direction of the flow.
_MISALIGNED = 0.1  # If a step turns the flow's direction wrongly by more, the multipliers are not known.
_SAFE_GROWTH = 1e5  # A product with entries up to this size keeps eleven digits of a multiplier near 1.
_DROWNING_GROWTH = 1e9  # One that has larger entries keeps fewer than the test functions need.
_SWEEPS = 4  # Of orthogonal iteration. Each separates multipliers by their ratio; those of like size need not part.
_SEPARATED = 1e-10  # The coupling between two groups of multipliers that is taken for zero.
_TINY = 1e-300  # Keeps the logarithm of an underflow finite.


def exponents(flow: Flow, nodes: Vector, durations: Vector, p: float) -> tuple[dense.Spectrum, dense.Spectrum]:
    """The logarithms of the multipliers among the active fields, and among the absent. NaN where not known."""
    closed = mesh.closed(nodes)
    among_active = partial(flow.jacobian, p=p)
    among_absent = partial(flow.invasion, p=p)

    if len(flow.indices) == 2:
        own = _by_liouville(among_active, closed, durations)
    else:
        scales = flow.scales(nodes)
        velocities = flow.rates(nodes[:, 0], p) / scales
        slopes = mesh.START_SLOPE @ closed / scales
        own = _by_integration(among_active, closed, durations, scales, (velocities, slopes))

    absent = np.count_nonzero(~flow.active)
    if absent == 0:
        return own, np.empty(0, complex)
    if absent == 1:
        return own, _by_liouville(among_absent, closed, durations)
    return own, _by_integration(among_absent, closed, durations, flow.family.floors[~flow.active], None)


def _by_liouville(jacobian: Jacobian, closed: Vector, durations: Vector) -> dense.Spectrum:
    """A single multiplier is exactly the exponential of the integral of the trace, and so is never negative."""
    traces = np.trace(jacobian(mesh.weighted(mesh.GAUSS_VALUES, closed)), axis1=2, axis2=3)
    return np.array([durations @ traces @ mesh.WEIGHTS], complex)


def _by_integration(
    jacobian: Jacobian, closed: Vector, durations: Vector, scales: Vector, directions: tuple[Vector, Vector] | None
) -> dense.Spectrum:
    """Solve the variational equation in units of `scales`, and divide out the flow if its `directions` are given.

    Growth needs short steps. Long ones understate fast decay, which matters only if growth then seems to win: the
    equation is then solved again, with steps that resolve the slowest decay too.
    """
    probes = jacobian(closed[:, : mesh.DEGREE : mesh.DEGREE // 2])  # At each interval's start and middle.
    count = len(scales) if directions is None else len(scales) - 1
    unknown = np.full(count, np.nan, complex)
    if not np.isfinite(probes).all():
        return unknown
    at_probes = np.sort(_rough_eigenvalues(probes, durations.max()))
    rates = mesh.closed(at_probes) * durations[:, None, None]
    fastest = np.where(rates.real > -_DAMPED, np.abs(rates), _DAMPED).max(axis=(1, 2))
    slowest_decay = -rates.real[..., count - 1].min(axis=1)

    for demand in (fastest, np.maximum(fastest, slowest_decay / 2)):
        if demand.max() > _BARELY_RESOLVED * _MOST_STEPS:
            break
        steps = 2 ** np.ceil(np.log2(np.clip(demand / _RESOLVED, 1, _MOST_STEPS))).astype(int)
        transfers = _transfers(jacobian, closed, durations, scales, steps)
        found = _of_product(transfers if directions is None else _deflated(transfers, *directions))
        if found[0].real < _CLEARLY_STABLE or np.all(slowest_decay <= _DAMPED * steps):
            return found
    return unknown


def _rough_eigenvalues(matrices: Vector, time: float) -> dense.Spectrum:
    """The eigenvalues of many matrices, with errors well below 1/time.

    For three fields Cardano's formula takes a tenth of LAPACK's time. Its error is at worst the cube root of round-off,
    as a share of the largest eigenvalue.
    """
    if matrices.shape[-1] == 3:
        (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(matrices, (-2, -1), (0, 1))
        mean = (a + e + i) / 3
        a, e, i = a - mean, e - mean, i - mean  # The characteristic polynomial is now x^3 + 3 p x - 2 q.
        p = (a * e - b * d + a * i - c * g + e * i - f * h) / 3
        q = (a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) / 2
        cube = q + np.copysign(1.0, q) * np.sqrt(q * q + p * p * p + 0j)
        roots = (np.cbrt(np.abs(cube)) * np.exp(1j * np.angle(cube) / 3))[..., None] * _CUBE_ROOTS_OF_ONE
        found = mean[..., None] + roots - p[..., None] / (roots + _TINY)
        if np.abs(found).max() * time < _STIFF:
            return found
    return np.asarray(stacked_eigenvalues(matrices), complex)


def _transfers(jacobian: Jacobian, closed: Vector, durations: Vector, scales: Vector, steps: Array) -> Vector:
    """The variational equation's solution across each interval, in a number of steps that is a power of two."""
    order = np.argsort(steps, kind="stable")
    groups = {number: np.flatnonzero(steps == number) for number in np.unique(steps).tolist()}
    stages = [mesh.weighted(_stage_values(number), closed[group]) for number, group in groups.items()]
    values = np.concatenate([part.reshape(-1, _STAGES, closed.shape[-1]) for part in stages])
    lengths = np.repeat((durations / steps)[order], steps[order])
    by_step = runge_kutta_transfers(_TABLEAU, lengths, jacobian(values), scales)

    transfers = np.empty((len(durations), len(scales), len(scales)))
    for number, group in groups.items():
        products, by_step = np.split(by_step, [number * len(group)])
        while len(products) > len(group):
            products = products[1::2] @ products[::2]
        transfers[group] = products
    return transfers


@cache
def _stage_values(steps: int) -> Vector:
    """The weights of an interval's nodes at each stage of each of its steps."""
    return mesh.basis(((np.arange(steps)[:, None] + _STAGE_TIMES) / steps).ravel())


def _deflated(transfers: Vector, velocities: Vector, slopes: Vector) -> Vector:
    """The transfers between the planes at right angles to the flow.

    The rates give the flow's direction best, unless stiffness magnifies their error. So three estimates compete: the
    rates, the rates one interval earlier as the transfer carries them on, and the orbit's slope. The one that the
    transfers keep best is taken.
    """
    carried = np.roll(np.einsum("kij,kj->ki", transfers, velocities), 1, axis=0)
    along = np.stack([velocities, carried, slopes])
    along /= _norms(along)[..., None]
    # A magnified error lies along a fast mode, which is kept too. The orbit's own slope is never far wrong.
    is_near_slope = _norms(along - along[-1]) < _NEAR_SLOPE
    along = np.where(is_near_slope[..., None], along, along[-1])

    images = (transfers @ along.transpose(1, 2, 0)).transpose(2, 0, 1)
    onward = np.roll(along, -1, axis=1)
    astray = images - np.einsum("...i,...i", images, onward)[..., None] * onward
    leaks = _norms(astray) / _norms(transfers.reshape(len(transfers), -1))
    worst_leaks = np.where(np.isnan(leaks), np.inf, leaks).max(axis=1)
    best = int(worst_leaks.argmin())

    across = dense.complement(along[best])
    deflated = np.roll(across, -1, axis=0).swapaxes(1, 2) @ transfers @ across
    return deflated if worst_leaks[best] < _MISALIGNED else np.full_like(deflated, np.nan)


def _norms(vectors: Vector) -> Vector:
    """Along the last axis, for which this is much quicker than numpy's norm if that axis is short."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _of_product(factors: Vector) -> dense.Spectrum:
    """The logarithms of the eigenvalues of a product, by falling real part. The first factor acts first."""
    if not np.isfinite(factors).all():
        return np.full(factors.shape[-1], np.nan, complex)
    products = partial_products(np.ascontiguousarray(factors), _SAFE_GROWTH)
    if len(products) == 1:
        found = dense.by_real_part(np.log(dense.eigenvalues(products[0]) + _TINY))
    else:
        found = dense.by_real_part(_by_orthogonal_iteration(products))
    if np.abs(factors).max() > _DROWNING_GROWTH and found[0].real > 0:
        found[1:] = np.nan
    return found


def _by_orthogonal_iteration(factors: Vector) -> dense.Spectrum:
    """The logarithms of the eigenvalues of a product in which a large one would drown the rest.

    An orthonormal basis is carried through the factors by QR decompositions, which makes each of them triangular.
    After a few sweeps it comes back to itself but for a rotation within each group of eigenvalues of like size. Each
    group's diagonal block can then be multiplied out alone.
    """
    n = factors.shape[-1]
    basis = _generic_basis(n)
    for _ in range(_SWEEPS):
        start = basis
        packed_triangles = []
        for factor in factors:
            packed, reflections = lapack.dgeqrf(factor @ basis)[:2]
            basis = lapack.dorgqr(packed, reflections)[0]
            packed_triangles.append(packed)
    rotation = start.T @ basis
    triangles = np.triu(packed_triangles)

    cuts = [i for i in range(1, n) if np.abs(rotation[i:, :i]).max() < _SEPARATED]
    found = []
    for first, last in zip([0, *cuts], [*cuts, n], strict=True):
        group = slice(first, last)
        product = np.eye(last - first)
        growth = 0.0
        for triangle in triangles:
            product = triangle[group, group] @ product
            size = np.abs(product).max() + _TINY
            product /= size
            growth += np.log(size)
        found.append(growth + np.log(dense.eigenvalues(rotation[group, group] @ product) + _TINY))
    return np.concatenate(found)


@cache
def _generic_basis(n: int) -> Vector:
    """Orthonormal columns that lie in no invariant subspace that a model's structure could give."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
