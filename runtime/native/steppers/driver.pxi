# One driver for every stepper. It carries a state to a list of times, and pauses often enough to be interrupted.

METHODS = ("euler", "rk4", "rk", "rkc", "imex", "rosenbrock", "exponential")
cdef enum:
    EULER, RK4, RK, RKC, IMEX, ROSENBROCK, EXPONENTIAL, METHOD_COUNT

FAULTS = (None, "not finite", "negative", "stalled", "unstable", "unsolved", "guarded")
cdef enum:
    NO_FAULT, FAULT_NOT_FINITE, FAULT_NEGATIVE, FAULT_STALLED, FAULT_UNSTABLE, FAULT_UNSOLVED, FAULT_GUARDED

cdef double WORK_PER_CALL = 3e7  # In numbers updated: a few hundredths of a second.

# With the state and its peaks, this is all that a run must keep to go on exactly as if it had never stopped.
# Checkpoints store it as an array, so new members go at the end, and start from zero.
cdef struct Memory:
    double t, method, steps, rejected, work
    double radius, radius_due, radius_interval  # The interval is in steps, and so is when it is next due.
    double h, last_error, failures_in_a_row, forced, negatives, negative_since  # For adaptive steps.
    double anchor, taken, careful, done, halvings, splits, worst_error  # For fixed steps.
    double steps_by[8]
    double trial_due[8]
    double trials_lost[8]
    double step_work[8]


