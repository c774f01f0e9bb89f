# The spectral radius of the Jacobian, by power iteration on differences of the rate.
# RKC estimates it in the same way (Sommeijer, Shampine and Verwer 1997).

cdef class Stiffness:
    cdef Rate rate
    cdef Workspace space
    cdef Tolerance tolerance
    cdef Arena arena
    cdef double *unit
    cdef double *lowest
    cdef double *size
    cdef int culprit  # The component that the fastest mode moves most.
    cdef double work, harmless
    cdef double *response

    def __init__(self, Rate rate, Workspace space, Tolerance tolerance):
        cdef Py_ssize_t n = space.shape.components
        self.rate, self.space, self.tolerance, self.arena = rate, space, tolerance, Arena()
        self.unit = self.arena.take(3 * n)
        self.lowest, self.size = self.unit + n, self.unit + 2 * n

    cdef double radius(self, double t, const double *state, double *spare, double harmless, double recheck_above) except -1:
        """A jump in the rate looks stiffer the finer the probe, so a high answer is checked with a coarse one.

        `spare` is a state's worth of scratch memory. A first estimate below `harmless` is not refined.
        """
        cdef Py_ssize_t c
        cdef double radius, largest = self.tolerance.largest(self.tolerance.size)
        for c in range(self.space.shape.components):
            self.unit[c] = fmax(self.tolerance.size[c], 1e-6 * largest)
        self.tolerance.update_traces(self.rate)
        self.rate.evaluate(t, state, self.space.vector(0))
        self.work = 2.0
        self.response, self.harmless = spare, harmless
        radius = self.iterate(t, state, 1e-7, 0.03)
        if radius > recheck_above:
            radius = fmin(self.iterate(t, state, 1e-7, 0.001), 1.01 * self.iterate(t, state, 1e-3, 0.001))
        return radius

    cdef double iterate(self, double t, const double *state, double probe, double agreement) except -1:
        cdef double *at_state = self.space.vector(0)
        cdef double *moved = self.space.vector(1)
        cdef double *response = self.response
        cdef double growth = 0.0, previous, late_logarithms = 0.0
        cdef Py_ssize_t n, c
        add_checkerboard(&self.space.shape, self.rate.size, moved, state, probe, self.unit)
        for n in range(24):
            self.work += 4.0
            if not self.rate.drop(&self.space.shape, t, moved, at_state, response, self.lowest, self.size):
                return growth
            previous, growth = growth, 0.0
            for c in range(self.space.shape.components):
                if self.size[c] / (probe * self.unit[c]) > growth:
                    growth, self.culprit = self.size[c] / (probe * self.unit[c]), c
            if fabs(growth - previous) <= agreement * growth or growth == 0.0 or n == 0 and growth < self.harmless:
                return growth
            late_logarithms += log(growth) if n >= 12 else 0.0
            combine_two(&self.space.shape, moved, 1.0, state, -1.0 / growth, response)
        return exp(late_logarithms / 12)  # A complex pair never settles.
