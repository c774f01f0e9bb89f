# Linear solvers for (1/scale - J) x = b, where J is the stencil that a Jacobian kernel wrote.

cdef class Solver:
    cdef Workspace space
    cdef Arena arena
    cdef double work  # Since `factor` was called.

    cdef int factor(self, const double *stencil, double scale) except -1:
        raise NotImplementedError

    cdef int solve(self, double *x, const double *state) except -1:
        """Replaces b by x. Returns 1, or 0 on failure."""
        raise NotImplementedError


cdef class BandedSolver(Solver):
    """`places` says where in the blocks each number of the stencil belongs, and `unknowns` orders the state."""

    cdef Banded band
    cdef const int64_t[::1] places, unknowns

    def __init__(self, Workspace space, Py_ssize_t block, places, unknowns):
        self.space, self.arena, self.places, self.unknowns = space, Arena(), places, unknowns
        self.band.m, self.band.rows, self.band.unknown = block, len(unknowns) // block, &self.unknowns[0]
        self.band.blocks = self.arena.take(3 * block * len(unknowns))
        self.band.work = self.arena.take(2 * block * block + len(unknowns))

    cdef int factor(self, const double *stencil, double scale) except -1:
        cdef Py_ssize_t n
        cdef double *blocks = self.band.blocks
        memset(blocks, 0, 3 * self.band.m * self.unknowns.shape[0] * sizeof(double))
        for n in range(self.places.shape[0]):
            blocks[self.places[n]] += stencil[n]
        banded_factor(&self.band, scale)
        self.work = 4.0 + 0.5 * self.band.m**2
        return 0

    cdef int solve(self, double *x, const double *state) except -1:
        if self.space.shape.cells >= LARGE:
            PyErr_CheckSignals()
        x[self.space.length] = 0.0
        banded_solve(&self.band, x)
        self.work += 0.5 if self.band.rows == 1 else 2.0 + 0.25 * self.band.m
        return 1


cdef enum:
    MOST_ITERATIONS = 100
    FIRST_KRYLOV_VECTOR = 10

cdef double SOLVER_SHARE = 0.01  # Of the tolerance.
cdef double LONGEST_LEAP = 10.0  # Of the residual, as a multiple of its first size.


