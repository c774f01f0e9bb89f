# Steps of a given length. They are counted from the last time asked for, so that rounding does not pile up.

cdef enum:
    MOST_HALVINGS = 30
    MOST_HALVINGS_FOR_A_SWITCH = 20  # What is left of the error goes as the square of the part.
    MOST_PARTS_PER_STEP = 10  # On average. Beyond this, switches come too often for the order to be kept.

cdef double FAR_FROM_UNSTABLE = 0.1  # Of the limit on the spectral radius. Below this a rough estimate will do.


cdef class FixedDriver(Driver):
    """An explicit method that turns unstable gives way to `fallback`, or without one is a fault."""

    cdef double dt
    cdef object fallback
    cdef public bint lands_exactly  # For a rate that jumps in time: no stage may pass a target, even by rounding.

    def __init__(self, Rate rate, Workspace space, Tolerance tolerance, provide, method, double dt, fallback):
        self.dt, self.fallback = dt, fallback
        self.start(rate, space, tolerance, provide, method)

    cdef int step(self, double target, bint singly) except -1:
        cdef Memory *m = &self.memory
        cdef double slack = 1e-9 + 4 * ROUND_OFF * target / self.dt, exact = (target - m.anchor) / self.dt
        cdef double whole = fmax(floor(exact - slack), 0.0) if self.lands_exactly else floor(exact + slack)
        cdef double begin = m.anchor + m.taken * self.dt
        cdef double length = self.dt if m.taken < whole else target - begin, part = ldexp(1.0, -<int>m.halvings)
        cdef bint is_single = singly or m.careful or m.taken >= whole or self.switches is not None
        cdef int steps = 1 if is_single else <int>fmin(self.stepper.batch, whole - m.taken)
        cdef bint implicit = self.stepper.reach == INFINITY
        if not implicit and m.steps >= m.radius_due:
            return self.check_stability(length)
        if not self.stepper.attempt(m.t, part * length, steps, m.radius, self.now, self.trial, self.error if implicit else NULL):
            return self.retry_shorter(FAULT_UNSOLVED, steps, length)
        m.work += self.stepper.work
        cdef Verdict verdict = self.tolerance.inspect(self.trial, self.stepper.ranges)
        if self.switches is not None and verdict != NOT_FINITE:
            if not self.cross_thresholds(part * length):
                m.halvings += 1
                return 0
            if self.switches.has_moved:
                verdict = self.tolerance.inspect(self.trial, NULL)
        if verdict != SOUND:
            return self.retry_shorter(FAULT_NEGATIVE if verdict == NEGATIVE else FAULT_NOT_FINITE, steps, length)
        if implicit:
            m.worst_error = fmax(m.worst_error, self.error_share())
        m.done += part
        if m.done < 1.0:
            m.halvings -= fmod(m.done, 2 * part) == 0.0
            self.accept(begin + m.done * length, 1)
            return 0
        m.taken, m.done, m.halvings, m.careful = m.taken + steps, 0.0, 0.0, fmax(0.0, m.careful - 1)
        if m.taken < exact - slack:
            self.accept(m.anchor + m.taken * self.dt, steps)
            return 0
        m.anchor, m.taken = target, 0.0
        self.accept(target, steps)
        return 0

    cdef int cross_thresholds(self, double h) except -1:
        """Let the switches change. Returns 0 if the step must be halved, which in an ODE keeps the method's order."""
        cdef Memory *m = &self.memory
        cdef Switches switches = self.switches
        switches.read_ends(m.t, h, self.now, self.trial)
        cdef bint may_halve = m.halvings < MOST_HALVINGS_FOR_A_SWITCH
        if may_halve and switches.excursion(m.t, h, self.now, self.trial, self.stepper.reach > EXPLICIT_REACH) < 1.0:
            return 0
        cdef bint is_settled = switches.cross(m.t, h, self.dt, self.now, self.trial)
        cdef bint chatters = m.steps > MOST_PARTS_PER_STEP * (m.t / self.dt + 100)
        cdef bint keeps_order = switches.cells == 1 and m.method != EULER and not chatters
        cdef bint is_close = switches.error <= 1.0 or not (keeps_order or switches.overshoots)
        m.work += switches.work
        return is_settled and is_close or not may_halve

    cdef double error_share(self) noexcept:
        """The step's estimated error, as a share of the field's peak."""
        cdef Tolerance tolerance = self.tolerance
        cdef Py_ssize_t c
        cdef double largest = tolerance.largest(tolerance.new_size)
        for c in range(self.space.shape.components):
            tolerance.atol[c] = fmax(fmax(tolerance.peak[c], tolerance.new_size[c]), 1e-3 * largest)
        return tolerance.norm(self.error, self.now, self.now)

    cdef int check_stability(self, double h) except -1:
        cdef Memory *m = &self.memory
        cdef bint adapts = m.method == RKC
        cdef double limit = self.stepper.reach / h
        if adapts:
            self.measure_radius(limit, 5, 25)
        else:
            self.measure_radius(limit, 128, 2048, FAR_FROM_UNSTABLE * limit)
            if m.radius < FAR_FROM_UNSTABLE * limit:
                m.radius_due = fmax(m.radius_due, m.steps + 1024)
        if h * m.radius <= 1.001 * self.stepper.reach:
            return 0
        if self.fallback is None:
            m.radius_due = m.steps
            return self.fail(FAULT_UNSTABLE, self.stiffness.culprit)
        return self.use(METHODS.index(self.fallback))

    def start_safely(self):
        """Set `fault` if the very first step would be unstable."""
        if self.stepper.reach < INFINITY:
            self.check_stability(self.dt)

    def verify(self):
        """Check that the step is still stable, without changing the course of the run."""
        cdef double radius, limit = 1.001 * self.stepper.reach / self.dt
        if limit < INFINITY and self.fallback is None and self.memory.method != RKC:
            radius = self.stiffness.radius(self.memory.t, self.now, self.trial, FAR_FROM_UNSTABLE * limit, limit)
            if radius > limit:
                self.memory.radius = radius
                self.fail(FAULT_UNSTABLE, self.stiffness.culprit)

    cdef int retry_shorter(self, int fault, int steps, double length) except -1:
        """Go over the steps again one by one, and then cut the bad one in halves, so that nothing is clipped."""
        cdef Memory *m = &self.memory
        if steps > 1:
            m.careful = steps
        elif m.halvings >= MOST_HALVINGS:
            self.fail(fault, self.tolerance.culprit)
        else:
            m.splits += m.halvings == 0 and m.done == 0
            m.halvings, m.careful, m.rejected = m.halvings + 1, fmax(m.careful, 1), m.rejected + 1
            if self.stepper.reach < INFINITY and m.done == 0 and m.halvings == 1:
                m.radius_due = m.steps
        return 0
