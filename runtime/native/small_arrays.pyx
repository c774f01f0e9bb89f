# cython: initializedcheck=False
"""Work on arrays so small that each call of numpy, LAPACK or ctypes would cost more than all their arithmetic."""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport exp, fabs, fmax, fmin, isfinite, log

import numpy as np

cdef double LARGEST_LOG = 300  # Of a determinant's size, so that the product of two stays finite.
cdef double TINY = 1e-300  # Stands for zero in a divisor.
cdef object empty = np.empty


ctypedef void (*AtPoints)(const double* values, const double* parameters, double* out, Py_ssize_t count) noexcept


cdef double* numbers_of(array, int flags=0) except NULL:
    """Those of a contiguous array of doubles, for as long as the caller keeps it. A memoryview takes far longer."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | flags)
    cdef double* numbers = <double*> view.buf
    PyBuffer_Release(&view)
    return numbers


def call_pointwise(size_t address, values, parameters, out, Py_ssize_t count):
    """Call the function of a pointwise module. The caller answers for the arrays' sizes, and that they hold doubles."""
    (<AtPoints> address)(numbers_of(values), numbers_of(parameters), numbers_of(out, PyBUF_WRITABLE), count)


@cython.final
cdef class RelativeScale:
    """The function min(|y| + floors, caps)."""

    cdef const double[:] floors, caps

    def __init__(self, const double[:] floors, const double[:] caps):
        if floors.shape[0] != caps.shape[0]:
            raise ValueError("expected a cap for each floor")
        self.floors = floors
        self.caps = caps

    def __call__(self, const double[:] y):
        cdef Py_ssize_t i, n = self.floors.shape[0]
        if y.shape[0] != n:
            raise ValueError(f"expected {n} entries")
        scale = empty(n)
        cdef double* entries = numbers_of(scale)
        for i in range(n):
            entries[i] = min(fabs(y[i]) + self.floors[i], self.caps[i])
        return scale


@cython.final
cdef class BorderedLU:
    """The LU factors of a matrix with one more `row` below it, which makes it square.

    Columns are multiplied by `scale` and rows are equilibrated, so that the pivots do not depend on the units.
    Raises LinAlgError if the matrix is singular or not finite.
    """

    cdef Py_ssize_t size
    cdef double* factors  # By rows.
    cdef double* scale
    cdef double* row_sizes
    cdef Py_ssize_t* pivots

    def __cinit__(self, const double[:, :] matrix, const double[:] row, const double[:] scale):
        cdef Py_ssize_t i, j, n = row.shape[0]
        if matrix.shape[0] != n - 1 or matrix.shape[1] != n or scale.shape[0] != n:
            raise ValueError(f"expected {n - 1} by {n} entries, and {n} scales")
        self.size = n
        self.factors = <double*> PyMem_Malloc((n + 2) * n * sizeof(double))
        self.pivots = <Py_ssize_t*> PyMem_Malloc(n * sizeof(Py_ssize_t))
        if not self.factors or not self.pivots:
            raise MemoryError
        self.scale = self.factors + n * n
        self.row_sizes = self.scale + n
        for i in range(n):
            self.scale[i] = scale[i]
            for j in range(n):
                self.factors[i * n + j] = (matrix[i, j] if i < n - 1 else row[j]) * scale[j]
        if not (self.equilibrate() and self.eliminate()):
            raise np.linalg.LinAlgError("the matrix is singular or not finite")

    def __dealloc__(self):
        PyMem_Free(self.factors)
        PyMem_Free(self.pivots)

    cdef bint equilibrate(self) noexcept:
        """Divide each row by its largest entry. False if that is zero, or any is not finite."""
        cdef Py_ssize_t i, j, n = self.size
        for i in range(n):
            self.row_sizes[i] = 0
            for j in range(n):
                if not isfinite(self.factors[i * n + j]):
                    return False
                self.row_sizes[i] = fmax(self.row_sizes[i], fabs(self.factors[i * n + j]))
            if self.row_sizes[i] == 0:
                return False
            for j in range(n):
                self.factors[i * n + j] /= self.row_sizes[i]
        return True

    cdef bint eliminate(self) noexcept:
        """With partial pivoting. False if a pivot is zero."""
        cdef Py_ssize_t i, j, k, best, n = self.size
        cdef double* a = self.factors
        for k in range(n):
            best = k
            for i in range(k + 1, n):
                if fabs(a[i * n + k]) > fabs(a[best * n + k]):
                    best = i
            if a[best * n + k] == 0:
                return False
            self.pivots[k] = best
            for j in range(k, n):
                a[k * n + j], a[best * n + j] = a[best * n + j], a[k * n + j]
            for i in range(k + 1, n):
                a[i * n + k] /= a[k * n + k]
                for j in range(k + 1, n):
                    a[i * n + j] -= a[i * n + k] * a[k * n + j]
        return True

    def solve(self, const double[:] right):
        """The solution for a right-hand side."""
        cdef Py_ssize_t i, k, n = self.size
        if right.shape[0] != n:
            raise ValueError(f"expected {n} entries")
        solution = empty(n)
        cdef double* x = numbers_of(solution)
        for i in range(n):
            x[i] = right[i] / self.row_sizes[i]
        for k in range(n):
            x[k], x[self.pivots[k]] = x[self.pivots[k]], x[k]
            for i in range(k + 1, n):
                x[i] -= self.factors[i * n + k] * x[k]
        for k in reversed(range(n)):
            x[k] /= self.factors[k * n + k]
            for i in range(k):
                x[i] -= self.factors[i * n + k] * x[k]
            x[k] *= self.scale[k]
        return solution

    def determinant(self):
        """That of the matrix with its columns scaled, kept clear of overflow and underflow."""
        cdef Py_ssize_t k
        cdef double pivot, sign = 1, log_size = 0
        for k in range(self.size):
            pivot = self.factors[k * self.size + k]
            if (pivot < 0) != (self.pivots[k] != k):
                sign = -sign
            log_size += log(fabs(pivot) * self.row_sizes[k])
        return sign * exp(fmin(fmax(log_size, -LARGEST_LOG), LARGEST_LOG))


