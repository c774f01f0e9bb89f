# cython: initializedcheck=False
"""Sparse LU by the multifrontal method (Liu, SIAM Review 34, 1992).

Unknowns whose columns of L have about the same pattern are eliminated together, in a dense matrix called a front. What
is left of a front is added to its parent's. Which unknowns a front holds depends only on the matrix's pattern.

A `graph` is a symmetric pattern in CSR form, with its unknowns in the order of their elimination.
"""

cimport cython
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "solvers/fronts.h":
    enum: PANEL
    enum: PADDING
    bint eliminate_front(
        double* front, Py_ssize_t size, Py_ssize_t count, double threshold, double* panels, double* lower,
        double* upper, int* swaps
    )
    void substitute_forwards(double* vector, Py_ssize_t size, Py_ssize_t count, const double* lower, const int* swaps)
    void substitute_backwards(double* vector, Py_ssize_t size, Py_ssize_t count, const double* upper)


# A front takes in one more pivot while it stores no more zeros than this number, plus this share of its factors.
cdef double FREE_ZEROS = 6
cdef double SHARE_OF_ZEROS = 0.05


cdef int[::1] elimination_tree(const int[::1] starts, const int[::1] neighbours):
    """Each unknown's parent: the first row below the diagonal in its column of L. Roots have their number, n."""
    cdef int n = len(starts) - 1, i, j, above, entry
    cdef int[::1] parents = np.full(n, n, np.intc)
    cdef int[::1] ancestors = np.full(n, n, np.intc)  # Short cuts towards the root.
    for i in range(n):
        for entry in range(starts[i], starts[i + 1]):
            j = neighbours[entry]
            while j < i:
                above = ancestors[j]
                ancestors[j] = i
                if above == n:
                    parents[j] = i
                j = above
    return parents


cdef int[::1] column_lengths(const int[::1] starts, const int[::1] neighbours, const int[::1] parents):
    """The number of entries in each column of L. Those of a row lie on the tree's paths from its neighbours."""
    cdef int n = len(parents), i, j, entry
    cdef int[::1] lengths = np.ones(n, np.intc)
    cdef int[::1] last_row = np.full(n, -1, np.intc)
    for i in range(n):
        for entry in range(starts[i], starts[i + 1]):
            j = neighbours[entry]
            while j < i and last_row[j] != i:
                last_row[j] = i
                lengths[j] += 1
                j = parents[j]
    return lengths


cdef list first_pivots(const int[::1] parents, const int[::1] lengths):
    """The unknown at which each front begins."""
    cdef int j
    cdef double count = 1, needed = lengths[0], stored
    firsts = [0]
    for j in range(1, len(parents)):
        count += 1
        needed += lengths[j]
        stored = count * lengths[j] + count * (count - 1) / 2
        if parents[j - 1] != j or stored - needed > FREE_ZEROS + SHARE_OF_ZEROS * stored:
            firsts.append(j)
            count = 1
            needed = lengths[j]
    return firsts


def postorder(graph):
    """Each unknown's place in an order with the same fill, in which every subtree comes right before its root."""
    cdef int[::1] parents = elimination_tree(graph.indptr.astype(np.intc), graph.indices.astype(np.intc))
    cdef int n = len(parents), j
    cdef int[::1] sizes = np.ones(n + 1, np.intc)
    cdef int[::1] places = np.empty(n, np.intc)
    cdef int[::1] last_free = np.full(n + 1, n - 1, np.intc)  # Among the places of an unknown's descendants.
    for j in range(n):
        sizes[parents[j]] += sizes[j]
    for j in reversed(range(n)):
        places[j] = last_free[parents[j]]
        last_free[parents[j]] -= sizes[j]
        last_free[j] = places[j] - 1
    return np.asarray(places)