cdef class KrylovSolver(Solver):
    """BiCGStab (van der Vorst, SIAM J. Sci. Stat. Comput. 13 (1992) 631-644), restarted if it breaks down.

    It is preconditioned by multigrid on each component's own transport and then, where `couples` is set, by each
    cell's own block. `sizes` lists the shapes of the grid's levels.
    """

    cdef Stencil stencil
    cdef Tolerance tolerance
    cdef const int64_t[:, ::1] entries
    cdef Level *levels
    cdef int level_count
    cdef list depths
    cdef double shift
    cdef double *blocks
    cdef double *weights
    cdef double *atol

    def __init__(self, Workspace space, Tolerance tolerance, BoundKernel jacobian, entries, sizes, bint couples):
        cdef Py_ssize_t m = space.shape.components, c, n, a
        cdef Level *level
        self.space, self.tolerance, self.arena, self.entries = space, tolerance, Arena(), entries
        self.stencil.size, self.stencil.periodic, self.stencil.cells = sizes[0], jacobian.op.periodic, jacobian.cells
        self.stencil.components, self.stencil.entries, self.stencil.threads = m, len(entries), jacobian.op.threads
        self.stencil.entry = &self.entries[0, 0] if len(entries) else NULL
        self.blocks = self.arena.take(m * space.length) if couples else NULL
        self.weights, self.atol, self.level_count = self.arena.take(m), self.arena.take(m), len(sizes)
        self.levels = <Level *>self.arena.take(m * len(sizes) * sizeof(Level) // sizeof(double) + 1)
        for c in range(m):
            for n, size in enumerate(sizes):
                level = &self.levels[c * self.level_count + n]
                level.size, level.cells, level.threads = size, size[0] * size[1] * size[2], jacobian.op.threads
                level.mass = self.arena.take(level.cells)
                for a in range(3):
                    level.halved[a] = n + 1 < len(sizes) and sizes[n + 1][a] < size[a]
                    level.conductance[a] = self.arena.take(level.cells) if a != 1 or jacobian.op.ndim == 3 else NULL
                level.x = self.levels[n].x if c else self.arena.take(level.cells)
                level.b = self.levels[n].b if c else self.arena.take(level.cells)
                level.spare = self.levels[n].spare if c else self.arena.take(level.cells)

    cdef int factor(self, const double *stencil, double scale) except -1:
        self.stencil.values, self.shift, self.work = stencil, 1.0 / scale, 25.0
        self.depths = [
            build_levels(self.levels + c * self.level_count, self.level_count, &self.stencil, c, self.shift)
            for c in range(self.stencil.components)
        ]
        if self.blocks != NULL:
            invert_blocks(&self.stencil, self.shift, self.blocks)
        return 0

    cdef int precondition(self, const double *r, double *z, double *image) except -1:
        """z approximately solves for r, and `image` is the matrix times z."""
        cdef Py_ssize_t c, cells = self.stencil.cells
        PyErr_CheckSignals()
        for c in range(self.stencil.components):
            v_cycle(self.levels + c * self.level_count, self.depths[c], r + c * cells, z + c * cells)
        stencil_apply(&self.stencil, self.shift, z, image)
        if self.blocks != NULL:
            combine_two(&self.space.shape, image, -1.0, image, 1.0, r)
            add_blocks(&self.stencil, self.blocks, image, z)
            stencil_apply(&self.stencil, self.shift, z, image)
        self.work += 18.0 if self.blocks == NULL else 26.0
        return 0

    cdef bint weigh(self, const double *b) noexcept:
        cdef Py_ssize_t c
        if extremes(&self.space.shape, b, self.atol, self.weights) >= 0:
            return False
        self.tolerance.set_scales(self.tolerance.size)
        for c in range(self.stencil.components):
            self.atol[c] = self.tolerance.atol[c] + 1e-13 * self.weights[c] / self.shift
            self.weights[c] = 1.0 / fmax(fmax(self.shift * self.tolerance.scale[c], self.weights[c]), TINY)
        return True

    cdef int solve(self, double *r, const double *state) except -1:
        cdef const Shape *shape = &self.space.shape
        cdef double *x = self.space.vector(FIRST_KRYLOV_VECTOR)
        cdef double *shadow = self.space.vector(FIRST_KRYLOV_VECTOR + 1)
        cdef double *p = self.space.vector(FIRST_KRYLOV_VECTOR + 2)
        cdef double *v = self.space.vector(FIRST_KRYLOV_VECTOR + 3)
        cdef double *z = self.space.vector(FIRST_KRYLOV_VECTOR + 4)
        cdef double *image = self.space.vector(FIRST_KRYLOV_VECTOR + 5)
        cdef double *b = self.space.vector(FIRST_KRYLOV_VECTOR + 6)
        cdef double rho = 0.0, previous, alpha = 0.0, omega = 0.0, beta, left, first_rho = 0.0
        cdef bint leapt = False
        cdef int half, culprit
        if not self.weigh(r):
            return 0
        copy_state(shape, b, r)
        memset(x, 0, self.space.length * sizeof(double))
        for half in range(2 * MOST_ITERATIONS):
            # Each cell is judged by its own tolerance, so the tail of a front is solved as well as its bulk.
            left = error_norm(shape, r, state, x, self.atol, self.tolerance.rtol, &culprit) / self.shift
            if left <= SOLVER_SHARE and leapt:
                # The rounding of a long leap out and back is in x but not in r, so r is computed afresh.
                stencil_apply(&self.stencil, self.shift, x, image)
                combine_two(shape, r, 1.0, b, -1.0, image)
                leapt, rho = False, 0.0
                continue
            if left <= SOLVER_SHARE:
                # With the residual added, x is b plus a divergence, and conserves whatever the model conserves.
                combine_two(shape, r, 1.0 / self.shift, r, 1.0, x)
                return 1
            if not isfinite(left):
                return 0
            if half % 2:
                self.precondition(r, z, image)
                omega = dot(shape, image, r, self.weights) / dot(shape, image, image, self.weights)
                combine_two(shape, x, 1.0, x, omega, z)
                combine_two(shape, r, 1.0, r, -omega, image)
                continue
            previous, rho = rho, dot(shape, shadow, r, self.weights) if half else 0.0
            if rho == 0.0 or previous == 0.0 or omega == 0.0:
                memcpy(shadow, r, self.space.length * sizeof(double))
                memcpy(p, r, self.space.length * sizeof(double))
                rho = dot(shape, r, r, self.weights)
                first_rho = first_rho or rho
            else:
                beta = rho / previous * alpha / omega
                combine_three(shape, p, beta, p, 1.0, r, -beta * omega, v)
            self.precondition(p, z, v)
            alpha = rho / dot(shape, shadow, v, self.weights)
            leapt |= alpha**2 * dot(shape, v, v, self.weights) > LONGEST_LEAP**2 * first_rho
            combine_two(shape, x, 1.0, x, alpha, z)
            combine_two(shape, r, 1.0, r, -alpha, v)
        return 0
