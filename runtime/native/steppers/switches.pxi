# Change the modes of switches at the end of a step, and make up for the time since each was due.
#
# A step is taken with every switch held, so its rate is smooth. If a threshold was met a time `late` before its end,
# the state gains late*(new rate - old rate). What is left is of second order in that time, and is estimated, so that
# a driver can aim a shorter step at the threshold. Many cells of a grid can thus switch in one step. This is our own.
# A gap that the new rate would turn straight back slides along its threshold (Filippov's convention).

cdef enum:
    MOST_ROUNDS = 12  # In each, one switch of a cell may change. More in one step are a sign that it is too long.
    AIMED_STEPS = 3  # After a switch, so many steps are aimed at the next threshold.

cdef enum Cause:
    CROSSES  # The gap has moved through an edge.
    JUMPS  # It has landed beyond one, as when a threshold changes with the season.
    LEAVES  # A sliding switch would need a share outside [0, 1].

cdef struct Change:
    Py_ssize_t cell, k
    Cause cause
    int side
    double late, edge
    double weight  # Of the change in the rate, in making up for the lateness.
    bint follows  # Whether another change in its cell came before it in this step.

cdef struct Aim:  # What must be kept, beside the modes, to go on exactly as before.
    double landing  # The time at which to end the next step, after one that was rejected.
    double overshoot  # By how long a step may be expected to pass a threshold and still be accepted.
    double stride  # How long the last step was, if it was aimed at a threshold and met none.
    double steps_left, changes

# Shares of a field's size. The error of switching in a smaller value is measured against that share.
cdef double SMALLEST_AT_POINT = 1e-6
cdef double SMALLEST_ON_GRID = 0.1  # Each cell suffers this error once, and not in every step.
cdef double SOLVER_ROUNDING = 1e-13  # Of a field's size.
cdef double HARMLESS_CORRECTION = 1e-4  # As a share of the value.
cdef double STRICTNESS_AT_POINT = 100.0  # An ODE meets few thresholds, and can afford to land close to each.