@cython.final
cdef class Fronts:
    """The fronts of a graph in postorder, for matrices whose entries lie at these `rows` and `columns`."""

    cdef Py_ssize_t count, largest, stack_size
    cdef int[::1] firsts  # By front, and one more: its first pivot.
    cdef int[::1] parents
    cdef Py_ssize_t[::1] member_starts, entry_starts, factor_starts  # By front, and one more.
    cdef int[::1] members  # The unknowns of each front, rising, so that its pivots come first.
    cdef Py_ssize_t[::1] entries  # The numbers of the matrix's entries, by the front that first holds them.
    cdef int[::1] rows, columns  # In the order of `entries`.

    def __init__(self, graph, rows, columns):
        cdef int[::1] starts = graph.indptr.astype(np.intc), neighbours = graph.indices.astype(np.intc)
        parents = np.asarray(elimination_tree(starts, neighbours))
        lengths = np.asarray(column_lengths(starts, neighbours, parents))
        firsts = np.array([*first_pivots(parents, lengths), len(parents)], np.intc)
        lasts = firsts[1:] - 1
        pivots = np.diff(firsts).astype(np.intp)
        sizes = pivots + lengths[lasts] - 1
        self.count = len(pivots)
        self.largest = sizes.max()
        self.firsts = firsts
        front_of = np.append(np.repeat(np.arange(self.count), pivots), self.count).astype(np.intc)
        self.parents = front_of[parents[lasts]]
        self.member_starts = np.append(0, np.cumsum(sizes))
        self.factor_starts = np.append(0, np.cumsum(pivots * sizes - pivots * (pivots - 1) // 2))
        self.list_members(starts, neighbours, front_of)
        self.measure_stack()

        owners = front_of[np.minimum(rows, columns)]
        entries = np.argsort(owners, kind="stable")
        self.entries = entries
        self.entry_starts = np.append(0, np.cumsum(np.bincount(owners, minlength=self.count)))
        self.rows = rows[entries].astype(np.intc)
        self.columns = columns[entries].astype(np.intc)

    cdef inline Py_ssize_t size(self, Py_ssize_t front) noexcept:
        return self.member_starts[front + 1] - self.member_starts[front]

    cdef inline Py_ssize_t pivots(self, Py_ssize_t front) noexcept:
        return self.firsts[front + 1] - self.firsts[front]

    cdef inline Py_ssize_t rest(self, Py_ssize_t front) noexcept:
        return self.size(front) - self.pivots(front)

    cdef list_members(self, const int[::1] starts, const int[::1] neighbours, const int[::1] front_of):
        """An unknown joins its own front, and those on the tree's paths from its neighbours to that."""
        cdef int i, entry, front
        cdef Py_ssize_t[::1] ends = np.array(self.member_starts)
        self.members = np.empty(self.member_starts[self.count], np.intc)
        for i in range(len(starts) - 1):
            self.members[ends[front_of[i]]] = i
            ends[front_of[i]] += 1
            for entry in range(starts[i], starts[i + 1]):
                front = front_of[neighbours[entry]]
                while front < front_of[i] and self.members[ends[front] - 1] != i:
                    self.members[ends[front]] = i
                    ends[front] += 1
                    front = self.parents[front]

    cdef measure_stack(self):
        """Find the most room that the Schur complements take while they wait for their parents."""
        cdef Py_ssize_t front, room, used = 0
        cdef Py_ssize_t[::1] of_children = np.zeros(self.count + 1, np.intp)
        for front in range(self.count):
            room = self.rest(front) * self.rest(front)
            of_children[self.parents[front]] += room
            used += room - of_children[front]
            self.stack_size = max(self.stack_size, used)


@cython.final
cdef class Assembly:
    """The front that is being eliminated, and a stack of the Schur complements that earlier ones left."""

    cdef Fronts fronts
    cdef double[::1] matrix, stack
    cdef int[::1] waiting  # The fronts on the stack.
    cdef int[::1] places  # By unknown, its place in the front.
    cdef int[::1] targets  # The same for the unknowns of one child.
    cdef Py_ssize_t depth, used

    def __init__(self, Fronts fronts):
        self.fronts = fronts
        self.matrix = np.empty((fronts.largest + PADDING) * (fronts.largest + PADDING))
        self.stack = np.empty(fronts.stack_size + 1)
        self.waiting = np.empty(fronts.count, np.intc)
        self.places = np.empty(fronts.firsts[fronts.count], np.intc)
        self.targets = np.empty(fronts.largest, np.intc)

    cdef void gather(self, Py_ssize_t front, const double* values) noexcept:
        """Fill a front with its entries of the matrix, and with its children's complements."""
        cdef Py_ssize_t i, row, column, width = self.fronts.size(front) + PADDING
        memset(&self.matrix[0], 0, width * width * sizeof(double))
        for i in range(self.fronts.size(front)):
            self.places[self.fronts.members[self.fronts.member_starts[front] + i]] = i
        for i in range(self.fronts.entry_starts[front], self.fronts.entry_starts[front + 1]):
            row = self.places[self.fronts.rows[i]]
            column = self.places[self.fronts.columns[i]]
            self.matrix[row * width + column] += values[self.fronts.entries[i]]
        while self.depth and self.fronts.parents[self.waiting[self.depth - 1]] == front:
            self.pop(width)

    cdef void pop(self, Py_ssize_t width) noexcept:
        """Add the last complement on the stack to the front."""
        self.depth -= 1
        cdef Py_ssize_t i, j, child = self.waiting[self.depth], rest = self.fronts.rest(child)
        self.used -= rest * rest
        cdef const double* complement = &self.stack[self.used]
        cdef int* targets = &self.targets[0]
        cdef double* row
        for i in range(rest):
            targets[i] = self.places[self.fronts.members[self.fronts.member_starts[child + 1] - rest + i]]
        for i in range(rest):
            row = &self.matrix[targets[i] * width]
            for j in range(rest):
                row[targets[j]] += complement[i * rest + j]

    cdef void push(self, Py_ssize_t front) noexcept:
        """Put the complement of an eliminated front on the stack."""
        cdef Py_ssize_t i, size = self.fronts.size(front), pivots = self.fronts.pivots(front), rest = size - pivots
        for i in range(pivots, size):
            memcpy(&self.stack[self.used], &self.matrix[i * (size + PADDING) + pivots], rest * sizeof(double))
            self.used += rest
        self.waiting[self.depth] = front
        self.depth += 1


@cython.final
cdef class FrontalFactors:
    """The LU factors of the matrix whose entries have these `values`. Entries in one place are added.

    Rows are swapped only among a front's pivots. Raises LinAlgError if that leaves a pivot below `threshold` times
    another entry of its column, or zero, or if a number is not finite.
    """

    cdef Fronts fronts
    cdef double[::1] lower, upper
    cdef int[::1] swaps

    def __init__(self, Fronts fronts, const double[::1] values, double threshold):
        if len(values) != len(fronts.entries):
            raise ValueError(f"expected {len(fronts.entries)} values")
        cdef Py_ssize_t front, total = fronts.factor_starts[fronts.count]
        cdef Assembly assembly = Assembly(fronts)
        cdef double[::1] panels = np.empty(2 * PANEL * (fronts.largest + PADDING))
        self.fronts = fronts
        self.lower, self.upper = np.empty((2, total))
        self.swaps = np.empty(fronts.firsts[fronts.count], np.intc)
        for front in range(fronts.count):
            assembly.gather(front, &values[0])
            if not eliminate_front(
                &assembly.matrix[0], fronts.size(front), fronts.pivots(front), threshold, &panels[0],
                &self.lower[fronts.factor_starts[front]], &self.upper[0] + total - fronts.factor_starts[front],
                &self.swaps[fronts.firsts[front]],
            ):
                raise np.linalg.LinAlgError("a front has no safe pivot")
            assembly.push(front)

    def solve_in_place(self, double[::1] vector):
        """Replace a right-hand side by its solution."""
        if len(vector) != len(self.swaps):
            raise ValueError(f"expected {len(self.swaps)} entries")
        cdef Fronts fronts = self.fronts
        cdef Py_ssize_t front, i, size, total = len(self.upper)
        cdef double[::1] part = np.empty(fronts.largest)
        cdef const int* members
        for front in range(fronts.count):
            size = fronts.size(front)
            members = &fronts.members[fronts.member_starts[front]]
            for i in range(size):
                part[i] = vector[members[i]]
            substitute_forwards(
                &part[0], size, fronts.pivots(front), &self.lower[fronts.factor_starts[front]],
                &self.swaps[fronts.firsts[front]],
            )
            for i in range(size):
                vector[members[i]] = part[i]
        for front in reversed(range(fronts.count)):
            size = fronts.size(front)
            members = &fronts.members[fronts.member_starts[front]]
            for i in range(size):
                part[i] = vector[members[i]]
            substitute_backwards(
                &part[0], size, fronts.pivots(front), &self.upper[total - fronts.factor_starts[front + 1]]
            )
            for i in range(fronts.pivots(front)):
                vector[members[i]] = part[i]

    def sign(self):
        """The sign of the determinant."""
        cdef Py_ssize_t front, k, place = 0, flips = np.count_nonzero(self.swaps)
        for front in range(self.fronts.count):
            for k in range(self.fronts.pivots(front)):
                flips += self.lower[place] < 0
                place += self.fronts.size(front) - k
        return -1.0 if flips % 2 else 1.0
