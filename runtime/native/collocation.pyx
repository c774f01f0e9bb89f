# cython: initializedcheck=False
"""The linear algebra of periodic collocation: thousands of small dense systems, too small for a LAPACK call each."""

cimport cython
from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy

import numpy as np

# glibc gives freed memory back to the system once it exceeds twice the largest block that was ever freed. Every
# factorisation would then fault its pages in afresh. Freeing one large block, which is never touched, prevents that.
np.empty(16 << 20, np.uint8)


cdef extern from "solvers/small_systems.h":
    enum: LANES
    ctypedef double Lanes  # A number from each of several systems. Arithmetic acts on them all at once.
    Lanes in_every_lane(double value)
    bint factorise_lanes(Lanes* matrix, Py_ssize_t size, Py_ssize_t width, int* pivots)
    void solve_lanes(const Lanes* factors, Py_ssize_t size, Py_ssize_t width, const int* pivots, Lanes* vector)


cdef inline double* lanes_of(Lanes* numbers) noexcept:
    return <double*> numbers


cdef inline void subtract(double* target, double factor, const double* source, Py_ssize_t size) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        target[i] -= factor * source[i]


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(size):
        total += a[i] * b[i]
    return total


@cython.final
cdef class DenseSystems:
    """Square systems of one size, in groups with one to a lane. Spare lanes repeat the last system.

    Each square has `extra` columns beside it, which are right-hand sides.
    """

    cdef Py_ssize_t count, groups, size, width
    cdef double[:, :, :, ::1] matrices  # By group, row, column and lane.
    cdef int[:, :, ::1] pivots  # By group, row and lane.
    cdef double[:, ::1] vector_storage
    cdef Lanes* vector  # What `solve` works on.

    def __init__(self, Py_ssize_t count, Py_ssize_t size, Py_ssize_t extra):
        self.count = count
        self.groups = (count + LANES - 1) // LANES
        self.size = size
        self.width = size + extra
        self.matrices = np.empty((self.groups, size, self.width, LANES))
        self.pivots = np.empty((self.groups, size, LANES), np.intc)
        self.vector_storage = np.empty((size, LANES))
        self.vector = <Lanes*> &self.vector_storage[0, 0]

    cdef inline Py_ssize_t member(self, Py_ssize_t group, Py_ssize_t lane) noexcept:
        """The number of the system in a lane."""
        return min(group * LANES + lane, self.count - 1)

    cdef inline Lanes* row(self, Py_ssize_t group, Py_ssize_t row) noexcept:
        return <Lanes*> &self.matrices[group, row, 0, 0]

    cdef inline double entry(self, size_t system, Py_ssize_t row, Py_ssize_t column) noexcept:
        return self.matrices[system // LANES, row, column, system % LANES]

    cdef bint factorise(self, Py_ssize_t group) noexcept:
        """Factorise a group and solve for its extra columns. False if a square is singular or not finite."""
        return factorise_lanes(self.row(group, 0), self.size, self.width, &self.pivots[group, 0, 0])

    cdef void solve(self, Py_ssize_t group) noexcept:
        """Replace the right-hand sides in `vector` by their solutions, for a group that has been factorised."""
        solve_lanes(self.row(group, 0), self.size, self.width, &self.pivots[group, 0, 0], self.vector)


@cython.final
cdef class CyclicSystem:
    """The equations A[i] z[i] + B[i] z[i + 1] + c[i] p = r[i] round a ring, and one more that holds every unknown.

    z[1], z[2], ... are eliminated in turn by Householder reflections, which leaves a small system in z[0] and p.
    Gaussian elimination could grow as fast as the orbit's unstable modes do; reflections cannot. See S. J. Wright,
    Stable parallel algorithms for two-point boundary value problems, SIAM J. Sci. Stat. Comput. 13 (1992).
    """

    cdef Py_ssize_t count, block
    # Step i works on a panel whose columns are z[i], z[i + 1], z[0] and p. Its rows are those that the step before
    # left over, and then the equations of link i. Panel 0 holds link 0 alone, as if it were left over.
    cdef double[:, :, ::1] panels
    cdef double[:, :, ::1] reflectors  # Each v stands for the reflection I - v v'.
    cdef double[:, ::1] border  # The last equation's coefficients of each z; later, its elimination's multipliers.
    cdef double border_by_parameter
    cdef DenseSystems closing  # The system in z[0] and p.

    def __init__(self, Py_ssize_t count, Py_ssize_t block):
        self.count = count
        self.block = block
        self.panels = np.zeros((count, 2 * block, 3 * block + 1))
        self.reflectors = np.empty((count, block, 2 * block))
        self.border = np.zeros((count + 1, block))  # With a row for z[count], which is z[0] once the ring is closed.
        self.closing = DenseSystems(1, block + 1, 0)

    cdef inline double* own(self, Py_ssize_t link, Py_ssize_t row) noexcept:
        """A row of A."""
        return &self.panels[link, self.block + row, 0 if link else 2 * self.block]

    cdef inline double* onward(self, Py_ssize_t link, Py_ssize_t row) noexcept:
        """A row of B."""
        return &self.panels[link, self.block + row, self.block]

    cdef inline double* by_parameter(self, Py_ssize_t link, Py_ssize_t row) noexcept:
        """An entry of c."""
        return &self.panels[link, self.block + row, 3 * self.block]

    cdef bint factorise(self):
        cdef Py_ssize_t m = self.block, i, j, k
        cdef double* left_over
        for i in range(1, self.count):
            for k in range(m):
                left_over = &self.panels[i - 1, m + k, 0]
                memcpy(&self.panels[i, k, 0], left_over + m, m * sizeof(double))
                memcpy(&self.panels[i, k, 2 * m], left_over + 2 * m, (m + 1) * sizeof(double))
            for k in range(m):
                if not self.reflect(i, k):
                    return False
                self.eliminate_from_border(i, k)
        for k in range(m):
            left_over = &self.panels[self.count - 1, m + k, 0]
            for j in range(m):
                self.closing.row(0, k)[j] = in_every_lane(left_over[m + j] + left_over[2 * m + j])
            self.closing.row(0, k)[m] = in_every_lane(left_over[3 * m])
            self.closing.row(0, m)[k] = in_every_lane(self.border[self.count, k] + self.border[0, k])
        self.closing.row(0, m)[m] = in_every_lane(self.border_by_parameter)
        return self.closing.factorise(0)

    cdef bint reflect(self, Py_ssize_t i, Py_ssize_t k) noexcept:
        """Clear column k of panel i below its diagonal."""
        cdef Py_ssize_t rows = 2 * self.block - k, width = 3 * self.block + 1, j, column
        cdef double* corner = &self.panels[i, k, k]
        cdef double* v = &self.reflectors[i, k, k]
        cdef double norm, scale, product
        for j in range(rows):
            v[j] = corner[j * width]
        norm = copysign(sqrt(dot(v, v, rows)), v[0])
        if norm == 0 or not isfinite(norm):
            return False
        v[0] += norm
        scale = 1 / sqrt(norm * v[0])
        for j in range(rows):
            v[j] *= scale
        for column in range(1, width - k):
            product = 0
            for j in range(rows):
                product += v[j] * corner[j * width + column]
            for j in range(rows):
                corner[j * width + column] -= product * v[j]
        corner[0] = -norm
        return True

    cdef void eliminate_from_border(self, Py_ssize_t i, Py_ssize_t k) noexcept:
        """The last equation never serves as a pivot, since it would fill every row that it was added to."""
        cdef Py_ssize_t m = self.block
        cdef double* row = &self.panels[i, k, 0]
        cdef double multiplier = self.border[i, k] / row[k]
        self.border[i, k] = multiplier
        subtract(&self.border[i, k] + 1, multiplier, row + k + 1, 2 * m - k - 1)
        subtract(&self.border[0, 0], multiplier, row + 2 * m, m)
        self.border_by_parameter -= multiplier * row[3 * m]

    cdef void solve(self, double* right, double* z) noexcept:
        """`right` holds each r and then the last equation's, and is spent. `z` gets each z, z[0] again, and p."""
        cdef Py_ssize_t m = self.block, i, k
        cdef double* pair
        cdef double* row
        cdef double* v
        cdef double* closing = z + self.count * m
        for i in range(1, self.count):
            pair = right + (i - 1) * m
            for k in range(m):
                v = &self.reflectors[i, k, k]
                subtract(pair + k, dot(v, pair + k, 2 * m - k), v, 2 * m - k)
            right[self.count * m] -= dot(&self.border[i, 0], pair, m)
        for k in range(m + 1):
            self.closing.vector[k] = in_every_lane(right[(self.count - 1) * m + k])
        self.closing.solve(0)
        for k in range(m + 1):
            closing[k] = lanes_of(self.closing.vector + k)[0]
        memcpy(z, closing, m * sizeof(double))
        for i in reversed(range(1, self.count)):
            for k in reversed(range(m)):
                row = &self.panels[i, k, 0]
                z[i * m + k] = (
                    right[(i - 1) * m + k]
                    - dot(row + k + 1, z + i * m + k + 1, 2 * m - k - 1)
                    - dot(row + 2 * m, closing, m + 1)
                ) / row[k]

    cdef double sign(self) noexcept:
        """That of the determinant, but for a factor that depends on the sizes alone."""
        cdef Py_ssize_t i, k, flips = 0
        for i in range(1, self.count):
            for k in range(self.block):
                flips += self.panels[i, k, k] < 0
        for k in range(self.block + 1):
            flips += self.closing.entry(0, k, k) < 0
            flips += self.closing.pivots[0, k, 0] != k
        return -1 if flips % 2 else 1


@cython.final
cdef class Condensation:
    """The factors of the linearised collocation equations, by condensation of parameters.

    Each interval's equations are solved for its later nodes, in terms of its first node, its duration and the
    parameter. What they say of the next interval's first node forms a cyclic system with the phase conditions. See
    Doedel, Keller and Kernevez, Numerical analysis and control of bifurcation problems (II), Int. J. Bifurcation
    and Chaos 1 (1991).

    The unknowns are the nodes, then the logarithm of each interval's duration, then the parameter. The equations are
    slope - duration*rates at each collocation point, then each interval's phase condition, then `row`. Nodes and
    collocation equations are in units of `scales`. The other arguments are indexed as follows.

        values, slopes        collocation point, node: the weights of an interval's nodes, with the next one's first
        rates, by_parameter   interval, collocation point, field
        jacobians             interval, collocation point, field, field
        phases                interval; its first node's fields, its duration and the duration before

    Raises numpy's LinAlgError if the matrix is singular or not finite.
    """

    cdef Py_ssize_t count, fields, inner
    # By interval: the matrix for its later nodes, beside their response to its first node, duration and parameter.
    cdef DenseSystems intervals
    cdef double[:, ::1] link_scales  # These bring the rows of the cyclic system to a like size.
    cdef const double[::1] row
    cdef CyclicSystem cyclic

    def __init__(
        self,
        const double[:, ::1] values,
        const double[:, ::1] slopes,
        const double[::1] durations,
        const double[:, :, :] rates,
        const double[:, :, :, :] jacobians,
        const double[:, :, :] by_parameter,
        const double[::1] scales,
        const double[:, :] phases,
        const double[::1] row,
    ):
        cdef Py_ssize_t count = jacobians.shape[0], degree = jacobians.shape[1], n = jacobians.shape[2]
        cdef Py_ssize_t inner = degree * n, group, lane, i, point, field, node, other
        cdef DenseSystems intervals = DenseSystems(count, inner, n + 2)
        cdef Lanes* equation
        cdef Lanes weight = in_every_lane(0), entry = in_every_lane(0)
        self.count = count
        self.fields = n
        self.inner = inner
        self.intervals = intervals
        self.link_scales = np.empty((count, n))
        self.row = row
        self.cyclic = CyclicSystem(count, n + 1)
        self.cyclic.border_by_parameter = row[count * (inner + 1)]

        for group in range(intervals.groups):
            for point in range(degree):
                for field in range(n):
                    equation = intervals.row(group, point * n + field)
                    for lane in range(LANES):
                        i = intervals.member(group, lane)
                        lanes_of(&weight)[lane] = -durations[i] / scales[field]
                        lanes_of(equation + inner + n)[lane] = rates[i, point, field]
                        lanes_of(equation + inner + n + 1)[lane] = by_parameter[i, point, field]
                    for other in range(n):
                        for lane in range(LANES):
                            lanes_of(&entry)[lane] = jacobians[intervals.member(group, lane), point, field, other]
                        entry *= weight * scales[other]
                        for node in range(degree):
                            equation[node * n + other] = values[point, node + 1] * entry
                        equation[inner + other] = values[point, 0] * entry
                    for node in range(degree):
                        equation[node * n + field] += slopes[point, node + 1]
                    equation[inner + field] += slopes[point, 0]
                    equation[inner + n] *= weight
                    equation[inner + n + 1] *= weight
            if not intervals.factorise(group):
                raise np.linalg.LinAlgError("The collocation equations of an interval are singular.")
            for i in range(group * LANES, min((group + 1) * LANES, count)):
                self.link(i, phases)
                self.condense_row(i)
        if not self.cyclic.factorise():
            raise np.linalg.LinAlgError("The condensed collocation equations are singular.")

    cdef inline double response(self, Py_ssize_t i, Py_ssize_t unknown, Py_ssize_t cause) noexcept:
        """Minus the derivative of an interval's later unknown by its first node's fields, duration or parameter."""
        return self.intervals.entry(i, unknown, self.inner + cause)

    cdef void link(self, Py_ssize_t i, const double[:, :] phases) noexcept:
        """Join interval i to the next: its end is the next one's start, which meets its own phase condition."""
        cdef Py_ssize_t n = self.fields, following = (i + 1) % self.count, field, end, j
        cdef double largest, scale
        for field in range(n):
            end = self.inner - n + field
            largest = 0
            for j in range(n + 2):
                largest = max(largest, fabs(self.response(i, end, j)))
            scale = 1 / (1 + largest)
            self.link_scales[i, field] = scale
            for j in range(n + 1):
                self.cyclic.own(i, field)[j] = scale * self.response(i, end, j)
            self.cyclic.onward(i, field)[field] = scale
            self.cyclic.by_parameter(i, field)[0] = scale * self.response(i, end, n + 1)
        for j in range(n + 1):
            self.cyclic.onward(i, n)[j] = phases[following, j]
        self.cyclic.own(i, n)[n] = phases[following, n + 1]

    cdef void condense_row(self, Py_ssize_t i) noexcept:
        """Write the last equation's terms for interval i without its inner nodes."""
        cdef Py_ssize_t n = self.fields, cause, j
        cdef const double* weights = &self.row[i * self.inner]
        cdef double through_inner
        for cause in range(n + 2):
            through_inner = 0
            for j in range(self.inner - n):
                through_inner += weights[n + j] * self.response(i, j, cause)
            if cause < n:
                self.cyclic.border[i, cause] = weights[cause] - through_inner
            elif cause == n:
                self.cyclic.border[i, cause] = self.row[self.count * self.inner + i] - through_inner
            else:
                self.cyclic.border_by_parameter -= through_inner

    def solve(self, const double[::1] right):
        """The solution for a right-hand side."""
        cdef Py_ssize_t count = self.count, n = self.fields, inner = self.inner, m = n + 1, group, lane, i, j, cause
        if right.shape[0] != self.row.shape[0]:
            raise ValueError(f"expected {self.row.shape[0]} values")
        result = np.empty(right.shape[0])
        cdef double[::1] solution = result
        cdef double[::1] condensed = np.empty(count * m + 1)
        cdef double[::1] z = np.empty((count + 1) * m + 1)
        cdef double[:, ::1] later = np.empty((count, inner))  # The later nodes, if all else were zero.
        cdef DenseSystems intervals = self.intervals
        cdef double p, total

        for group in range(intervals.groups):
            for lane in range(LANES):
                i = intervals.member(group, lane)
                for j in range(inner):
                    lanes_of(intervals.vector + j)[lane] = right[i * inner + j]
            intervals.solve(group)
            for lane in range(LANES):
                i = intervals.member(group, lane)
                for j in range(inner):
                    later[i, j] = lanes_of(intervals.vector + j)[lane]

        condensed[count * m] = right[count * (inner + 1)]
        for i in range(count):
            for j in range(n):
                condensed[i * m + j] = self.link_scales[i, j] * later[i, inner - n + j]
            condensed[i * m + n] = right[count * inner + (i + 1) % count]
            condensed[count * m] -= dot(&self.row[i * inner + n], &later[i, 0], inner - n)
        self.cyclic.solve(&condensed[0], &z[0])

        p = z[(count + 1) * m]
        for i in range(count):
            memcpy(&solution[i * inner], &z[i * m], n * sizeof(double))
            for j in range(inner - n):
                total = later[i, j] - self.response(i, j, m) * p
                for cause in range(m):
                    total -= self.response(i, j, cause) * z[i * m + cause]
                solution[i * inner + n + j] = total
            solution[count * inner + i] = z[i * m + n]
        solution[count * (inner + 1)] = p
        return result

    def sign(self):
        """That of the condensed system's determinant, but for a factor that depends on the sizes alone."""
        return self.cyclic.sign()


def runge_kutta_transfers(
    const double[:, ::1] tableau,
    const double[::1] lengths,
    const double[:, :, :, :] jacobians,
    const double[::1] scales,
):
    """The matrices that steps of a stiffly accurate Runge-Kutta method apply to y/scales, for y' = J(t) y.

    `jacobians` holds J by step and stage. Raises numpy's LinAlgError if a step's equations are singular.
    """
    cdef Py_ssize_t count = jacobians.shape[0], stages = jacobians.shape[1], n = jacobians.shape[2]
    cdef Py_ssize_t size = stages * n, first, lane, i, stage, field, source, other
    result = np.empty((count, n, n))
    cdef double[:, :, ::1] transfers = result
    cdef DenseSystems systems = DenseSystems(LANES, size, n)
    cdef Lanes* equation
    cdef Lanes entry = in_every_lane(0)
    cdef double ratio
    for first in range(0, count, LANES):
        for field in range(n):
            for other in range(n):
                ratio = scales[other] / scales[field]
                for source in range(stages):
                    for lane in range(LANES):
                        i = min(first + lane, count - 1)
                        lanes_of(&entry)[lane] = -lengths[i] * ratio * jacobians[i, source, field, other]
                    for stage in range(stages):
                        systems.row(0, stage * n + field)[source * n + other] = tableau[stage, source] * entry
            for stage in range(stages):
                equation = systems.row(0, stage * n + field)
                equation[stage * n + field] += 1
                for other in range(n):
                    equation[size + other] = in_every_lane(other == field)
        if not systems.factorise(0):
            raise np.linalg.LinAlgError("The equations of a Runge-Kutta step are singular.")
        for i in range(first, min(first + LANES, count)):
            for field in range(n):
                for other in range(n):
                    transfers[i, field, other] = systems.entry(i - first, size - n + field, size + other)
    return result


def partial_products(const double[:, :, ::1] factors, double limit):
    """Multiply up runs of square matrices, later ones on the left, for as long as every entry stays below `limit`."""
    cdef Py_ssize_t n = factors.shape[1], last = 0, i, row, j
    result = np.array(factors)
    cdef double[:, :, ::1] products = result
    cdef double[:, ::1] merged = np.empty((n, n))
    cdef double largest
    for i in range(1, factors.shape[0]):
        largest = 0
        for row in range(n):
            for j in range(n):
                merged[row, j] = 0
            for j in range(n):
                subtract(&merged[row, 0], -factors[i, row, j], &products[last, j, 0], n)
            for j in range(n):
                largest = max(largest, fabs(merged[row, j]))
        if largest < limit:
            memcpy(&products[last, 0, 0], &merged[0, 0], n * n * sizeof(double))
        else:
            last += 1
            memcpy(&products[last, 0, 0], &factors[i, 0, 0], n * n * sizeof(double))
    return result[: last + 1]
