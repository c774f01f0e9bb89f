"""The rightmost eigenvalues of a large, real, sparse matrix, with a verdict on whether any was missed.

Bendixson's theorem (Acta Mathematica 25, 1902) bounds the real parts of the eigenvalues by those of the symmetric part
of the matrix, and the imaginary parts by those of its skew part. So the eigenvalues to the right of a line lie in a
box. Runs of Arnoldi's process, each from a new random vector and with what is already found deflated, go on until
they have ruled out the rest of that box. A further copy of a multiple eigenvalue, or a pair far up the imaginary
axis, leaves a spot that no run can rule out, and the next shift goes there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arnoldi import TINY, ArnoldiRun, RitzValues, inverse_of
from .arrays import Array, ordered
from .similarity import balanced, balanced_by_field, symmetrised

DENSE_SIZE = 120  # Up to this many rows, finding every eigenvalue is quicker.

# Steps of one run: it is looked at after the first stretch and after each further one, up to a limit that rises by
# a first stretch whenever runs keep finding nothing.
_FIRST_STRETCH = 24
_STRETCH = 12
_FIRST_LIMIT = 72
_LARGEST_LIMIT = 200
_MOST_STALLS = 8
_REACH = 300  # A run tells nothing of places this many times further from its shift than the nearest eigenvalue.
_NEIGHBOURHOOD = 1e-2  # Converged Ritz values down to this share of the largest are deflated, wanted or not.

# The short runs that may confirm an answer.
_WORTH_CONFIRMING = 4000  # The number of rows from which a look at a run costs less than the steps that it may spare.
_SHORT_STRETCH = 4
_FAR = 8  # Spots that reach this many times further than a run has cleared are quicker to clear from their middle.

# As shares of the matrix's norm.
_ROUNDING = 1e-15  # Of one entry.
_EIGENVALUE_ROUNDING = 1e-13  # Of an eigenvalue that is not sensitive.
_LEAST_OFFSET = 1e-12  # Of a shift from its target, so that the shifted matrix can be factorised.
_RESOLUTION = 1e-9  # Places closer than this are not told apart in the box.

# As multiples of the tolerance, which holds for the inverse. Going back to the matrix magnifies residuals.
_TIE = 100
_LARGEST_RESIDUAL = 1e4

# Signs of strong drift, whose eigenvectors grow exponentially along the domain.
_STRETCHING = 30  # The inverse stretches a vector this many times more than its eigenvalues do.
_EMPTY_SHARE = 0.15  # An eigenvector is next to nothing in this share of its entries.
_WORTH_SYMMETRISING = 3  # The e-foldings across the domain from which a second search pays.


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
        """Whether no other eigenvalue lies further right."""
        return self.doubt is None


def rightmost(
    matrix: Any,
    count: int = 6,
    *,
    beyond: float = math.inf,
    tolerance: float = 1e-11,
    shift: complex | None = None,
    most: int = 200,
    fields: Array | None = None,
) -> Rightmost:
    """The `count` rightmost eigenvalues, and every one with a real part above `beyond`. No conjugate pair is split.

    `count=0, beyond=0` is the cheapest test of stability. `tolerance` is the relative residual of the shifted inverse.
    The search gives up once more than `most` eigenvalues lie above `beyond`. `fields` numbers the field of each
    unknown, which shortens the search if one drives the flux of another.
    """
    from scipy.sparse import csr_array

    matrix = csr_array(matrix, dtype=float)
    n = matrix.shape[0]
    if not np.isfinite(matrix.data).all():
        return Rightmost(np.empty(0, complex), np.empty((n, 0), complex), "the matrix is not finite")
    if n <= max(DENSE_SIZE, 3 * count):
        return Rightmost(*leading(*np.linalg.eig(matrix.toarray()), count, beyond))
    first_shift = _first_shift(matrix, beyond) if shift is None else complex(shift)

    # Similar matrices have the same eigenvalues, so the box of any of them will do.
    boxes = [] if fields is None or (similar := balanced_by_field(matrix, fields)) is None else [_box(similar)]

    def searched(scaled: Any) -> _Search:
        right, top = np.min([_box(scaled), *boxes], axis=0).tolist()
        search = _Search(scaled, count, beyond, tolerance, right, top)
        search.doubt = search.run(first_shift, max(most, count))
        return search

    matrix, log_scales = balanced(matrix)
    search = searched(matrix)
    if search.shows_drift():
        evened, further_scales = symmetrised(matrix)
        if np.ptp(further_scales) > _WORTH_SYMMETRISING:
            search = searched(evened)
            log_scales = log_scales + further_scales
    eigenvalues, vectors = search.answer()
    # Eigenvalues that rounding has made are not found again in the transpose.
    if not search.doubt and search.shows_drift() and not searched(search.matrix.T.tocsr()).confirms(eigenvalues):
        search.doubt = "the eigenvalues are too sensitive to rounding, as strong drift makes them"
    vectors *= np.exp(log_scales - log_scales.max())[:, None]
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), TINY)
    return Rightmost(eigenvalues, vectors, search.doubt, search.fruitful_shift)


def leading(eigenvalues: Array, vectors: Array, count: int, beyond: float) -> tuple[Array, Array]:
    """The eigenpairs that were asked for, in order."""
    order = np.lexsort((-eigenvalues.imag, -abs(eigenvalues.imag), -eigenvalues.real))
    kept = max(count, int((eigenvalues.real > beyond).sum()))
    missing_conjugates = int(np.sign(eigenvalues[order[:kept]].imag).sum())
    chosen = order[: kept + missing_conjugates]
    return eigenvalues[chosen].astype(complex), vectors[:, chosen].astype(complex)


def _box(matrix: Any) -> tuple[float, float]:
    """The right edge and the top of Bendixson's box, from Gershgorin's discs of the symmetric and the skew part."""
    ones = np.ones(matrix.shape[0])
    diagonal = matrix.diagonal()
    transpose = matrix.T.tocsr()
    right = (abs(matrix + transpose) @ ones / 2 - abs(diagonal) + diagonal).max()
    return float(right), float((abs(matrix - transpose) @ ones).max() / 2)


def _first_shift(matrix: Any, beyond: float) -> complex:
    """A little to the right of zero or of `beyond`, on the scale of the reactions.

    Transport cancels in the sum of a row, which leaves that scale. The factor is odd so as to miss round eigenvalues.
    """
    row_sums = abs(matrix @ np.ones(matrix.shape[0]))
    largest = abs(matrix.data).max(initial=0) or 1.0
    reaction_rate = max(np.quantile(row_sums, 0.25), 1e-5 * largest)
    return complex((beyond if math.isfinite(beyond) else 0) + 0.137 * reaction_rate)


class _Search:
    """The eigenvalues found so far in one matrix, and the places that have been ruled out."""

    def __init__(self, matrix: Any, count: int, beyond: float, tolerance: float, right: float, top: float) -> None:
        self.matrix = matrix
        self.count = count
        self.beyond = beyond
        self.tolerance = tolerance
        ones = np.ones(matrix.shape[0])
        self.norm = float((abs(matrix) @ ones).max()) or 1.0
        self.right = right  # Of the box.
        self.top = top
        self.deflated = np.empty((0, len(ones)))  # Orthonormal rows that span the eigenvectors of `found`.
        self.projection = np.empty((0, 0))  # The matrix within that span.
        self.found = np.empty(0, complex)
        self.evidence: list[RitzValues] = []  # The latest first.
        self.rng = np.random.default_rng(0)
        self.fruitful_shift: complex | None = None
        self.doubt: str | None = None
        self.was_stretched = False

    def answer(self) -> tuple[Array, Array]:
        """The eigenpairs. If their residuals are too large, that becomes the doubt."""
        eigenvalues, mixtures = leading(*np.linalg.eig(self.projection), self.count, self.beyond)
        vectors = self.deflated.T @ mixtures
        residual = np.linalg.norm(self.matrix @ vectors - vectors * eigenvalues, axis=0).max(initial=0)
        if self.doubt is None and residual > _LARGEST_RESIDUAL * self.tolerance * self.norm:
            self.doubt = "the eigenvectors are too nearly parallel to be told apart"
        return eigenvalues, vectors

    def shows_drift(self) -> bool:
        """Whether there are signs that the matrix is far from normal."""
        if self.was_stretched or not len(self.found):
            return self.was_stretched
        sizes = abs(self.answer()[1])
        is_empty = sizes < self.tolerance**0.4 * sizes.max(axis=0)
        return self.top > 0 and bool((is_empty.mean(axis=0) > _EMPTY_SHARE).any())

    def confirms(self, eigenvalues: Array) -> bool:
        """Whether this search found each of them too, to half the digits of the tolerance."""
        own, _ = self.answer()
        if self.doubt:
            return False
        if not len(own) or not len(eigenvalues):
            return len(own) == len(eigenvalues)
        allowed = math.sqrt(self.tolerance) * abs(eigenvalues).max() + _EIGENVALUE_ROUNDING * self.norm
        return bool(abs(own[:, None] - eigenvalues).min(axis=0).max() <= allowed)

    def run(self, shift: complex, most: int) -> str | None:
        """Search until the answer is established, and return None; or return the reason why it could not be."""
        solve = None
        limit = _FIRST_LIMIT
        stalls = 0
        while stalls < _MOST_STALLS:
            solve = solve or inverse_of(self.matrix, shift)
            if solve is None:  # The shift is an eigenvalue, so step off it.
                shift = shift + 1e-3 * abs(shift) + _RESOLUTION * self.norm
                stalls += 1
                continue
            arnoldi = ArnoldiRun(solve, shift, self.deflated, limit, self.rng)
            if self._is_confirmed(arnoldi):
                return None
            gained = self._follow(arnoldi)
            spots = self._open_spots(self.evidence)
            if len(self.found) == self.matrix.shape[0] or (len(self.found) >= self.count and not len(spots)):
                return None
            if (self.found.real > self.beyond).sum() > most:
                return f"more than {most} eigenvalues have a real part above {self.beyond:g}"
            if not gained:
                stalls += 1
            elif self.fruitful_shift is None:
                self.fruitful_shift = shift
            if not gained or arnoldi.steps == limit:
                solve = None
                shift = self._next_shift(spots)
                if stalls > 1:
                    limit = min(_LARGEST_LIMIT, limit + _FIRST_STRETCH)
        return (
            f"the eigenvalues near {shift.real:.4g}{shift.imag:+.4g}i could not be resolved, as they lie too close "
            "together or are too sensitive to rounding"
        )

    def _is_confirmed(self, arnoldi: ArnoldiRun) -> bool:
        """Whether the start of this run rules out the rest of the box, or else one more run from further out.

        That spares many steps once enough has been found. If it fails, the search goes on as if it had not been tried.
        """
        if self.matrix.shape[0] < _WORTH_CONFIRMING or len(self.found) < max(self.count, 1):
            return False
        ritz, spots = self._cleared(arnoldi, _FIRST_STRETCH, self.evidence)
        if not len(spots):
            return True
        distances = abs(spots - ritz.shift)
        near, far = distances.min(), distances.max()
        if not far > _FAR * near > _FAR * 2 * abs(ritz.eigenvalues - ritz.shift).min():
            return False
        shift = complex(spots.real.min() + math.sqrt(near * far))
        solve = inverse_of(self.matrix, shift)
        if solve is None:
            return False
        outer = ArnoldiRun(solve, shift, self.deflated, _FIRST_LIMIT, self.rng)
        return not len(self._cleared(outer, _FIRST_LIMIT, [ritz, *self.evidence])[1])

    def _cleared(self, arnoldi: ArnoldiRun, steps: int, evidence: list[RitzValues]) -> tuple[RitzValues, Array]:
        """Extend a run to so many steps, or until no spot is open. Returns its Ritz values, and the open spots."""
        ritz = arnoldi.extend(2 * _SHORT_STRETCH)
        while len(spots := self._open_spots([ritz, *evidence])) and arnoldi.steps < min(steps, arnoldi.limit):
            ritz = arnoldi.extend(_SHORT_STRETCH)
        return ritz, spots

    def _follow(self, arnoldi: ArnoldiRun) -> bool:
        """Extend a run while that is of use, and deflate what has converged. True if any of that was wanted."""
        recent: list[RitzValues] = []  # The last two looks at this run.
        while True:
            ritz = arnoldi.extend(_STRETCH if recent else _FIRST_STRETCH - arnoldi.steps)
            recent = [ritz, *recent[:1]]
            converged = ritz.residuals < self.tolerance
            wanted = self._wanted(ritz.eigenvalues)
            if arnoldi.steps == arnoldi.limit or (wanted.any() and converged[wanted].all()):
                break
            if not converged[wanted].any() and self._is_spent(recent, bool(wanted.any())):
                break
        self.evidence = [*recent, *self.evidence]
        sizes = abs(ritz.of_inverse)
        if abs(arnoldi.hessenberg).max() > _STRETCHING * sizes.max():
            self.was_stretched = True
        if not converged[wanted].any():
            return False
        # Neighbours of the wanted ones are deflated too, which widens the gap that the next run has to see.
        chosen = converged & (wanted | (sizes > _NEIGHBOURHOOD * sizes.max()))
        rows = arnoldi.converged(ritz, chosen, self.tolerance)
        if not len(rows):
            return False
        self.deflated = np.concatenate([self.deflated, rows - rows @ self.deflated.T @ self.deflated])
        self.projection = self.deflated @ (self.matrix @ self.deflated.T)
        self.found = ordered(np.linalg.eigvals(self.projection))
        return True

    def _is_spent(self, recent: list[RitzValues], has_candidates: bool) -> bool:
        """Whether the box is cleared; or else, with no candidate in sight, what is open is out of this run's reach."""
        ritz = recent[0]
        spots = self._open_spots([*recent, *self.evidence])
        if not len(spots):
            return True
        nearest_eigenvalue = abs(ritz.eigenvalues - ritz.shift).min()
        return not has_candidates and bool((abs(spots - ritz.shift) > _REACH * nearest_eigenvalue).all())

    def _line(self) -> float:
        """The real part that an eigenvalue must exceed to join those found in the answer. A tie changes nothing."""
        if not self.count:
            return self.beyond
        if len(self.found) < self.count:
            return -math.inf
        kept = self.found[: self.count]
        return min(self.beyond, kept[-1].real + _TIE * self.tolerance * abs(kept).max() + _ROUNDING * self.norm)

    def _wanted(self, values: Array) -> Array:
        """Which of these estimates lie in the box, and would be part of the answer if they were eigenvalues."""
        margin = _RESOLUTION * self.norm
        in_box = (values.real <= self.right + margin) & (abs(values.imag) <= self.top + margin)
        real_parts = np.sort(np.concatenate([self.found.real, values.real[in_box]]))[::-1]
        last = min(self.beyond, real_parts[: self.count].min(initial=math.inf))
        return in_box & (values.real >= last) & (values.real > self._line())

    def _open_spots(self, evidence: list[RitzValues]) -> Array:
        """The places in the upper half of the box that no run has ruled out, the most suspect first.

        A small open region surrounds a Ritz value, so those are tried, beside a mesh that catches the large ones.
        """
        line = max(self._line(), -self.norm)
        if line > self.right + _ROUNDING * self.norm:
            return np.empty(0, complex)
        estimates = np.concatenate([ritz.eigenvalues for ritz in evidence])
        finest = max(abs(estimates - line).min(), _RESOLUTION * self.norm)
        across = _graded(finest, self.right - line, points=6)
        up = _graded(finest, self.top, points=48)
        mesh = line + across[:, None] + 1j * up
        in_box = np.clip(estimates.real, line, max(line, self.right)) + 1j * np.minimum(abs(estimates.imag), self.top)
        spots = np.unique(np.concatenate([in_box, mesh.ravel()]))
        margins = np.full(len(spots), -np.inf)
        for ritz in evidence:
            margins = np.fmax(margins, ritz.margins(spots))
            is_open = margins <= 0
            spots, margins = spots[is_open], margins[is_open]
        return spots[np.lexsort((-spots.real, margins))]

    def _next_shift(self, spots: Array) -> complex:
        """To the right of the most pressing place, by about half the distance within which it has a few neighbours."""
        last = self.evidence[0]
        values = last.eigenvalues[last.residuals >= self.tolerance]
        if not len(values):
            values = last.eigenvalues
        wanted = values[self._wanted(values)]
        if len(wanted):
            target = ordered(wanted)[0]
        elif len(spots):
            distances = abs(spots - last.shift)
            near, far = distances.min(), distances.max()
            if far > 30 * near > _REACH * abs(values - last.shift).min():
                # The spots are far from any eigenvalue, and span decades. One run from their middle can clear them.
                return complex(spots.real.min() + math.sqrt(near * far))
            target = spots[0]
        else:
            target = ordered(values)[0]
        neighbourhood = np.sort(abs(values - target))[: 4 + self.count // 4].max()
        offset = max(neighbourhood * self.rng.uniform(0.4, 0.6), _LEAST_OFFSET * self.norm)
        # Real arithmetic is cheaper, and serves for a target within a few offsets of the real axis.
        return complex(target.real + offset, abs(target.imag) if abs(target.imag) > 3 * offset else 0)


def _graded(finest: float, end: float, points: int) -> Array:
    """Zero, and then points in geometric progression up to `end`."""
    return np.append(0, np.geomspace(min(finest, end), end, points)) if end > 0 else np.zeros(1)
