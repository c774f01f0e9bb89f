# Carry the members of an ensemble through a list of times, a laneful at once. A lane is refilled when its member ends.
#
# A member that explicit steps do not suit is dropped, for an ordinary run to carry or to explain.

cdef extern from "ensemble/lanes.h" nogil:
    enum:
        LANES, RATES

    ctypedef double Row[32]
    ctypedef void (*LaneConstants)(const void *, void *) noexcept nogil
    ctypedef void (*LaneRates)(const void *, const double *, const void *, void *) noexcept nogil

    ctypedef struct LaneRule:
        double is_density

    ctypedef struct Lanes:
        LaneRates rates
        int components, fields
        double rtol, longest_step
        const LaneRule *rules
        double nodes[7]
        double weights[7][7]
        double dense_weights[7]
        Row *constants
        Row *state
        Row *stage
        Row *trial
        Row *rate[7]
        Row *peak
        Row *bulge
        Row *unit
        Row time, target, step, next_step, last_error, rejections, accepted, is_stuck, stretch

    void attempt_steps(Lanes *)
    void find_bulges(Lanes *)
    unsigned long long commit_steps(Lanes *)


ENSEMBLE_LANES = LANES

cdef enum:
    IDLE = -1  # In place of a lane's member.
    STEPS_PER_REVIEW = 1024

cdef double STIFF_STEP = 2.0  # The step times the fastest rate. Accuracy alone seldom allows this much.
cdef double MOST_STIFF_STEPS = 5e4  # Still to come. An implicit method would be quicker than that many.
cdef double MOST_LANE_STEPS = 1e8  # An ordinary run can tell whether more are within reach.


cdef class Observer:
    """Sees the members as they go. This one keeps nothing."""

    cdef void see_start(self, const Lanes *lanes, int lane, Py_ssize_t member) noexcept:
        pass

    cdef int see_steps(self, Lanes *lanes, const Py_ssize_t *members) except -1:
        """Called after each attempt, before the lanes move."""
        return 0

    cdef void see_stop(self, Lanes *lanes, int lane, Py_ssize_t member, Py_ssize_t stop) noexcept:
        pass