def shortest_solutions(
    const double[:, :] residuals, const double[:, :, :] jacobians, const double[:, :] scales, double damping
):
    """For each of many systems, the shortest solution in units of its `scales`, and the largest scaled residual.

    Systems lie along the last axis of `residuals` and `jacobians`, and along the first of `scales` and the results.
    Equation i belongs to unknown i, and both are left out where the scale is zero. Rows are equilibrated, and the
    normal equations are solved with `damping` added to their diagonal. A system that is not finite gives NaN.
    """
    cdef Py_ssize_t rows = jacobians.shape[0], columns = jacobians.shape[1], count = jacobians.shape[2]
    if (residuals.shape[0], residuals.shape[1], scales.shape[0], scales.shape[1]) != (rows, count, count, columns):
        raise ValueError("the shapes do not match")
    if rows > columns:
        raise ValueError("expected no more equations than unknowns")
    cdef double[:, ::1] solutions = np.zeros((count, columns))
    cdef double[::1] misfits = np.zeros(count)
    cdef double[:, ::1] matrix = empty((rows, columns)), normal = empty((rows, rows))
    cdef double[::1] right = empty(rows)
    cdef Py_ssize_t system, i, j
    cdef double size
    cdef bint is_used
    for system in range(count):
        for i in range(rows):
            size = TINY
            for j in range(columns):
                is_used = scales[system, i] != 0 and scales[system, j] != 0
                matrix[i, j] = jacobians[i, j, system] * scales[system, j] if is_used else 0
                size = max(size, fabs(matrix[i, j]))
            for j in range(columns):
                matrix[i, j] /= size
            right[i] = residuals[i, system] / size if scales[system, i] else 0
            misfits[system] = max(misfits[system], fabs(right[i]))
        solve_normal_equations(matrix, damping, normal, right)
        for i in range(rows):
            for j in range(columns):
                solutions[system, j] += right[i] * matrix[i, j]
    return np.asarray(solutions), np.asarray(misfits)


cdef inline void solve_normal_equations(
    const double[:, ::1] matrix, double damping, double[:, ::1] normal, double[::1] right
) noexcept:
    """Divide `right` by matrix @ matrix.T + damping, which is put in `normal`. It is definite, so needs no pivoting."""
    cdef Py_ssize_t i, j, k, rows = matrix.shape[0]
    cdef double factor
    for i in range(rows):
        for j in range(i, rows):
            normal[i, j] = damping if i == j else 0
            for k in range(matrix.shape[1]):
                normal[i, j] += matrix[i, k] * matrix[j, k]
    for k in range(rows):
        for i in range(k + 1, rows):
            factor = normal[k, i] / normal[k, k]
            right[i] -= factor * right[k]
            for j in range(i, rows):
                normal[i, j] -= factor * normal[k, j]
    for k in reversed(range(rows)):
        for j in range(k + 1, rows):
            right[k] -= normal[k, j] * right[j]
        right[k] /= normal[k, k]
