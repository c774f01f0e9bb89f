# The thresholds of a model's switches, and when a step has met one. codegen/terms/held.py has the kernels.
#
# A switch holds its level while its gap lies between two edges. Those of a step are 0 and an infinity, and those of a
# stair are whole numbers. A switch that slides stays on the edge above its level, and takes a share of the next level.

cdef double TIE = 0.5  # The level of a step whose gap has been exactly 0 from the start.
cdef double NOISE = 3.0  # In tolerances. A gap that hovers this near its edge has not been shown to cross it.
cdef double INSIDE = 0.381966  # Where a step is probed: the golden section, which whole periods seldom fit.
cdef double SHARE_ROUNDING = 1e-13
cdef double ROUGHEST_GAP = 0.1  # A cubic must follow a gap to this part of its distance from the edge,
cdef double ROUGHEST_SHARE = 0.02  # and a share may bend by this much in a step.

cdef struct Switch:  # A row of the table that `Thresholds` is given.
    int64_t is_stair, is_curved, is_timed
    int64_t group  # Switches with parallel thresholds have one share. It is -1 if they cannot slide.
    int64_t pinned  # The component whose value is fixed by sliding, or -1.
    int64_t first_slope, last_slope

cdef struct Reading:  # The results of the watch kernel, each with rows over the cells.
    double *rate
    double *gap
    double *speed  # Of the gap.
    double *share
    double *slope  # Of a gap, by a component.

cdef struct Cubic:  # The distance inside an edge, and its change per step, at both ends of a step.
    double start, start_change, end, end_change


cdef inline double cubic_at(Cubic c, double s) noexcept:
    cdef double r = 1 - s
    return r * r * ((1 + 2 * s) * c.start + s * c.start_change) + s * s * ((1 + 2 * r) * c.end - r * c.end_change)


cdef double lowest_point(Cubic c) noexcept:
    """The share of the step at which the cubic has a minimum, or 1 if it has none inside."""
    cdef double fall = c.start - c.end
    cdef double a = 6 * fall + 3 * (c.start_change + c.end_change)
    cdef double b = -3 * fall - 2 * c.start_change - c.end_change
    cdef double root = sqrt(b * b - a * c.start_change)
    cdef double s = (root - b) / a if b <= 0.0 else -c.start_change / (root + b)
    return s if 0.0 < s < 1.0 else 1.0


cdef double first_zero(Cubic c) noexcept:
    """The share of the step at which a cubic that ends below zero gets there."""
    cdef double low = 0.0, high = lowest_point(c), middle
    if c.start <= 0.0 and c.start_change <= 0.0:
        return 0.0
    if not cubic_at(c, high) < 0.0:
        high = 1.0
    for _ in range(52):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if cubic_at(c, middle) > 0.0 else (low, middle)
    return high