cdef class Ensemble:
    """`kernel` is a module from codegen/emit/lanes.py, and `rules` has a row for each component of its state."""

    cdef Lanes *lanes
    cdef Arena arena
    cdef object kernel
    cdef LaneConstants prepare
    cdef Row *parameters
    cdef Py_ssize_t parameter_count
    # For each lane.
    cdef Py_ssize_t member[32]
    cdef Py_ssize_t stop[32]  # Which of the times it is at, or on its way to.
    cdef Py_ssize_t review_due[32]  # As a count of steps.
    cdef double reviewed_at[32]
    # For the call under way.
    cdef const double[::1] times
    cdef const double[:, ::1] values
    cdef double[:, ::1] states, peaks
    cdef unsigned char[::1] finished
    cdef Observer observer
    cdef Py_ssize_t admitted, steps
    cdef unsigned long long busy  # A bit for each lane that has a member.
    cdef bint has_new_members

    def __init__(self, kernel, tableau, dense_weights, rules, int fields, double rtol, double longest_step):
        cdef int i, j, n = len(rules)
        self.arena, self.kernel, self.parameter_count = Arena(), kernel, kernel.parameter_count
        cdef Lanes *lanes = <Lanes *>self.arena.take(sizeof(Lanes) // sizeof(double) + 1)
        self.lanes, self.parameters = lanes, self.rows(self.parameter_count)
        self.prepare, lanes.rates = <LaneConstants><size_t>kernel.prepare_address, <LaneRates><size_t>kernel.address
        lanes.components, lanes.fields, lanes.rtol, lanes.longest_step = n, fields, rtol, longest_step
        lanes.rules, lanes.constants = <LaneRule *>self.arena.copy(rules), self.rows(kernel.constant_count)
        lanes.state, lanes.stage, lanes.trial = self.rows(n), self.rows(n), self.rows(n)
        lanes.peak, lanes.bulge, lanes.unit = self.rows(n), self.rows(n), self.rows(n)
        for i in range(RATES):
            lanes.rate[i], lanes.dense_weights[i] = self.rows(n), dense_weights[i]
            lanes.nodes[i] = sum(tableau[i - 1]) if i else 0.0
            for j in range(i + 1):
                lanes.weights[i][j] = tableau[i][j]

    cdef Row *rows(self, Py_ssize_t count) except NULL:
        return <Row *>self.arena.take(LANES * count)

    def advance(self, times, values, states, peaks, Observer observer=None):
        """Carry members from the first of the times to the last, landing on each. Returns which of them finished.

        The other arrays have a row for each member: its parameters' values, and its state and the peaks of its
        components, which are updated in place. The peaks of a perturbation are the units in which it is measured.
        """
        shape = len(values), self.lanes.components
        if np.shape(values)[1] != self.parameter_count or states.shape != shape or peaks.shape != shape:
            raise ValueError("the members do not fit the kernel")
        finished = np.zeros(len(values), np.uint8)
        self.times, self.values, self.states, self.peaks, self.finished = times, values, states, peaks, finished
        self.observer = observer or Observer()
        self.run()
        return finished.view(bool)

    cdef int run(self) except -1:
        cdef Lanes *lanes = self.lanes
        cdef unsigned long long due
        cdef Py_ssize_t next_review = STEPS_PER_REVIEW
        cdef int lane
        self.admitted = self.steps = self.busy = 0
        for lane in range(LANES):
            self.refill(lane)
        while self.busy:
            if self.has_new_members:
                self.prepare(self.parameters, lanes.constants)
                self.has_new_members = False
            attempt_steps(lanes)
            self.observer.see_steps(lanes, self.member)
            due = commit_steps(lanes) & self.busy
            self.steps += 1
            if self.steps == next_review:
                next_review = self.review_lanes()
                due = (due | self.stuck_lanes()) & self.busy
                PyErr_CheckSignals()
            for lane in range(LANES if due else 0):
                if due >> lane & 1:
                    self.attend(lane)
        return 0

    cdef void refill(self, int lane) noexcept:
        """Give the lane the next member, if there is one. A first step of length zero will find its rate."""
        cdef Lanes *lanes = self.lanes
        cdef Py_ssize_t q, member = self.admitted
        lanes.time[lane] = lanes.target[lane] = self.times[0]
        if member == self.values.shape[0]:
            self.member[lane] = IDLE
            self.busy &= ~(1ULL << lane)
            return
        self.admitted += 1
        self.busy |= 1ULL << lane
        self.has_new_members = True
        self.member[lane], self.stop[lane] = member, 0
        self.review_due[lane], self.reviewed_at[lane] = self.steps + STEPS_PER_REVIEW, self.times[0]
        for q in range(self.parameter_count):
            self.parameters[q][lane] = self.values[member, q]
        for q in range(lanes.components):
            lanes.state[q][lane], lanes.peak[q][lane] = self.states[member, q], self.peaks[member, q]
            lanes.rate[0][q][lane] = 0.0
        for q in range(lanes.fields, lanes.components):
            lanes.unit[q - lanes.fields][lane] = self.peaks[member, q]
        lanes.next_step[lane] = lanes.last_error[lane] = lanes.rejections[lane] = lanes.stretch[lane] = 0.0
        self.observer.see_start(lanes, lane, member)

    cdef void attend(self, int lane) noexcept:
        """Drop a member that is stuck. Send one that has reached a time on to the next, or keep its result."""
        cdef Lanes *lanes = self.lanes
        cdef Py_ssize_t q, member = self.member[lane]
        if lanes.is_stuck[lane]:
            self.refill(lane)
            return
        self.observer.see_stop(lanes, lane, member, self.stop[lane])
        if self.stop[lane] == 0:
            lanes.next_step[lane] = self.first_step(lane)
        self.stop[lane] += 1
        if self.stop[lane] < self.times.shape[0]:
            lanes.target[lane] = self.times[self.stop[lane]]
            return
        for q in range(lanes.components):
            self.states[member, q], self.peaks[member, q] = lanes.state[q][lane], lanes.peak[q][lane]
        self.finished[member] = True
        self.refill(lane)

    cdef double first_step(self, int lane) noexcept:
        """A step that changes no component by more than a hundredth of its size."""
        cdef Lanes *lanes = self.lanes
        cdef double h = lanes.longest_step, largest = 0.0, size
        cdef int q
        for q in range(lanes.fields):
            largest = fmax(largest, lanes.peak[q][lane])
        for q in range(lanes.components):
            size = fmax(fabs(lanes.state[q][lane]), 1e-6 * (largest or 1.0))
            h = fmin(h, 0.01 * size / fmax(fabs(lanes.rate[0][q][lane]), TINY))
        return fmax(h, fmax(8 * ROUND_OFF * lanes.time[lane], 1e-200))

    cdef Py_ssize_t review_lanes(self) noexcept:
        """Mark as stuck each member whose review is due, and whose pace is too slow. Returns when the next is due.

        A member is reviewed by its own count of steps, so the verdict does not depend on when it came in.
        """
        cdef Lanes *lanes = self.lanes
        cdef Py_ssize_t soonest = self.steps + STEPS_PER_REVIEW
        cdef double end = self.times[self.times.shape[0] - 1], gained, most
        cdef int lane
        for lane in range(LANES):
            if self.member[lane] == IDLE:
                continue
            if self.review_due[lane] == self.steps:
                gained = lanes.time[lane] - self.reviewed_at[lane]
                most = MOST_STIFF_STEPS if self.stiffness(lane) > STIFF_STEP else MOST_LANE_STEPS
                if STEPS_PER_REVIEW * (end - lanes.time[lane]) > most * gained:
                    lanes.is_stuck[lane] = True
                self.review_due[lane], self.reviewed_at[lane] = self.steps + STEPS_PER_REVIEW, lanes.time[lane]
            soonest = min(soonest, self.review_due[lane])
        return soonest

    cdef unsigned long long stuck_lanes(self) noexcept:
        cdef unsigned long long stuck = 0
        cdef int lane
        for lane in range(LANES):
            stuck |= <unsigned long long>(self.lanes.is_stuck[lane] > 0.0) << lane
        return stuck

    cdef double stiffness(self, int lane) noexcept:
        """The last step times the fastest rate, from its last two stages, which are at one time.

        Hairer and Wanner, Solving Ordinary Differential Equations II, IV.2.
        """
        cdef Lanes *lanes = self.lanes
        cdef double size, moved = 0.0, response = 0.0
        cdef int q
        for q in range(lanes.components):
            size = fmax(fabs(lanes.trial[q][lane]), TINY)
            if not lanes.rules[q].is_density:
                size = fmax(size, lanes.peak[q][lane])
            moved = fmax(moved, fabs(lanes.trial[q][lane] - lanes.stage[q][lane]) / size)
            response = fmax(response, fabs(lanes.rate[RATES - 1][q][lane] - lanes.rate[RATES - 2][q][lane]) / size)
        return lanes.step[lane] * response / moved if moved > 0.0 else INFINITY