cdef class Driver:
    """`provide(name)` makes the stepper of a method, when it is first needed.

    A `guard` is shown each state in which a density is rare, and may end the run. See runtime/stepping/empty_ground.py.
    `switches` keeps the modes of a rate that jumps with the state. See switches.pxi.
    """

    cdef Memory memory
    cdef Rate rate
    cdef Workspace space
    cdef Tolerance tolerance
    cdef Stiffness stiffness
    cdef Stepper stepper
    cdef Arena arena
    cdef object provide
    cdef double *now
    cdef double *trial
    cdef double *error
    cdef readonly int culprit
    cdef readonly Py_ssize_t reached  # How many times the last `advance` reached, even if it was interrupted.
    cdef int fault_code
    cdef Switches switches
    cdef readonly object guard
    cdef const double[::1] rare_below  # For each component, as a share of its size. The guard updates these.

    cdef int start(self, Rate rate, Workspace space, Tolerance tolerance, provide, method) except -1:
        self.rate, self.space, self.tolerance, self.provide, self.arena = rate, space, tolerance, provide, Arena()
        self.stiffness = Stiffness(rate, space, tolerance)
        self.now, self.trial = self.arena.take(space.length), self.arena.take(space.length)
        self.error = self.arena.take(space.length)
        self.use(METHODS.index(method))
        return 0

    def set_guard(self, guard):
        if len(guard.rare_below) != self.space.shape.components:
            raise ValueError("the guard does not fit the state")
        self.guard, self.rare_below = guard, guard.rare_below

    def set_switches(self, Switches switches):
        self.switches = switches

    cdef int guarded_step(self, double target, bint singly) except -1:
        cdef Tolerance tolerance = self.tolerance
        cdef double before = self.memory.t
        cdef Py_ssize_t c, n = self.space.shape.components
        self.step(target, singly)
        if self.switches is not None:
            self.switches.undo()
        if self.guard is None or self.memory.t == before:
            return 0
        for c in range(n):
            if tolerance.lowest[c] < self.rare_below[c] * tolerance.size[c]:
                state = np.asarray(<double[:n, :self.space.shape.cells]>self.now)
                culprit = self.guard.review(self.memory.t, self.memory.t - before, state, self.exported(tolerance.peak, n))
                return 0 if culprit is None else self.fail(FAULT_GUARDED, culprit)
        return 0

    cdef int use(self, int method) except -1:
        self.stepper = self.provide(METHODS[method])
        self.memory.method = method
        return 0

    cdef int step(self, double target, bint singly) except -1:
        """One attempt towards the target. `memory` changes only after the last point where Ctrl-C is answered."""
        raise NotImplementedError

    cdef void accept(self, double t, int steps) noexcept:
        cdef bint is_as_inspected = self.tolerance.accept(self.trial)
        if self.switches is not None:
            self.switches.accept(t - self.memory.t, is_as_inspected)
        self.now, self.trial = self.trial, self.now
        self.memory.t = t
        self.memory.steps += steps
        self.memory.steps_by[<int>self.memory.method] += steps

    cdef int fail(self, int fault, int culprit) noexcept:
        self.fault_code, self.culprit = fault, max(culprit, 0)
        return 0

    cdef int measure_radius(self, double recheck_above, double shortest, double longest, double harmless=0.0) except -1:
        """The more the radius has changed, the sooner it is measured again."""
        cdef Memory *m = &self.memory
        cdef double radius = self.stiffness.radius(m.t, self.now, self.trial, harmless, recheck_above)
        if self.switches is not None and self.switches.stop_sliding():  # Any cell may, before the next measurement.
            radius = fmax(radius, self.stiffness.radius(m.t, self.now, self.trial, harmless, recheck_above))
            self.switches.undo()
        cdef bint settled = fabs(radius - m.radius) <= 0.1 * radius
        m.radius_interval = fmin(longest, fmax(shortest, m.radius_interval * (2.0 if settled else 0.5)))
        m.radius, m.radius_due = radius, m.steps + m.radius_interval
        m.work += self.stiffness.work
        return 0

    def advance(self, const double[::1] times, double[:, ::1] states, bint singly=False):
        """Go towards the times in turn, and copy the state at each into a row of `states`.

        Returns after a short while, at a fault, or with `singly` after one step.
        """
        cdef double budget = self.memory.work + WORK_PER_CALL / (self.space.length + 20), steps = self.memory.steps
        if states.shape[0] < times.shape[0] or states.shape[1] != self.space.length:
            raise ValueError("the states do not fit")
        self.reached = self.fault_code = 0
        while self.reached < times.shape[0]:
            if self.memory.t >= times[self.reached] and self.fault_code != FAULT_GUARDED:
                copy_state(&self.space.shape, &states[self.reached, 0], self.now)
                self.reached += 1
            elif self.fault_code or self.memory.work > budget and not singly:
                break
            elif singly and self.memory.steps > steps and not self.memory.done:
                break
            else:
                self.tolerance.update_traces(self.rate)
                self.guarded_step(times[self.reached], singly)

    @property
    def fault(self):
        return FAULTS[self.fault_code]

    @property
    def t(self):
        return self.memory.t

    @property
    def state(self):
        return self.exported(self.now, self.space.length)

    @property
    def peaks(self):
        return self.exported(self.tolerance.peak, self.space.shape.components)

    @property
    def has_finite_rate(self):
        """The rate's size is left in the tolerance's `new_size`."""
        self.rate.set_traces(NULL, 0.0)
        self.rate.evaluate(self.memory.t, self.now, self.trial)
        return extremes(&self.space.shape, self.trial, self.tolerance.lowest, self.tolerance.new_size) < 0

    @property
    def rejected_state(self):
        return self.exported(self.trial, self.space.length)

    @property
    def report(self):
        """The memory as a dictionary, with lists by the methods' numbers."""
        return self.memory

    @property
    def chooses_method(self):
        return False

    @property
    def switching_steps(self):
        """How many steps have ended with a change in some switch."""
        return 0 if self.switches is None else int(self.switches.aim.changes)

    @property
    def sliding_constraints(self):
        """How many degrees of freedom the state has lost by sliding along thresholds."""
        return 0 if self.switches is None else self.switches.constraints()

    @property
    def absolute_tolerances(self):
        self.tolerance.set_scales(self.tolerance.size)
        return self.exported(self.tolerance.atol, self.space.shape.components)

    def set_state(self, const double[::1] state, bint forget_peaks=False):
        """Replace the state. `forget_peaks` is for a state that was rescaled, whose switches keep their modes."""
        self.load(state, forget_peaks)
        if self.switches is not None and not forget_peaks:
            self.switches.classify(self.memory.t, self.now)

    cdef int load(self, const double[::1] state, bint forget_peaks) except -1:
        if state.shape[0] != self.space.length:
            raise ValueError("the state does not fit the kernel")
        if forget_peaks:
            memset(self.tolerance.peak, 0, self.space.shape.components * sizeof(double))
        memcpy(self.now, &state[0], self.space.length * sizeof(double))
        self.tolerance.inspect(self.now, NULL)
        self.tolerance.accept(self.now)
        if self.switches is not None:
            self.switches.has_start = False
        return 0

    def snapshot(self):
        return {
            "state": self.state,
            "peaks": self.peaks,
            "memory": self.exported(<double *>&self.memory, sizeof(Memory) // sizeof(double)),
            **({} if self.guard is None else self.guard.snapshot()),
            **({} if self.switches is None else {"switches": self.switches.snapshot()}),
        }

    def restore(self, snapshot):
        cdef const double[::1] memory = snapshot["memory"], peaks = snapshot["peaks"]
        cdef int method = <int>self.memory.method
        if memory.nbytes > sizeof(Memory) or peaks.shape[0] != self.space.shape.components:
            raise ValueError("the snapshot does not fit")
        memset(&self.memory, 0, sizeof(Memory))
        memcpy(&self.memory, &memory[0], memory.nbytes)
        memcpy(self.tolerance.peak, &peaks[0], peaks.nbytes)
        if self.switches is not None and "switches" in snapshot:
            self.load(snapshot["state"], False)
            self.switches.restore(snapshot["switches"])
        else:
            self.set_state(snapshot["state"])
        if self.guard is not None:
            self.guard.restore(snapshot)
        if self.memory.method != method:
            self.use(<int>self.memory.method)

    cdef exported(self, const double *values, Py_ssize_t count):
        result = np.empty(count)
        cdef double[::1] view = result
        memcpy(&view[0], values, count * sizeof(double))
        return result
