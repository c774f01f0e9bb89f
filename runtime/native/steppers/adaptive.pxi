# Steps chosen by error control and, given candidates, methods chosen by their work per unit of time.
#
# A step is accepted if its estimated error is within the tolerance. After a rejection it shrinks as the error to the
# power -1/order (Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, II.4). The choice of method
# is our own: now and then a candidate makes a real step, of the length at which it would be cheaper.

cdef double EXPLICIT_REACH = 3.3  # Of the Dormand-Prince pair, along the negative real axis.
cdef double LONG_RUN = 5000  # Steps, after which compiling the Jacobian costs little beside the run.
cdef double SAFETY = 0.9  # Steps aim this far short of their limit, so that few are rejected.
cdef double ADVANTAGE = 1.3  # How much cheaper a candidate must be.
cdef double PATIENCE = 12.0  # A candidate is tried once this many times its step's work has been spent.
cdef double PASSED_THRESHOLD = -8.0  # In place of an error: the step is good, but must end sooner, for a switch.


cdef class AdaptiveDriver(Driver):
    """`candidates` maps the methods that may take over to a guess of their work per step. The first is explicit."""

    cdef list candidates

    def __init__(self, Rate rate, Workspace space, Tolerance tolerance, provide, method, dict candidates):
        cdef int candidate
        self.start(rate, space, tolerance, provide, method)
        self.candidates = [METHODS.index(name) for name in candidates]
        for candidate, work in zip(self.candidates, candidates.values()):
            self.memory.step_work[candidate], self.memory.trial_due[candidate] = work, PATIENCE * work
        self.memory.radius_due = 10 if candidates else 0

    @property
    def chooses_method(self):
        return bool(self.candidates)

    cdef int step(self, double target, bint singly) except -1:
        cdef Memory *m = &self.memory
        cdef int candidate
        cdef double h, left = target - m.t
        if m.h == 0.0:
            m.h = self.first_step(left)
        if (m.method == RKC or self.candidates) and m.steps >= m.radius_due:
            return self.measure_radius(4 * m.radius, 10, 160 * max(self.stepper.inner_steps, 1))
        h = self.stable(self.stepper, m.h)
        if self.switches is not None:
            target = fmin(target, self.switches.target(m.t, h, self.now))
            left = target - m.t
        for candidate in self.candidates:
            if candidate != m.method and m.work >= m.trial_due[candidate] and not m.failures_in_a_row:
                return self.try_method(candidate, fmin(h, left), target)
        h = fmax(h, self.shortest_step())
        h = left if left <= 1.02 * h else 0.5 * left if left < 2 * h else h
        return self.accept_or_reject(self.attempt(self.stepper, h), h, target)

    cdef inline double shortest_step(self) noexcept:
        return fmax(8 * ROUND_OFF * self.memory.t, 1e-200)

    cdef inline double stable(self, Stepper stepper, double h) noexcept:
        """At the very edge of stability errors linger, and would spoil a candidate's trial."""
        return fmin(h, SAFETY * stepper.reach / self.memory.radius) if self.memory.radius > 0.0 else h

    cdef double first_step(self, double left) except -1:
        """A step that changes no component by more than a hundredth of its size."""
        cdef Tolerance tolerance = self.tolerance
        cdef double h = 0.01 * left, least = 1e-6 * tolerance.largest(tolerance.size)
        cdef Py_ssize_t c
        self.rate.evaluate(self.memory.t, self.now, self.trial)
        if extremes(&self.space.shape, self.trial, tolerance.lowest, tolerance.new_size) < 0:
            for c in range(self.space.shape.components):
                h = fmin(h, 0.01 * fmax(tolerance.size[c], least) / fmax(tolerance.new_size[c], TINY))
        return h

    cdef double attempt(self, Stepper stepper, double h, bint judges=True) except? -9:
        """The error, where 1 is the tolerance; or minus the fault."""
        judges = judges and stepper.can_judge and self.switches is None
        stepper.judge = self.tolerance.judge_ahead() if judges else <Judge *>NULL
        cdef int solved = stepper.attempt(self.memory.t, h, 1, self.memory.radius, self.now, self.trial, self.error)
        cdef Verdict verdict = self.tolerance.inspect(self.trial, stepper.ranges) if solved else SOUND
        cdef int culprit = self.tolerance.culprit
        cdef double error
        self.memory.work += stepper.work
        if not solved or verdict == NOT_FINITE:
            return -(FAULT_NOT_FINITE if solved else FAULT_UNSOLVED)
        if judges:
            error = stepper.strictness * self.tolerance.judged_norm(stepper.ranges)
            if isnan(error):
                return self.attempt(stepper, h, False)
        else:
            error = stepper.strictness * self.tolerance.norm(self.error, self.now, self.trial)
        if verdict == NEGATIVE and h <= 2 * self.shortest_step() and self.euler_step(h):
            verdict = SOUND
        if self.switches is not None and (error <= 1.0 or h <= 2 * self.shortest_step()):
            if not self.cross_thresholds(stepper, h):
                return PASSED_THRESHOLD
            if self.switches.has_moved:
                verdict = self.tolerance.inspect(self.trial, NULL)
                culprit = self.tolerance.culprit
                if verdict == NOT_FINITE:
                    return -FAULT_NOT_FINITE
        if verdict == NEGATIVE and (error <= 1.0 or h <= 2 * self.shortest_step()):
            self.tolerance.culprit = culprit
            return -FAULT_NEGATIVE
        return error

    cdef int euler_step(self, double h) except -1:
        """Make the trial by Euler's method, and return whether it is sound.

        Across a jump, a method with a negative weight can turn a source that comes on into a loss.
        """
        cdef int culprit = self.tolerance.culprit  # That of the error.
        self.rate.evaluate(self.memory.t, self.now, self.error)
        combine_two(&self.space.shape, self.trial, 1.0, self.now, h, self.error)
        cdef Verdict verdict = self.tolerance.inspect(self.trial, NULL)
        self.tolerance.culprit = culprit
        return verdict == SOUND

    cdef int cross_thresholds(self, Stepper stepper, double h) except -1:
        """Let the switches change. Returns 0 if the step must be taken again, to the time at which they now aim."""
        cdef Switches switches = self.switches
        cdef double t = self.memory.t
        switches.read_ends(t, h, self.now, self.trial)
        cdef double share = switches.excursion(t, h, self.now, self.trial, stepper.reach > EXPLICIT_REACH)
        if share < 1.0:
            switches.aim.landing = t + fmin(share, 0.9) * h
            self.memory.h = fmin(self.memory.h, h)
            return 0
        cdef bint is_settled = switches.cross(t, h, fmax(h, self.stable(stepper, self.memory.h)), self.now, self.trial)
        self.memory.work += switches.work
        if is_settled and switches.error <= 1.0:
            return 1
        switches.aim_again(t, h)
        return 0

    cdef int accept_or_reject(self, double error, double h, double target) except -1:
        """Take the step, or shorten it, or go back to the explicit method, or give up."""
        cdef Memory *m = &self.memory
        cdef bint shortest = h <= 2 * self.shortest_step()
        if error == PASSED_THRESHOLD:
            m.rejected += 1
            return 0
        # No step is short enough to cross a jump in the rate within a relative tolerance, so a few are let through.
        if 0.0 <= error <= 1.0 or (error > 1.0 and shortest and m.forced < 50):
            m.forced = m.forced + 1 if shortest else 0 if h > 1e3 * self.shortest_step() else m.forced
            self.accept_and_resize(error, h, target)
            return 0
        if m.method != RK and self.candidates and (shortest or m.failures_in_a_row >= 8):
            self.postpone(<int>m.method)
            m.failures_in_a_row = 0
            return self.use(RK)
        if error == -FAULT_NEGATIVE:
            if m.t - m.negative_since > 1e-6 * m.t:
                m.negatives, m.negative_since = 0, m.t
            m.negatives += 1
        if shortest or m.negatives > 1000:
            return self.fail(<int>-error if error < 0.0 else FAULT_STALLED, self.tolerance.culprit)
        m.h = h * (0.4 if error < 0.0 else fmax(0.1, SAFETY * pow(error, -1.0 / self.stepper.error_order)))
        m.rejected, m.failures_in_a_row = m.rejected + 1, m.failures_in_a_row + 1
        if m.method == RKC and m.failures_in_a_row == 1 and not 0.0 < error < 2.0:
            m.radius_due = m.steps
        return 0

    cdef void accept_and_resize(self, double error, double h, double target) noexcept:
        """Accept the step, and choose the next by proportional-integral control (Gustafsson 1991)."""
        cdef Memory *m = &self.memory
        cdef double order = self.stepper.error_order, factor
        error = fmax(error, 1e-10)
        factor = SAFETY * pow(error, -0.85 / order) * pow(fmax(m.last_error, 1e-2), 0.2 / order)
        factor = fmin(fmax(factor, 0.2), 1.0 if m.failures_in_a_row else 6.0)
        if h < 0.9 * m.h and factor >= 1.0:  # Cut short by a frame or by stability, so it says little.
            m.h = fmax(m.h, h * factor)
        else:
            m.h, m.last_error = h * factor, fmin(error, 1.0)
        m.failures_in_a_row, m.step_work[<int>m.method] = 0, self.stepper.work
        self.accept(target if h == target - m.t else m.t + h, max(self.stepper.inner_steps, 1))

    cdef inline double work_of(self, int method, double h) noexcept:
        return chebyshev_work(h, self.memory.radius) if method == RKC else self.memory.step_work[method]

    cdef int try_method(self, int candidate, double h, double target) except -1:
        """Try the shortest step at which the candidate would be cheaper. If that step is good, it takes over."""
        cdef Memory *m = &self.memory
        cdef double pace = self.work_of(<int>m.method, h) / h / ADVANTAGE, longest = target - m.t, error
        cdef double trial = h / 1024
        cdef Stepper stepper
        if (candidate == RK or candidate == RK4) and m.radius > 0.0:
            longest = self.stable(self.provide(METHODS[candidate]), longest)
        while trial <= longest and self.work_of(candidate, trial) > pace * trial:
            trial *= 1.1
        # A run that is not stiff is spared compiling the Jacobian. But the radius can miss a stiffness that only the
        # tiniest values feel, so a long run tries anyway.
        cdef bint mild = m.method == RK and h * m.radius < (0.8 if candidate == RK4 else 0.3) * EXPLICIT_REACH
        if trial > longest or (mild and (candidate != ROSENBROCK or m.steps < LONG_RUN)):
            m.trial_due[candidate] = m.work + 2 * self.work_of(candidate, h) + 4 * self.work_of(<int>m.method, h)
            return 0
        if (candidate == IMEX or candidate == ROSENBROCK) and self.moves_too_fast(trial):
            self.postpone(candidate)
            return 0
        stepper = self.provide(METHODS[candidate])
        error = self.attempt(stepper, trial) if trial * m.radius <= stepper.reach else INFINITY
        m.step_work[candidate] = fmax(stepper.work, 0.5 * m.step_work[candidate])
        if not 0.0 <= error <= 0.7:
            self.postpone(candidate)
            return 0
        self.postpone(<int>m.method)
        self.stepper, m.method, m.h, m.trials_lost[candidate] = stepper, candidate, trial, 0
        self.accept_and_resize(error, trial, target)
        return 0

    cdef int moves_too_fast(self, double h) except -1:
        """Whether strides show a field changing by all its size within h, which spares a costly trial of that step."""
        cdef Tolerance tolerance = self.tolerance
        cdef double noise = 3 * tolerance.rtol * self.memory.radius  # Of the rate, from the fastest modes' errors.
        cdef Py_ssize_t c
        if not self.stepper.inner_steps or not self.has_finite_rate:
            return 0
        for c in range(self.space.shape.components):
            if tolerance.new_size[c] > (1 / h + noise) * tolerance.peak[c]:
                return 1
        return 0

    cdef void postpone(self, int method) noexcept:
        """Set the method's next trial. The wait doubles with each trial that it loses, up to 16 times."""
        cdef Memory *m = &self.memory
        cdef double work = fmax(m.step_work[method], m.step_work[<int>m.method] / 4)
        m.trial_due[method] = m.work + ldexp(PATIENCE * work, <int>fmin(m.trials_lost[method], 4))
        m.trials_lost[method] += 1
