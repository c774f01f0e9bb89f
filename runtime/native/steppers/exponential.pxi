# Exponential Runge-Kutta steps on the modes of a spectral operator.
#
# Each component's rate is split into diffusion at one diffusivity D, which is integrated exactly, and a remainder.
# D is the largest diffusivity of that component at the start of the step, so the remainder cannot outweigh it.
#
# Where the true diffusivity is smaller by d, a mode with h d k^2 >> 1 moves too slowly by that factor, and its error
# estimate is too small by the same. So the estimate is multiplied by 1 + h d k^2, with the largest d. This is our own.

cdef class Exponential(Stepper):
    """A method from a tableau of runtime/stepping/tableaus.py. One with a finite reach is explicit, and has D = 0."""

    cdef ModalRate modal
    cdef Arena arena
    cdef double *removed  # D for each component.
    cdef double *square_ranges
    cdef int rows
    cdef int needs[MOST_RATES + 1]  # How many rates each row needs.
    cdef double nodes[MOST_RATES + 1]
    cdef double weights[MOST_RATES + 1][3][MOST_RATES]

    def __init__(self, ModalRate rate, Workspace space, tableau):
        cdef int i, p, j
        self.modal, self.space, self.arena, self.rows = rate, space, Arena(), len(tableau.weights)
        self.error_order, self.strictness, self.reach, self.batch = tableau.error_order, 1.0, tableau.reach, 1
        self.removed = self.arena.take(rate.components)
        self.square_ranges = self.arena.take(2 * tasks_for(rate.cells) * rate.components)
        for i in range(rate.components):
            find_square_ranges(rate.squares[i], rate.cells, self.square_ranges + 2 * tasks_for(rate.cells) * i)
        for i, (node, row) in enumerate(zip(tableau.nodes, tableau.weights)):
            self.nodes[i], self.needs[i] = node, len(row[0])
            for p, by_rate in enumerate(row):
                for j, weight in enumerate(by_rate):
                    self.weights[i][p][j] = weight

    cdef int attempt(
        self, double t, double h, int steps, double radius, const double *state, double *result, double *error
    ) except -1:
        cdef ModalRate rate = self.modal
        cdef int i, known = 0, solution = self.rows - 2
        rate.load(state)
        rate.copy(self.space.vector(0), &rate.modes[0, 0])
        if self.reach == INFINITY:
            rate.measure_diffusivities(t)
            memcpy(self.removed, rate.highest_diffusivity, rate.components * sizeof(double))
        for i in range(self.rows - (error == NULL)):
            if known < self.needs[i]:
                known += 1
                rate.remainder(t + (self.nodes[i - 1] * h if i else 0.0), self.removed, self.space.vector(known))
            self.combine(i, h)
            rate.unload(NULL if i < solution else result if i == solution else error)
        self.work = 8.0 * known  # An evaluation with its transforms costs about eight of a stencil's.
        return 1

    cdef int combine(self, int row, double h) except -1:
        """Put the modes of a stage, the solution or the error into the rate's planes."""
        cdef ModalRate rate = self.modal
        cdef bint is_error = row == self.rows - 1
        cdef PhiRow job
        cdef Py_ssize_t c, offset
        cdef int p, j
        job.cells, job.start_weight = rate.cells, not is_error
        for c in range(rate.components):
            offset = c * rate.cells
            job.target, job.start, job.squares = &rate.modes[c, 0], self.space.vector(0) + offset, rate.squares[c]
            job.square_ranges = self.square_ranges + 2 * tasks_for(rate.cells) * c
            job.decay = self.nodes[row] * h * self.removed[c]
            job.magnification = h * fmax(0.0, self.removed[c] - fmax(0.0, rate.lowest_diffusivity[c])) if is_error else 0.0
            job.count = 0
            for j in range(self.needs[row]):
                if self.weights[row][0][j] or self.weights[row][1][j] or self.weights[row][2][j]:
                    job.rates[job.count] = self.space.vector(1 + j) + offset
                    for p in range(3):
                        job.weights[p][job.count] = h * self.weights[row][p][j]
                    job.count += 1
            run_phi_row(&job, rate.working_threads())
        return 0
