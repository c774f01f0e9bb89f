"""The rightmost eigenvalues of a large, real, sparse matrix, with a verdict on whether any was missed.

Bendixson's theorem confines the eigenvalues to the right of a line to a box. Sweeps of Arnoldi's process, each from a
new random vector and with what is already found set aside, go on until they have ruled out the rest of that box. A
further copy of a multiple eigenvalue, or a pair far up the imaginary axis, leaves a spot that no sweep can rule out,
and the next shift goes there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arnoldi import Evidence, Sweep, inverse_of
from .arrays import Array, ordered
from .similarity import balanced, symmetrised

DENSE_SIZE = 120
_FIRST_LENGTH, _LONGEST, _MOST_STALLS = 72, 200, 8


@dataclass(frozen=True, eq=False)
class Rightmost:
    """Eigenvalues by falling real part, with multiplicity, and their unit eigenvectors as columns.

    `doubt` is None if no other eigenvalue lies further right, and otherwise says why that is not established.
    `shift` is a good one to pass on for a matrix that differs little from this one.
    """

    eigenvalues: Array
    vectors: Array
    doubt: str | None = None
    shift: complex | None = None

    @property
    def established(self) -> bool:
        return self.doubt is None


def rightmost(
    matrix: Any,
    count: int = 6,
    *,
    beyond: float = math.inf,
    tolerance: float = 1e-11,
    shift: complex | None = None,
    most: int = 200,
) -> Rightmost:
    """The `count` rightmost eigenvalues, and every one with a real part above `beyond`. No conjugate pair is split.

    `count=0, beyond=0` is the cheapest test of stability. `tolerance` is the relative residual of the shifted inverse.
    The search gives up once more than `most` eigenvalues lie above `beyond`.
    """
    from scipy.sparse import csr_array

    matrix = csr_array(matrix, dtype=float)
    n = matrix.shape[0]
    if not np.isfinite(matrix.data).all():
        return Rightmost(np.empty(0, complex), np.empty((n, 0), complex), "the matrix is not finite")
    if n <= max(DENSE_SIZE, 3 * count):
        return Rightmost(*_leading(*np.linalg.eig(matrix.toarray()), count, beyond))
    shift, most = _first_shift(matrix, beyond) if shift is None else complex(shift), max(most, count)

    def searched(scaled: Any) -> _Search:
        search = _Search(scaled, count, beyond, tolerance)
        search.doubt = search.run(shift, most)
        return search

    matrix, logs = balanced(matrix)
    search = searched(matrix)
    if search.is_suspect():
        evened, more = symmetrised(matrix)
        if np.ptp(more) > 3:
            search, logs = searched(evened), logs + more
    eigenvalues, vectors = search.answer()
    # Eigenvalues that rounding has made are not found again from the other side.
    if not search.doubt and search.is_suspect() and not searched(search.matrix.T.tocsr()).confirms(eigenvalues):
        search.doubt = "the eigenvalues are too sensitive to rounding, as strong drift makes them"
    vectors *= np.exp(logs - logs.max())[:, None]
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    return Rightmost(eigenvalues, vectors, search.doubt, search.fruitful_shift)


def _leading(eigenvalues: Array, vectors: Array, count: int, beyond: float) -> tuple[Array, Array]:
    order = np.lexsort((-eigenvalues.imag, -abs(eigenvalues.imag), -eigenvalues.real))
    kept = max(count, int((eigenvalues.real > beyond).sum()))
    kept += int(np.sign(eigenvalues[order[:kept]].imag).sum())
    return eigenvalues[order[:kept]].astype(complex), vectors[:, order[:kept]].astype(complex)


def _first_shift(matrix: Any, beyond: float) -> complex:
    """Transport cancels in the sum of a row, which leaves the size of the reactions."""
    sums, largest = abs(matrix @ np.ones(matrix.shape[0])), abs(matrix.data).max(initial=0) or 1.0
    return complex((beyond if math.isfinite(beyond) else 0) + 0.137 * max(np.quantile(sums, 0.25), 1e-5 * largest))


class _Search:
    def __init__(self, matrix: Any, count: int, beyond: float, tolerance: float) -> None:
        self.matrix, self.count, self.beyond, self.tolerance = matrix, count, beyond, tolerance
        ones, diagonal = np.ones(matrix.shape[0]), matrix.diagonal()
        self.size = float((abs(matrix) @ ones).max()) or 1.0
        self.right = float((abs(matrix + matrix.T) @ ones / 2 - abs(diagonal) + diagonal).max())
        self.top = float((abs(matrix - matrix.T) @ ones).max() / 2)
        self.known, self.projection = np.empty((0, len(ones))), np.empty((0, 0))
        self.found = np.empty(0, complex)
        self.evidence: list[Evidence] = []
        self.chance = np.random.default_rng(0)
        self.fruitful_shift: complex | None = None
        self.doubt: str | None = None
        self.is_skewed = False  # Whether the inverse was seen to stretch a vector far more than its eigenvalues do.

    def answer(self) -> tuple[Array, Array]:
        eigenvalues, mixtures = _leading(*np.linalg.eig(self.projection), self.count, self.beyond)
        vectors = self.known.T @ mixtures
        residual = np.linalg.norm(self.matrix @ vectors - vectors * eigenvalues, axis=0).max(initial=0)
        if self.doubt is None and residual > 1e4 * self.tolerance * self.size:
            self.doubt = "the eigenvectors are too nearly parallel to be told apart"
        return eigenvalues, vectors

    def is_suspect(self) -> bool:
        """Whether there are signs of strong drift, such as an eigenvector that is next to nothing in many cells."""
        if self.is_skewed or not len(self.found):
            return self.is_skewed
        sizes = abs(self.answer()[1])
        return self.top > 0 and bool(((sizes < self.tolerance**0.4 * sizes.max(axis=0)).mean(axis=0) > 0.15).any())

    def confirms(self, eigenvalues: Array) -> bool:
        own = self.answer()[0]
        if self.doubt or not len(own) or not len(eigenvalues):
            return not self.doubt and len(own) == len(eigenvalues)
        allowed = math.sqrt(self.tolerance) * abs(eigenvalues).max() + 1e-13 * self.size
        return bool(abs(own[:, None] - eigenvalues).min(axis=0).max() <= allowed)

    def run(self, shift: complex, most: int) -> str | None:
        """None once the answer is established; otherwise the reason why not."""
        solve, length, stalls = None, _FIRST_LENGTH, 0
        while stalls < _MOST_STALLS:
            if (solve := solve or inverse_of(self.matrix, shift)) is None:
                shift, stalls = shift + 1e-3 * abs(shift) + 1e-9 * self.size, stalls + 1
                continue
            sweep = Sweep(solve, shift, self.known, length, self.chance)
            gained = self.follow(sweep)
            spots = self.open_spots(self.evidence)
            if len(self.found) == self.matrix.shape[0] or (len(self.found) >= self.count and not len(spots)):
                return None
            if (self.found.real > self.beyond).sum() > most:
                return f"more than {most} eigenvalues have a real part above {self.beyond:g}"
            if gained and self.fruitful_shift is None:
                self.fruitful_shift = shift
            if not gained or sweep.steps == length:
                solve, shift, stalls = None, self.next_shift(spots), stalls + (not gained)
                length = min(_LONGEST, length + 24 * (stalls > 1))
        return (
            f"the eigenvalues near {shift.real:.4g}{shift.imag:+.4g}i could not be resolved, as they lie too close "
            "together or are too sensitive to rounding"
        )

    def follow(self, sweep: Sweep) -> bool:
        """Extend a sweep while that is of use, and keep what has converged. True if any of that was wanted."""
        latest: list[Evidence] = []
        while True:
            latest = [sweep.extend(12 if latest else 24), *latest[:1]]
            values, settled = latest[0].eigenvalues, latest[0].residuals < self.tolerance
            wanted = self.wanted(values)
            if sweep.steps == sweep.limit or (wanted.any() and settled[wanted].all()):
                break
            if not settled[wanted].any():
                distances = abs(self.open_spots([*latest, *self.evidence]) - sweep.shift)
                if (distances > 300 * abs(values - sweep.shift).min()).all() and not (wanted.any() and len(distances)):
                    break  # What is still open, if anything, is out of this shift's reach.
        self.evidence = [*latest, *self.evidence]
        self.is_skewed |= bool(abs(sweep.hessenberg).max() > 30 * abs(latest[0].ritz).max())
        # Neighbours of the wanted ones are set aside too, which widens the gap that the next sweep has to see.
        chosen = settled & (wanted | (abs(latest[0].ritz) > 1e-2 * abs(latest[0].ritz).max()))
        if not settled[wanted].any() or not len(rows := sweep.converged(latest[0], chosen, self.tolerance)):
            return False
        self.known = np.concatenate([self.known, rows - rows @ self.known.T @ self.known])
        self.projection = self.known @ (self.matrix @ self.known.T)
        self.found = ordered(np.linalg.eigvals(self.projection))
        return True

    def line(self, eigenvalues: Array) -> float:
        """The real part that an eigenvalue must exceed to join these in the answer. A tie changes nothing."""
        if not self.count:
            return self.beyond
        if len(eigenvalues) < self.count:
            return -math.inf
        leading = ordered(eigenvalues)[: self.count]
        return min(self.beyond, leading[-1].real + 100 * self.tolerance * abs(leading).max() + 1e-15 * self.size)

    def wanted(self, values: Array) -> Array:
        possible = (values.real <= self.right + 1e-9 * self.size) & (abs(values.imag) <= self.top + 1e-9 * self.size)
        pool = np.sort(np.concatenate([self.found.real, values.real[possible]]))[::-1]
        last = min(self.beyond, pool[: self.count].min(initial=math.inf))
        return possible & (values.real >= last) & (values.real > self.line(self.found))

    def open_spots(self, evidence: list[Evidence]) -> Array:
        """The places in the upper half of the box that no sweep has ruled out, the most suspect first.

        A small open region surrounds a Ritz value, so those are tried, beside a mesh that catches the large ones.
        """
        line = max(self.line(self.found), -self.size)
        if line > self.right + 1e-15 * self.size:
            return np.empty(0, complex)
        ritz = np.concatenate([e.eigenvalues for e in evidence])
        near = max(abs(ritz - line).min(), 1e-9 * self.size)
        across, up = (
            np.append(0, np.geomspace(min(near, end), end, steps)) if end > 0 else np.zeros(1)
            for end, steps in ((self.right - line, 6), (self.top, 48))
        )
        nearest = np.clip(ritz.real, line, max(line, self.right)) + 1j * np.minimum(abs(ritz.imag), self.top)
        spots = np.unique(np.concatenate([nearest, (line + across[:, None] + 1j * up).ravel()]))
        best = np.full(len(spots), -np.inf)
        for sweep in evidence:
            best = np.fmax(best, sweep.margins(spots))
            spots, best = spots[best <= 0], best[best <= 0]
        return spots[np.lexsort((-spots.real, best))]

    def next_shift(self, spots: Array) -> complex:
        """To the right of the most pressing place, by about the distance within which it has a few neighbours."""
        last = self.evidence[0]
        values = last.eigenvalues[last.residuals >= self.tolerance]
        if not len(values):
            values = last.eigenvalues
        wanted = values[self.wanted(values)]
        far = abs(spots - last.shift)
        if not len(wanted) and len(far) and far.max() > 30 * far.min() > 300 * abs(values - last.shift).min():
            return complex(spots.real.min() + math.sqrt(far.min() * far.max()))  # One sweep can clear many decades.
        target = ordered(wanted)[0] if len(wanted) else spots[0] if len(spots) else ordered(values)[0]
        distances = np.sort(abs(values - target))
        reach = max(distances[: 4 + self.count // 4].max() * self.chance.uniform(0.4, 0.6), 1e-12 * self.size)
        return complex(target.real + reach, abs(target.imag) if abs(target.imag) > 3 * reach else 0)