cdef class Switches(Thresholds):
    cdef Aim aim
    cdef Change *changes
    cdef Py_ssize_t change_count
    cdef Change *latest  # For each cell, its last change in this step. The side is 0 if there was none.
    cdef double *due_until  # Until this time, a switch is known to be about to cross, and noise is no excuse.
    cdef double *kept  # The modes before the step, once it has changed some.
    cdef double *correction
    cdef double *remainder
    cdef double *atol
    cdef Py_ssize_t copies  # The state and its tangents.
    cdef double *leads  # For each copy and cell, how much earlier the perturbed state made the last change.
    cdef bint is_tentative  # Whether the modes have changed since the last step that was accepted.
    cdef bint has_start  # Whether `start` is the reading at the present state.
    # Of the last step:
    cdef bint has_moved  # Whether its result was corrected.
    cdef bint hides_pulse  # Whether a switch has gone on and off within the lateness.
    cdef bint overshoots  # Whether the rate is too stiff for a correction of that size.
    cdef double late, error, work  # The greatest lateness, the error that it caused, and the evaluations.

    def __init__(self, BoundKernel watch, Tolerance tolerance, modes, table, sloped):
        Thresholds.__init__(self, watch, tolerance, modes, table, sloped)
        cdef Py_ssize_t room = self.cells * sizeof(Change) // sizeof(double) + 1
        self.changes, self.latest = <Change *>self.arena.take(room), <Change *>self.arena.take(room)
        self.due_until = self.arena.take(self.count * self.cells)
        self.kept = self.arena.take(2 * self.count * self.cells)
        self.correction, self.remainder = self.arena.take(self.space.length), self.arena.take(self.space.length)
        self.atol = self.arena.take(self.space.shape.components)
        self.copies = self.space.shape.components // self.fields
        self.leads = self.arena.take(self.copies * self.cells)

    # What a driver calls.

    cdef int classify(self, double t, double *state) except -1:
        """Find the modes of a new state. A gap may read other switches' levels, so this is repeated until none moves."""
        cdef Py_ssize_t n, size = self.count * self.cells
        cdef double level
        cdef bint is_settled
        self.undo()
        memset(self.level, 0, 2 * size * sizeof(double))
        memset(self.due_until, 0, size * sizeof(double))
        for _ in range(self.count + 1):
            self.watch.evaluate(t, state, self.start.rate)
            is_settled = True
            for n in range(size):
                level = self.level_at(n // self.cells, self.start.gap[n])
                is_settled &= level == self.level[n]
                self.level[n] = level
            if is_settled:
                break
        self.has_start = False
        self.read_ends(t, 0.0, state, state)
        self.cross(t, 0.0, 0.0, state, state)
        self.forget_changes()
        self.has_start = False
        self.aim = Aim(0.0, 0.0, 0.0, 0.0, 0.0)
        return 0

    cdef double target(self, double t, double natural, const double *now) except? -1:
        """The latest time at which the next step should end. `natural` is the step that error control would take."""
        cdef double wait
        if self.aim.landing > t:
            return self.aim.landing
        if not self.aim.steps_left:
            return INFINITY
        self.read_start(t, now)
        wait = self.time_to_edge(now, natural) + self.aim.overshoot
        return t + max(wait, 0.5 * self.resolution(t)) if wait < natural else INFINITY

    cdef int read_start(self, double t, const double *now) except -1:
        if not self.has_start:
            self.tolerance.update_traces(self.watch)
            self.watch.evaluate(t, now, self.start.rate)
            self.has_start = True
        return 0

    cdef int read_ends(self, double t, double h, const double *now, double *trial) except -1:
        self.has_moved = self.keep_still(now, trial)
        self.read_start(t, now)
        self.watch.evaluate(t + h, trial, self.end.rate)
        self.work = 2.0
        return 0

    cdef int cross(self, double t, double h, double natural, const double *now, double *trial) except -1:
        """Change the modes that are due by the end of a step, and correct its result. Returns whether all settled."""
        self.late = self.error = 0.0
        self.hides_pulse = self.overshoots = False
        for _ in range(MOST_ROUNDS):
            self.find_changes(t, h, natural, trial)
            if not self.change_count:
                break
            self.change_modes(t + h, trial)
            self.correct(t + h, natural, now, trial)
            self.work += 5.0
        if not self.change_count and self.pin(trial):
            self.watch.evaluate(t + h, trial, self.end.rate)
        self.confine_tangents(trial)
        if self.late <= self.resolution(t + h):
            self.error = 0.0
            return 1
        return not self.change_count and not self.hides_pulse

    cdef void aim_again(self, double t, double h) noexcept:
        """After a step that passed a threshold by too long, aim at a time just beyond it."""
        self.aim.overshoot = 0.7 * self.late / max(self.error, 2.0)
        cdef double length = (h - self.late) + max(self.aim.overshoot, 0.5 * self.resolution(t + h))
        if self.late > 0.9 * h:  # What only long steps show is approached in ever longer ones, lest the run crawl.
            length = max(length, min(4 * self.aim.stride, 0.5 * h))
        self.aim.landing, self.aim.stride, self.aim.steps_left = t + length, 0.0, AIMED_STEPS

    cdef void accept(self, double h, bint is_read) noexcept:
        """Keep the modes. `is_read` says that the state which was accepted is the one that was last read."""
        cdef Py_ssize_t n
        self.aim.stride = h if self.aim.steps_left == AIMED_STEPS and not self.is_tentative else 0.0
        if self.is_tentative:
            self.aim.steps_left, self.aim.changes = AIMED_STEPS, self.aim.changes + 1
            for n in range(self.count * self.cells):
                if self.level[n] != self.kept[n] or self.slides[n] != self.kept[self.count * self.cells + n]:
                    self.due_until[n] = 0.0
            if self.error > 0.0:
                self.aim.overshoot = 0.7 * self.late / sqrt(self.error)
        else:
            self.aim.steps_left = max(self.aim.steps_left - 1, 0.0)
        self.forget_changes()
        self.start, self.end = self.end, self.start
        self.has_start = is_read and not self.watch.traces

    cdef Py_ssize_t constraints(self) noexcept:
        """On how many thresholds the state slides, in all its cells. Those that coincide count once."""
        cdef Py_ssize_t group, i, k, total = 0
        for group in range(self.groups):
            for i in range(self.cells):
                for k in range(self.count):
                    if self.switches[k].group == group and self.slides[k * self.cells + i]:
                        total += 1
                        break
        return total

    cdef bint stop_sliding(self) noexcept:
        """Until `undo`. Returns whether any switch was sliding."""
        cdef Py_ssize_t n
        cdef bint any_slid = False
        for n in range(self.count * self.cells):
            if self.slides[n]:
                self.keep_modes()
                self.slides[n], any_slid = 0.0, True
        return any_slid

    cdef void keep_modes(self) noexcept:
        if not self.is_tentative:
            memcpy(self.kept, self.level, 2 * self.count * self.cells * sizeof(double))
            self.is_tentative = True

    cdef void undo(self) noexcept:
        """Go back to the modes before a step that was not accepted."""
        if self.is_tentative:
            memcpy(self.level, self.kept, 2 * self.count * self.cells * sizeof(double))
            self.forget_changes()

    cdef snapshot(self):
        cdef Py_ssize_t size = self.count * self.cells
        self.undo()
        aim = <double[:sizeof(Aim) // sizeof(double)]><double *>&self.aim
        return np.concatenate([aim, <double[:2 * size]>self.level, <double[:size]>self.due_until])

    cdef int restore(self, const double[::1] saved) except -1:
        cdef Py_ssize_t size = self.count * self.cells, first = sizeof(Aim) // sizeof(double)
        if saved.shape[0] != first + 3 * size:
            raise ValueError("the snapshot does not fit")
        self.undo()
        memcpy(&self.aim, &saved[0], sizeof(Aim))
        memcpy(self.level, &saved[first], 2 * size * sizeof(double))
        memcpy(self.due_until, &saved[first + 2 * size], size * sizeof(double))
        self.has_start = False
        return 0

    # Which switches are due.

    cdef void forget_changes(self) noexcept:
        cdef Py_ssize_t i
        for i in range(self.cells if self.is_tentative else 0):
            self.latest[i].side = 0
        self.is_tentative = False

    cdef void find_changes(self, double t, double h, double natural, const double *trial) noexcept:
        """List the earliest change that is due in each cell."""
        cdef Py_ssize_t i, k, n
        cdef Change change, earliest
        cdef bint is_due
        self.change_count = 0
        for i in range(self.cells):
            earliest.late = -1.0
            for k in range(self.count):
                n = k * self.cells + i
                if self.slides[n]:
                    is_due = self.stops_sliding(k, i, h, trial, &change)
                elif self.edge(k, i, -1) < self.end.gap[n] < self.edge(k, i, 1) and self.due_until[n] <= t:
                    continue
                else:
                    is_due = self.passes_edge(k, i, t, h, natural, trial, &change)
                # Of two at one time, a switch that has only just changed waits for the other.
                if is_due and (change.late > earliest.late or change.late == earliest.late and self.is_latest(&earliest)):
                    earliest = change
            if earliest.late >= 0.0:
                self.changes[self.change_count] = earliest
                self.change_count += 1
        self.defer_leaving_zero(trial)

    cdef void defer_leaving_zero(self, const double *trial) noexcept:
        """An empty cell seems to be drained by a neighbour that has overshot zero, until that one is corrected."""
        cdef Py_ssize_t j, c, others = 0
        cdef Change change
        for j in range(self.change_count):
            change = self.changes[j]
            c = self.switches[change.k].pinned
            if change.cause != LEAVES or c < 0 or trial[c * self.cells + change.cell] != 0.0:
                self.changes[others] = change
                others += 1
        if others:
            self.change_count = others

    cdef inline bint is_latest(self, const Change *change) noexcept:
        return self.latest[change.cell].side != 0 and self.latest[change.cell].k == change.k

    cdef bint passes_edge(
        self, Py_ssize_t k, Py_ssize_t i, double t, double h, double natural, const double *trial, Change *change
    ) noexcept:
        cdef Py_ssize_t n = k * self.cells + i
        cdef const Change *latest = &self.latest[i]
        cdef double gap = self.end.gap[n], rounding = self.rounding(k, i, trial), noise = self.noise(k, i, trial)
        cdef double above = gap - self.edge(k, i, 1), below = self.edge(k, i, -1) - gap
        cdef int side = 1 if above > below or above == below and self.end.speed[n] > 0.0 else -1
        cdef double beyond = max(above, below), speed = side * self.end.speed[n], longest = h
        cdef bint is_due
        if speed <= 0.0 and (side > 0 or self.level[n] == TIE):
            noise += self.solver_noise(k, i)
        if self.level[n] == TIE and not self.switches[k].is_stair:
            is_due = speed > 0.0 or beyond > noise
        elif speed > 0.0 and self.due_until[n] > t and not (latest.side and latest.k == k):
            is_due = beyond >= -rounding
        else:
            is_due = beyond > 0.0 and beyond + max(speed, 0.0) * natural > noise
        if not is_due or latest.side == -side and latest.k == k:
            return False

        change[0] = Change(i, k, CROSSES, side, 0.0, self.edge(k, i, side), 1.0, latest.side != 0)
        if latest.side:
            longest = latest.late
        if not beyond <= 2 * (max(speed, 0.0) * (longest + self.resolution(t)) + noise):
            change.cause = JUMPS
        if beyond <= rounding and speed > 0.0 and self.start.gap[n] != gap:
            change.late = 0.0
        elif latest.side:
            change.late = min(longest, beyond / speed) if speed > 0.0 else longest
        else:
            change.late = h * (1 - first_zero(self.approach(k, i, side, h)))
        if change.late > 0.0 and not latest.side:
            self.due_until[n] = max(self.due_until[n], t + h)
        return True

    cdef bint stops_sliding(self, Py_ssize_t k, Py_ssize_t i, double h, const double *trial, Change *change) noexcept:
        cdef Py_ssize_t n = self.switches[k].group * self.cells + i
        cdef double edge = self.edge(k, i, 1), drift = self.end.gap[k * self.cells + i] - edge
        cdef double share = self.end.share[n], excess = fabs(share - 0.5) - 0.5
        cdef bint is_new = self.latest[i].side != 0 and self.latest[i].k == k
        # A threshold that has jumped is left. So is one from which errors have led away, and it is soon met again.
        if drift != 0.0 and not is_new and fabs(drift) > self.noise(k, i, trial) + self.solver_noise(k, i):
            change[0] = Change(i, k, JUMPS, 1 if drift > 0.0 else -1, 0.0, edge, 1.0, self.latest[i].side != 0)
            change.late = self.latest[i].late if self.latest[i].side else 0.0
            return True
        if not excess > SHARE_ROUNDING:
            return False
        change[0] = Change(i, k, LEAVES, 1 if share > 0.5 else -1, self.latest[i].late, edge, 1.0, self.latest[i].side != 0)
        if not self.latest[i].side:  # The two rates were equal when it was due, and have parted steadily since.
            change.late, change.weight = h * min(1.0, excess / fabs(share - self.start.share[n])), 0.5
        return True

    cdef inline double solver_noise(self, Py_ssize_t k, Py_ssize_t i) noexcept:
        """An implicit step leaves a trace of its neighbours' rounding in a density that is pinned at zero."""
        cdef const Switch *switch = &self.switches[k]
        if switch.pinned < 0:
            return 0.0
        cdef double slope = self.end.slope[switch.first_slope * self.cells + i]
        return SOLVER_ROUNDING * self.tolerance.scale[switch.pinned] * fabs(slope)

    # Changing them.

    cdef int change_modes(self, double t, const double *trial) except -1:
        """Afterwards `spare` is the reading with the old modes, and `end` that with the new."""
        cdef Py_ssize_t j, n
        cdef Change *change
        cdef bint any_slides = False
        self.keep_modes()
        self.end, self.spare = self.spare, self.end
        for j in range(self.change_count):
            self.set_mode(&self.changes[j], False, trial)
        self.watch.evaluate(t, trial, self.end.rate)
        for j in range(self.change_count):
            change = &self.changes[j]
            n = change.k * self.cells + change.cell
            self.look_for_pulse(change)
            if change.cause == CROSSES and self.switches[change.k].group >= 0:
                if change.side * self.spare.speed[n] > 0.0 >= change.side * self.end.speed[n]:
                    self.set_mode(change, True, trial)
                    any_slides = True
            self.latest[change.cell] = change[0]
            self.late = max(self.late, change.late)
        if any_slides:
            self.watch.evaluate(t, trial, self.end.rate)
        return 0

    cdef void look_for_pulse(self, const Change *change) noexcept:
        """A gap that reads the changed level may have jumped over its edge and come back since, as in Mod(u, 1) < 0.01."""
        cdef Py_ssize_t k, n, i = change.cell
        cdef double when_due, beyond, travel
        for k in range(self.count):
            n = k * self.cells + i
            if self.end.gap[n] == self.spare.gap[n] or not self.edge(k, i, -1) < self.end.gap[n] < self.edge(k, i, 1):
                continue
            travel = change.late * self.end.speed[n]
            when_due = self.end.gap[n] - travel
            beyond = max(when_due - self.edge(k, i, 1), self.edge(k, i, -1) - when_due)
            if beyond > 0.0:
                self.hides_pulse, self.error = True, max(self.error, min(fabs(travel) / beyond, 1e3))

    cdef void set_mode(self, const Change *change, bint slides, const double *trial) noexcept:
        """Thresholds that are written apart, but coincide for these parameters, change together."""
        cdef Py_ssize_t k, n, i = change.cell, group = self.switches[change.k].group
        cdef double beyond = self.spare.gap[change.k * self.cells + i] - change.edge, edge
        cdef double rounding = self.gap_error(&self.spare, change.k, i, trial, 4 * ROUND_OFF, 0.0)
        for k in range(self.count):
            n = k * self.cells + i
            edge = floor(self.spare.gap[n] - beyond + 0.5) if self.switches[k].is_stair else 0.0
            if k != change.k:
                if group < 0 or self.switches[k].group != group or fabs(self.spare.gap[n] - edge - beyond) > rounding:
                    continue
            self.slides[n] = slides
            self.level[n] = (edge if self.switches[k].is_stair else 1.0) - (slides or change.side < 0)
            if change.cause == JUMPS:  # Perhaps over many stairs.
                self.level[n] = self.level_at(k, self.spare.gap[n])

    cdef int correct(self, double t, double natural, const double *now, double *trial) except -1:
        """Make up for the lateness of the changes, and estimate the error that is left."""
        cdef Py_ssize_t j, c, n, size = self.fields * self.cells
        cdef const Change *change
        cdef double late = 0.0, duration, variation, corrected, left
        memset(self.correction, 0, size * sizeof(double))
        for j in range(self.change_count):
            change = &self.changes[j]
            n = change.k * self.cells + change.cell
            late, duration = max(late, change.late), change.weight * change.late
            if self.slides[n]:  # This leads back onto the threshold.
                duration = (self.spare.gap[n] - change.edge) / self.spare.speed[n]
            self.deflect_tangents(change, trial)
            for c in range(self.fields):
                n = c * self.cells + change.cell
                self.correction[n] = duration * (self.end.rate[n] - self.spare.rate[n])
                trial[n] += self.correction[n]
        self.has_moved = True
        self.watch.evaluate(t, trial, self.spare.rate)
        self.end, self.spare = self.spare, self.end
        if late > 0.0:
            # The correction itself changes the rate. And the jump in the rate varies, about as fast as the solution.
            for n in range(size):
                self.remainder[n] = 0.5 * late * (self.end.rate[n] - self.spare.rate[n])
            variation = min(1.0, late / natural * (STRICTNESS_AT_POINT if self.cells == 1 else 1.0))
            corrected, left = self.norm(self.correction, now, trial), self.norm(self.remainder, now, trial)
            self.error = max(self.error, left, variation * corrected)
            self.overshoots |= left > 0.25 * corrected and corrected * self.tolerance.rtol > HARMLESS_CORRECTION
        return 0

    cdef double norm(self, const double *error, const double *now, const double *trial) noexcept:
        cdef Tolerance tolerance = self.tolerance
        cdef Py_ssize_t c
        cdef int culprit
        cdef double smallest = SMALLEST_AT_POINT if self.cells == 1 else SMALLEST_ON_GRID
        for c in range(self.space.shape.components):
            self.atol[c] = max(tolerance.atol[c], smallest * tolerance.rtol * tolerance.scale[c])
        return error_norm(&self.space.shape, error, now, trial, self.atol, tolerance.rtol, &culprit)

    cdef void deflect_tangents(self, const Change *change, double *trial) noexcept:
        """A perturbed state meets the threshold at another time, and so has the new rate for longer (saltation).

        A switch that jumps because another has changed shares that one's lead.
        """
        cdef Py_ssize_t copy, c, n, i = change.cell
        cdef double *tangent
        cdef double *lead
        cdef double speed = self.spare.speed[change.k * self.cells + i]
        for copy in range(1, self.copies):
            tangent, lead = trial + copy * self.fields * self.cells, &self.leads[copy * self.cells + i]
            if change.cause == CROSSES and change.side * speed > 0.0:
                lead[0] = self.gap_change(&self.spare, change.k, i, tangent) / speed
            elif change.cause != JUMPS or not change.follows:
                lead[0] = 0.0
            for c in range(self.fields):
                n = c * self.cells + i
                tangent[n] += lead[0] * (self.end.rate[n] - self.spare.rate[n])

    cdef void confine_tangents(self, double *trial) noexcept:
        """Perturbed states slide too. What errors leave across a threshold would never decay, and so is removed."""
        cdef Py_ssize_t copy, k, i, s
        cdef double *tangent
        cdef double across, square
        for copy in range(1, self.copies):
            tangent = trial + copy * self.fields * self.cells
            for k in range(self.count):
                for i in range(self.cells):
                    if not self.slides[k * self.cells + i]:
                        continue
                    if self.switches[k].pinned >= 0:
                        tangent[self.switches[k].pinned * self.cells + i] = 0.0
                        continue
                    across, square = self.gap_change(&self.end, k, i, tangent), 0.0
                    for s in range(self.switches[k].first_slope, self.switches[k].last_slope):
                        square += self.end.slope[s * self.cells + i] ** 2
                    for s in range(self.switches[k].first_slope, self.switches[k].last_slope):
                        tangent[self.sloped[s] * self.cells + i] -= across * self.end.slope[s * self.cells + i] / square

    cdef bint keep_still(self, const double *now, double *trial) noexcept:
        """Undo the trace that a linear solver leaves in a field that rests on a threshold. Returns whether it had."""
        cdef Py_ssize_t k, i, n
        cdef bint moved = False
        for k in range(self.count):
            for i in range(self.cells if self.switches[k].pinned >= 0 and not self.switches[k].is_timed else 0):
                n = self.switches[k].pinned * self.cells + i
                if self.slides[k * self.cells + i] and trial[n] != now[n]:
                    trial[n], moved = now[n], True
        return moved

    cdef bint pin(self, double *trial) noexcept:
        """Put each field that slides along a level of its own exactly on it. Returns whether any has moved."""
        cdef Py_ssize_t k, i, n
        cdef const Switch *switch
        cdef double pinned
        cdef bint moved = False
        for k in range(self.count):
            switch = &self.switches[k]
            for i in range(self.cells if switch.pinned >= 0 else 0):
                if self.slides[k * self.cells + i]:
                    n = switch.pinned * self.cells + i
                    pinned = self.end.gap[k * self.cells + i] - self.edge(k, i, 1)
                    pinned = trial[n] - pinned / self.end.slope[switch.first_slope * self.cells + i]
                    moved |= pinned != trial[n]
                    trial[n] = pinned
        self.has_moved |= moved
        return moved
