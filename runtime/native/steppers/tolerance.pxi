# What counts as a small error, and as a negative density. runtime/stepping/tolerance.py chooses the numbers.

cdef double ROUND_OFF = 2.0**-52
cdef double TINY = 1e-290  # Far enough above underflow to be multiplied by a tolerance.

cdef enum Verdict:
    SOUND, NOT_FINITE, NEGATIVE


cdef class Tolerance:
    cdef Workspace space
    cdef Arena arena
    cdef double rtol
    cdef int culprit
    # Per component. Fixed for the run:
    cdef double *is_density
    cdef double *uses_peak  # Whether its scale is its peak so far, or its present size.
    cdef double *least_share  # Its scale is at least this share of the largest peak of any component.
    cdef double *fixed_atol
    cdef double *relative_atol  # As a share of its scale.
    # Of the state that was last accepted:
    cdef double *size
    cdef double *peak
    # Of the state that was last inspected:
    cdef double *lowest
    cdef double *new_size
    cdef double *scale
    cdef double *atol
    cdef double *cutoff  # Zero, unless the density has a trace.
    cdef Judge judge  # With the tolerances of the state that was last accepted.

    def __init__(self, Workspace space, double rtol, rules):
        cdef Py_ssize_t n = space.shape.components
        if np.shape(rules) != (5, n):
            raise ValueError("the rules do not fit the state")
        self.space, self.rtol, self.arena = space, rtol, Arena()
        cdef double *given = self.arena.copy(rules)
        cdef double *own = self.arena.take(8 * n)
        self.is_density, self.uses_peak, self.least_share = given, given + n, given + 2 * n
        self.fixed_atol, self.relative_atol = given + 3 * n, given + 4 * n
        self.size, self.peak, self.lowest = own, own + n, own + 2 * n
        self.new_size, self.scale, self.atol, self.cutoff = own + 3 * n, own + 4 * n, own + 5 * n, own + 6 * n
        self.judge = Judge(own + 7 * n, rtol)

    cdef Verdict inspect(self, const double *state, const double *ranges) noexcept:
        cdef Py_ssize_t c
        if ranges == NULL:
            self.culprit = extremes(&self.space.shape, state, self.lowest, self.new_size)
        else:
            self.culprit = read_ranges(ranges, self.space.shape.components, self.lowest, self.new_size)
        if self.culprit >= 0:
            return NOT_FINITE
        self.set_scales(self.new_size)
        for c in range(self.space.shape.components):
            if self.is_density[c] and self.lowest[c] < -fmax(ROUND_OFF * self.scale[c], TINY):
                self.culprit = c
                return NEGATIVE
        return SOUND

    cdef void set_scales(self, const double *size) noexcept:
        cdef Py_ssize_t c
        cdef double largest = self.largest(size)
        for c in range(self.space.shape.components):
            self.scale[c] = fmax(size[c], self.peak[c] if self.uses_peak[c] else self.size[c])
            self.scale[c] = fmax(self.scale[c], self.least_share[c] * largest)
            self.atol[c] = fmax(self.fixed_atol[c] + self.relative_atol[c] * self.scale[c], TINY)

    cdef double largest(self, const double *size) noexcept:
        cdef Py_ssize_t c
        cdef double largest = 0.0
        for c in range(self.space.shape.components):
            largest = fmax(largest, fmax(size[c], self.peak[c]))
        return largest if largest > 0.0 else 1.0

    cdef int update_traces(self, Rate kernel) except -1:
        """Give the kernel the level below which each steep power of a density is replaced by its chord."""
        if kernel.traces:
            self.set_scales(self.size)
            kernel.set_traces(self.scale, 0.1 * self.rtol)
            # A chord only wears a population down where the power would end it, and no remnant may grow back.
            for component, _ in kernel.traces:
                self.cutoff[<int>component] = 1e-50 * self.scale[<int>component]
        return 0

    cdef double norm(self, const double *error, const double *before, const double *after) noexcept:
        return error_norm(&self.space.shape, error, before, after, self.atol, self.rtol, &self.culprit)

    cdef const Judge *judge_ahead(self) noexcept:
        """For a stepper that measures its error before the size of its result is known."""
        self.set_scales(self.size)
        memcpy(<double *>self.judge.atol, self.atol, self.space.shape.components * sizeof(double))
        return &self.judge

    cdef double judged_norm(self, const double *ranges) noexcept:
        """The `norm` that such a stepper found. It is NaN if it may be too large only because a scale has leapt."""
        cdef Py_ssize_t c, n = self.space.shape.components
        cdef double worst = 0.0, error
        for c in range(n):
            error = ranges[2 * n + c]
            if error > 0.1 and self.atol[c] > 2 * self.judge.atol[c]:
                return NAN
            if error > worst:
                worst, self.culprit = error, c
        return worst

    cdef bint accept(self, double *state) noexcept:
        """Take the inspected state, and return whether it is left as it was.

        What is left below zero is too small to change a sum of the field.
        """
        cdef bint is_untouched = True
        cdef Py_ssize_t c, i, cells = self.space.shape.cells
        for c in range(self.space.shape.components):
            self.size[c] = self.new_size[c]
            self.peak[c] = fmax(self.peak[c], self.size[c])
            if self.is_density[c] and self.lowest[c] < self.cutoff[c]:
                for i in range(c * cells, (c + 1) * cells):
                    state[i] = state[i] if state[i] > self.cutoff[c] else 0.0
                is_untouched = False
        return is_untouched
