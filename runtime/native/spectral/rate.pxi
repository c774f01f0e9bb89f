# The rate of a spectral operator, on the modes and in the cells.

cdef class ModalRate(Rate):
    """`program` is a `Program` of runtime/operators/spectral/program.py, whose planes this works in."""

    cdef object program
    cdef list to_modes, to_values, to_rates, to_diffusivities
    cdef double[:, ::1] values, modes, rates
    cdef const double[::1] laplacian_coefficients, constant_diffusivities
    cdef const double **squares  # For each component, k^2 of each mode.
    cdef const double **diffusivities  # For each component a plane, or NULL if its diffusivity is constant.
    cdef double *lowest_diffusivity
    cdef double *highest_diffusivity
    cdef Shape plane
    cdef Operation owner

    def __init__(self, program, size, int threads):
        cdef Py_ssize_t c, n = len(program.values)
        self.start(n, size, threads)
        self.program, self.owner = program, Operation()
        self.to_modes, self.to_values = program.to_modes, program.to_values
        self.to_rates, self.to_diffusivities = program.to_rates, program.to_diffusivities
        self.values, self.modes, self.rates = program.values, program.modes, program.rates
        self.laplacian_coefficients, self.constant_diffusivities = program.laplacian_coefficients, program.constant_diffusivities
        for planes in (program.values, program.modes, program.rates):
            self.owner.pointer(planes, n * self.cells)
        self.squares = <const double **>self.arena.take(2 * n)
        self.diffusivities = self.squares + n
        self.lowest_diffusivity, self.highest_diffusivity = self.arena.take(n), self.arena.take(n)
        for c in range(n):
            self.squares[c] = self.owner.pointer(program.squares[c], self.cells)
            self.lowest_diffusivity[c] = self.highest_diffusivity[c] = self.constant_diffusivities[c]
            if program.diffusivities[c] is not None:
                self.diffusivities[c] = self.owner.pointer(program.diffusivities[c], self.cells)
        self.plane = Shape(1, self.cells, (self.cells + PIECE - 1) // PIECE, threads, NULL)
        self.plane.partial = self.arena.take(2 * self.plane.pieces)

    def __call__(self, double t, const double[::1] state):
        """The rate in the cells."""
        if state.shape[0] != self.components * self.cells:
            raise ValueError("the state does not fit the operator")
        result = np.empty(state.shape[0])
        cdef double[::1] out = result
        self.evaluate(t, &state[0], &out[0])
        return result

    cdef inline int working_threads(self) noexcept:
        """All operations share out the planes alike, so that each thread finds its share in its own cache."""
        return threads_for(4.0 * self.cells, self.threads)

    cdef int run(self, list operations, double t) except -1:
        cdef Operation operation
        for operation in operations:
            operation.run(t, self.working_threads())
        if self.cells >= LARGE:
            PyErr_CheckSignals()
            with nogil:  # Other Python threads get their turn.
                pass
        return 0

    cdef void copy(self, double *target, const double *source) noexcept:
        """Of a whole state."""
        cdef Addition job = Addition(NULL, NULL, NULL, NULL, NULL, 1.0, self.cells, 0, 0)
        cdef Py_ssize_t c
        for c in range(self.components):
            job.target, job.source = target + c * self.cells, source + c * self.cells
            run_addition(&job, self.working_threads())

    cdef int load(self, const double *state) except -1:
        """Put a state in `values`, and its amplitudes in `modes`."""
        self.copy(&self.values[0, 0], state)
        return self.run(self.to_modes, 0.0)

    cdef int unload(self, double *state) except -1:
        """Put the state that has these `modes` in `values`, and in `state` unless that is NULL."""
        self.run(self.to_values, 0.0)
        if state != NULL:
            self.copy(state, &self.values[0, 0])
        return 0

    cdef int remainder(self, double t, const double *removed, double *out) except -1:
        """The modes of the rate of `values`, less diffusion at the `removed` diffusivities, if there are any."""
        cdef Addition job = Addition(NULL, NULL, NULL, NULL, NULL, 0.0, self.cells, 0, 0)
        cdef Py_ssize_t c
        self.run(self.to_rates, t)
        for c in range(self.components):
            job.target, job.base, job.source = out + c * self.cells, &self.rates[c, 0], &self.modes[c, 0]
            job.coefficient = (removed[c] if removed != NULL else 0.0) - self.laplacian_coefficients[c]
            job.factors = self.squares[c]
            if job.coefficient == 0.0:
                job.coefficient, job.source, job.base, job.factors = 1.0, job.base, NULL, NULL
            run_addition(&job, self.working_threads())
        return 0

    cdef int measure_diffusivities(self, double t) except -1:
        """The range of each component's diffusivity in `values`, as far as it is not negative."""
        cdef Py_ssize_t c
        self.run(self.to_diffusivities, t)
        for c in range(self.components):
            if self.diffusivities[c] != NULL:
                if extremes(&self.plane, self.diffusivities[c], self.lowest_diffusivity + c, self.highest_diffusivity + c) >= 0:
                    self.lowest_diffusivity[c] = self.highest_diffusivity[c] = 0.0
        return 0

    cdef int evaluate(self, double t, const double *state, double *out) except -1:
        self.load(state)
        self.remainder(t, NULL, &self.modes[0, 0])
        return self.unload(out)
