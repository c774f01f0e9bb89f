# The spectral radius of the Jacobian, by power iteration on differences of the rate.
# RKC estimates it in the same way (Sommeijer, Shampine and Verwer 1997).

cdef class Stiffness:
    cdef BoundKernel rate
    cdef Workspace space
    cdef Tolerance tolerance
    cdef Arena arena
    cdef double *unit
    cdef double *lowest
    cdef double *size
    cdef int culprit  # The component that the fastest mode moves most.
    cdef double work

    def __init__(self, BoundKernel rate, Workspace space, Tolerance tolerance):
        cdef Py_ssize_t n = space.shape.components
        self.rate, self.space, self.tolerance, self.arena = rate, space, tolerance, Arena()
        self.unit = self.arena.take(3 * n)
        self.lowest, self.size = self.unit + n, self.unit + 2 * n

    cdef double radius(self, double t, const double *state, double recheck_above) except -1:
        """A jump in the rate looks stiffer the finer the probe, so a high answer is checked with a coarse one."""
        cdef Py_ssize_t c
        cdef double radius, largest = self.tolerance.largest(self.tolerance.size)
        for c in range(self.space.shape.components):
            self.unit[c] = fmax(self.tolerance.size[c], 1e-6 * largest)
        self.tolerance.update_traces(self.rate)
        self.rate.evaluate(t, state, self.space.vector(0))
        self.work = 2.0
        radius = self.iterate(t, state, 1e-7, 0.03)
        if radius > recheck_above:
            radius = fmin(self.iterate(t, state, 1e-7, 0.001), 1.01 * self.iterate(t, state, 1e-3, 0.001))
        return radius

    cdef double iterate(self, double t, const double *state, double probe, double agreement) except -1:
        cdef double *at_state = self.space.vector(0)
        cdef double *moved = self.space.vector(1)
        cdef double *response = self.space.vector(2)
        cdef double growth = 0.0, previous, late_logarithms = 0.0
        cdef Py_ssize_t n, c
        add_checkerboard(&self.space.shape, self.rate.op.size, moved, state, probe, self.unit)
        for n in range(24):
            self.work += 4.0
            if not self.respond(t, moved, at_state, response):
                return growth
            previous, growth = growth, 0.0
            for c in range(self.space.shape.components):
                if self.size[c] / (probe * self.unit[c]) > growth:
                    growth, self.culprit = self.size[c] / (probe * self.unit[c]), c
            if fabs(growth - previous) <= agreement * growth or growth == 0.0:
                return growth
            late_logarithms += log(growth) if n >= 12 else 0.0
            combine_two(&self.space.shape, moved, 1.0, state, -1.0 / growth, response)
        return exp(late_logarithms / 12)  # A complex pair never settles.

    cdef int respond(self, double t, const double *moved, const double *at_state, double *response) except -1:
        """How far the rate has dropped, and the size of that, in one pass. Returns whether it is finite."""
        cdef Program program
        program.inputs, program.stages, program.input[0], program.input[1] = 2, 0, moved, at_state
        cdef Stage *stage = add_stage(&program, 0, 1, -1.0, t)
        stage.destination, stage.surveyed = response, 1
        self.rate.run(&program)
        if self.rate.op.ndim:
            return read_ranges(self.rate.op.ranges, self.space.shape.components, self.lowest, self.size) < 0
        return extremes(&self.space.shape, response, self.lowest, self.size) < 0