cdef class Thresholds:
    """`modes` are the kernels' own maps: each switch's level, and then whether each slides.

    `table` has a `Switch` in each row, and `sloped` lists the component of each slope.
    """

    cdef BoundKernel watch
    cdef Tolerance tolerance
    cdef Workspace space
    cdef Arena arena
    cdef object owners
    cdef const Switch *switches
    cdef const int64_t *sloped
    cdef Py_ssize_t count, cells, groups, fields
    cdef double *level
    cdef double *slides
    cdef Reading start, end, spare

    def __init__(self, BoundKernel watch, Tolerance tolerance, modes, table, sloped):
        cdef double[:, ::1] maps = modes
        cdef const int64_t[:, ::1] rows = table
        cdef const int64_t[::1] components = sloped
        self.watch, self.tolerance, self.space, self.arena = watch, tolerance, tolerance.space, Arena()
        self.count, self.cells, self.fields = len(table), watch.cells, watch.components
        self.groups = watch.op.results - self.fields - 2 * self.count - len(sloped)
        if modes.shape != (2 * self.count, self.cells) or table[0].nbytes != sizeof(Switch) or self.groups < 0:
            raise ValueError("the switches do not fit the kernel")
        self.owners = modes, table, sloped
        self.switches, self.sloped = <const Switch *>&rows[0, 0], &components[0] if len(sloped) else NULL
        self.level, self.slides = &maps[0, 0], &maps[self.count, 0]
        self.start, self.end, self.spare = self.new_reading(), self.new_reading(), self.new_reading()

    cdef Reading new_reading(self) except *:
        cdef Reading reading
        reading.rate = self.arena.take(self.watch.op.results * self.cells)
        reading.gap = reading.rate + self.fields * self.cells
        reading.speed = reading.gap + self.count * self.cells
        reading.share = reading.speed + self.count * self.cells
        reading.slope = reading.share + self.groups * self.cells
        return reading

    cdef inline double resolution(self, double t) noexcept:
        """Times that are this close cannot be told apart: it is four of the driver's shortest steps."""
        return max(32 * ROUND_OFF * t, 4e-200)

    cdef inline double edge(self, Py_ssize_t k, Py_ssize_t i, int side) noexcept:
        """The edge of a switch's level on the upper side, which is 1, or on the lower, which is -1."""
        cdef double level = self.level[k * self.cells + i]
        if self.switches[k].is_stair:
            return level + (side > 0)
        return side * INFINITY if level == (side > 0) else 0.0

    cdef inline double level_at(self, Py_ssize_t k, double gap) noexcept:
        if self.switches[k].is_stair:
            return floor(gap)
        return TIE if gap == 0.0 else gap > 0.0

    cdef inline Cubic approach(self, Py_ssize_t k, Py_ssize_t i, int side, double h) noexcept:
        """The distance inside an edge through the step, by Hermite's interpolation."""
        cdef Py_ssize_t n = k * self.cells + i
        cdef double edge = self.edge(k, i, side)
        return Cubic(
            side * (edge - self.start.gap[n]), -side * h * self.start.speed[n],
            side * (edge - self.end.gap[n]), -side * h * self.end.speed[n],
        )

    cdef double gap_error(
        self, const Reading *reading, Py_ssize_t k, Py_ssize_t i, const double *state, double rtol, double atols
    ) noexcept:
        """How far errors in the state move a gap. A density has no absolute error, so that it is stopped at zero."""
        cdef Py_ssize_t s, c
        cdef double total = 0.0, error
        for s in range(self.switches[k].first_slope, self.switches[k].last_slope):
            c = self.sloped[s]
            error = rtol * fabs(state[c * self.cells + i])
            if not self.tolerance.is_density[c]:
                error += atols * self.tolerance.atol[c]
            total += fabs(reading.slope[s * self.cells + i]) * error
        return total if isfinite(total) else 0.0

    cdef double gap_change(self, const Reading *reading, Py_ssize_t k, Py_ssize_t i, const double *tangent) noexcept:
        """How far a perturbation of the state moves a gap."""
        cdef Py_ssize_t s
        cdef double total = 0.0
        for s in range(self.switches[k].first_slope, self.switches[k].last_slope):
            total += reading.slope[s * self.cells + i] * tangent[self.sloped[s] * self.cells + i]
        return total

    cdef inline double noise(self, Py_ssize_t k, Py_ssize_t i, const double *state) noexcept:
        return self.gap_error(&self.end, k, i, state, NOISE * self.tolerance.rtol, NOISE)

    cdef inline double rounding(self, Py_ssize_t k, Py_ssize_t i, const double *state) noexcept:
        return self.gap_error(&self.end, k, i, state, 4 * ROUND_OFF, 0.0)

    cdef double time_to_edge(self, const double *state, double natural) noexcept:
        """When the first gap would reach its edge, if each kept the speed that it has at the start."""
        cdef Py_ssize_t k, i, n
        cdef double soonest = natural, speed, distance
        cdef int side
        for k in range(self.count):
            for i in range(self.cells):
                n = k * self.cells + i
                side, speed = 1 if self.start.speed[n] > 0.0 else -1, fabs(self.start.speed[n])
                distance = side * (self.edge(k, i, side) - self.start.gap[n])
                if distance < soonest * speed and not self.slides[n]:
                    if speed * natural > self.gap_error(&self.start, k, i, state, NOISE * self.tolerance.rtol, 0.0):
                        soonest = max(distance, 0.0) / speed
        return soonest

    cdef double excursion(self, double t, double h, const double *now, const double *trial, bint stiff) except -1:
        """Look inside a step for a threshold that is crossed and crossed back, which its ends would not show.

        Returns the share of the step at which to end it instead, or 1.
        """
        cdef Py_ssize_t k, i
        cdef double share = 1.0
        cdef bint slides, has_inside = False
        if h <= 16 * self.resolution(t):
            return share
        for k in range(self.count):
            for i in range(self.cells):
                slides = self.slides[k * self.cells + i] != 0.0
                if (slides or self.switches[k].is_curved) and not has_inside:
                    has_inside = self.read_inside(t, h, now, trial, stiff)
                if slides:
                    share = min(share, self.excursion_of_share(self.switches[k].group * self.cells + i))
                elif self.switches[k].is_curved or not self.is_clear(k, i, h):
                    share = min(share, self.excursion_of_gap(k, i, 1, h, trial))
                    share = min(share, self.excursion_of_gap(k, i, -1, h, trial))
        return max(share, 0.1)

    cdef inline bint is_clear(self, Py_ssize_t k, Py_ssize_t i, double h) noexcept:
        """A quick test that a gap keeps off its edges: a cubic lies within its Bezier points."""
        cdef Py_ssize_t n = k * self.cells + i
        cdef double a = self.start.gap[n], d = self.end.gap[n]
        cdef double b = a + h * (1.0 / 3) * self.start.speed[n], c = d - h * (1.0 / 3) * self.end.speed[n]
        return min(a, b, c, d) > self.edge(k, i, -1) and max(a, b, c, d) < self.edge(k, i, 1)

    cdef double excursion_of_gap(self, Py_ssize_t k, Py_ssize_t i, int side, double h, const double *trial) noexcept:
        cdef Cubic c = self.approach(k, i, side, h)
        if not isfinite(c.start + c.end + c.start_change + c.end_change):
            return 1.0
        cdef double noise = self.noise(k, i, trial), lowest = lowest_point(c)
        cdef double nearest = min(c.start, c.end), farthest = max(c.start, c.end)
        cdef double bend = fabs(c.end - c.start - 0.5 * (c.start_change + c.end_change)), inside, misfit = 0.0
        if self.switches[k].is_curved and c.start != 0.0:
            inside = side * (self.edge(k, i, side) - self.spare.gap[k * self.cells + i])
            if fabs(c.start_change) + fabs(c.end_change) < 1e-6 * bend:  # It has jumped, as with the season.
                bend = max(nearest - inside, inside - farthest)
            else:
                misfit = fabs(inside - cubic_at(c, INSIDE))
            if max(bend, misfit) > noise + ROUGHEST_GAP * max(farthest, -nearest):
                return 0.5
        if c.start <= 0.0 or c.end < -noise or lowest == 1.0:
            return 1.0
        # Noise excuses only a gap that hovers near its edge. Any other is looked at where it may have dipped.
        return lowest if cubic_at(c, lowest) - 2 * misfit < (-noise if farthest < 10 * noise else 0.0) else 1.0

    cdef double excursion_of_share(self, Py_ssize_t n) noexcept:
        """From the parabola through the share at the start, inside and at the end of the step."""
        cdef double first = self.start.share[n], last = self.end.share[n]
        cdef double bend = (self.spare.share[n] - first - INSIDE * (last - first)) / (4 * INSIDE * (1 - INSIDE))
        cdef double turn = 0.5 + (last - first) / (8 * bend)
        cdef double extreme = first + turn * (last - first) + 4 * bend * turn * (1 - turn)
        if not (0.0 <= first <= 1.0 and 0.0 <= last <= 1.0):
            return 1.0
        if fabs(bend) > ROUGHEST_SHARE:
            return 0.5
        if 0.1 < turn < 0.9 and fabs(extreme - 0.5) > 0.5 + self.tolerance.rtol:
            return turn
        return 1.0

    cdef int read_inside(self, double t, double h, const double *now, const double *trial, bint stiff) except -1:
        """Read the watch into `spare`, within the step. The rates of a stiff step are too noisy to interpolate with."""
        cdef double *state = self.space.vector(0)
        cdef Py_ssize_t n
        for n in range(self.fields * self.cells):
            if stiff:
                state[n] = now[n] + INSIDE * (trial[n] - now[n])
            else:
                state[n] = cubic_at(Cubic(now[n], h * self.start.rate[n], trial[n], h * self.end.rate[n]), INSIDE)
        self.watch.evaluate(t + INSIDE * h, state, self.spare.rate)
        return 1
