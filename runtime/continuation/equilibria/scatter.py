"""Equilibria from scattered guesses, which find the branches that lie between the sampled parameter values."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.continuation.core.ranges import SHARES, stations
from kinegen.runtime.numerics.arrays import Vector

from .family import Family, Mask

GUESSES = 240


def scattered(family: Family, known: list[Vector], count: int = GUESSES) -> list[Vector]:
    """Equilibria reached from random guesses, with the parameters free to move.

    The shortest Newton update leads to the nearest branch, so even a small isola draws in guesses from far around.
    """
    n, (w, absent) = family.size, _guesses(family, known, count)
    positive, (low, high) = family.densities[:n], family.ranges.T
    found = []
    for _ in range(count):
        g, gradient = family.equations.first(family.z(w.T))
        scale = family.scale(w)
        free = np.concatenate([~absent, np.ones((len(w), len(low)), bool)], axis=1)
        jacobian = np.where(free[:, None] & ~absent[..., None], gradient[:, family.columns].transpose(2, 0, 1), 0)
        jacobian = jacobian * scale[:, None]
        sizes = np.abs(jacobian).max(axis=2) + 1e-300
        jacobian, residual = jacobian / sizes[..., None], np.where(absent, 0, g.T) / sizes
        sound = np.isfinite(jacobian.sum(axis=(1, 2))) & (np.abs(residual).max(axis=1) < 1e100)
        w, absent, scale, jacobian, residual = (part[sound] for part in (w, absent, scale, jacobian, residual))
        normal = jacobian @ jacobian.transpose(0, 2, 1) + 1e-13 * np.eye(n)
        update = (np.linalg.solve(normal, residual[..., None]) * jacobian).sum(axis=1)
        size = np.abs(update).max(axis=1)
        moved = w - scale * update / np.maximum(1, size / 2)[:, None]
        moved[:, :n] = np.where(positive, np.maximum(moved[:, :n], 0.2 * w[:, :n]), moved[:, :n])
        moved[:, n:] = np.clip(moved[:, n:], low + 0.2 * (w[:, n:] - low), high + 0.2 * (w[:, n:] - high))
        done = (size < 1e-10) & (np.abs(residual).max(axis=1) < 1e-10)
        found.extend(np.where(np.abs(moved) < 1e-11 * scale, 0, moved)[done])
        gaps = np.column_stack(
            [np.where(positive & ~absent, moved[:, :n], np.inf), moved[:, n:] - low, high - moved[:, n:]]
        )
        going = ~done & np.all(gaps > 1e-9 * np.column_stack([scale, scale[:, n:]]), axis=1)  # Not stuck at an edge.
        w, absent = moved[going], absent[going]
        if not len(w):
            break
    return [place for place in found if family.inside(place) and family.admits(place)]


def _guesses(family: Family, known: list[Vector], count: int) -> tuple[Vector, Mask]:
    n, chance = family.size, np.random.default_rng(0)
    low, high = np.log(family.floors), np.log(np.maximum(family.sizes, family.floors))
    spread = chance.choice([0.3, 1, 3] if family.sizes.all() else [0.5, 2, 8], (count, 1))
    state = np.exp(chance.uniform(low, high, (count, n)) + spread * chance.normal(size=(count, n)))
    state *= np.where(family.densities[:n], 1, chance.choice([-1, 1], (count, n)))
    absent = family.equations.factored & (chance.random((count, n)) < chance.choice([0, 0, 0.4], (count, 1)))
    faces = sorted({tuple(family.absent_at(place)) for place in known})
    if faces:
        absent[::4] = np.array(faces)[chance.integers(len(faces), size=len(absent[::4]))]
    shares = chance.uniform(0, 1, (len(family.varied), count)) * (len(SHARES) - 1)
    values = [np.interp(s, range(len(SHARES)), stations(*span)) for s, span in zip(shares, family.ranges, strict=True)]
    return np.column_stack([np.where(absent, 0, state), *values]), absent
