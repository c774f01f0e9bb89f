# What is measured of an ensemble's members as they go. Arrays have a row for each member and a column for each field.

cdef double NEGLIGIBLE_SLOPE = 4.0  # In tolerances per step. A turn at lesser slopes cannot stand out by even one.


cdef struct Path:  # One field over one step. It is monotone from each of its places to the next.
    Quartic curve
    int count
    double places[4]  # As shares of the step. The last is 1.
    double values[4]


cdef inline bint has_moved(const Lanes *lanes, int lane, Py_ssize_t member) noexcept:
    return member != IDLE and lanes.accepted[lane] > 0.0 and lanes.step[lane] > 0.0


cdef inline void trace_path(const Lanes *lanes, int q, int lane, Path *path) noexcept:
    cdef double h = lanes.step[lane], start = lanes.state[q][lane], end = lanes.trial[q][lane]
    cdef double first_slope = h * lanes.rate[0][q][lane], last_slope = h * lanes.rate[RATES - 1][q][lane]
    cdef int n, turns = 0
    path.curve = quartic_of(start, end - start, first_slope, last_slope, lanes.bulge[q][lane])
    if may_turn(path.curve, NEGLIGIBLE_SLOPE * lanes.rtol * fabs(start)):
        turns = turning_points(path.curve, path.places)
        for n in range(turns):
            path.values[n] = quartic_at(path.curve, path.places[n])
            if lanes.rules[q].is_density:  # As it leaves zero, the polynomial can dip below by its own error.
                path.values[n] = fmax(path.values[n], 0.0)
    path.count, path.places[turns], path.values[turns] = turns + 1, 1.0, end


cdef class Ranges(Observer):
    """The least and greatest value of each field, and its integral over time."""

    cdef readonly object least, most, integral
    cdef double[:, ::1] _least, _most, _integral

    def __init__(self, Py_ssize_t members, Py_ssize_t fields):
        self.least, self.most, self.integral = np.zeros((3, members, fields))
        self._least, self._most, self._integral = self.least, self.most, self.integral

    cdef void see_start(self, const Lanes *lanes, int lane, Py_ssize_t member) noexcept:
        cdef int q
        for q in range(lanes.fields):
            self._least[member, q] = self._most[member, q] = lanes.state[q][lane]

    cdef int see_steps(self, Lanes *lanes, const Py_ssize_t *members) except -1:
        cdef Py_ssize_t member
        cdef int lane, q, n
        cdef Path path
        find_bulges(lanes)
        for lane in range(LANES):
            member = members[lane]
            for q in range(lanes.fields if has_moved(lanes, lane, member) else 0):
                trace_path(lanes, q, lane, &path)
                self._integral[member, q] += lanes.step[lane] * quartic_area(path.curve, 1.0)
                for n in range(path.count):
                    self._least[member, q] = min(self._least[member, q], path.values[n])
                    self._most[member, q] = max(self._most[member, q], path.values[n])
        return 0


cdef class EventList:
    """Rows of numbers, each of which belongs to one field of one member."""

    cdef double[:, ::1] rows  # The first column numbers the member and field.
    cdef Py_ssize_t count

    def __init__(self):
        self.rows = np.empty((1024, 3))

    cdef int add(self, Py_ssize_t owner, double first, double second) except -1:
        if self.count == self.rows.shape[0]:
            self.rows = np.concatenate([self.rows, self.rows])
        self.rows[self.count, 0], self.rows[self.count, 1], self.rows[self.count, 2] = owner, first, second
        self.count += 1
        return 0

    cdef padded(self, Py_ssize_t members, Py_ssize_t fields):
        """Two arrays, with the events of each member and field along the last axis and NaN after them."""
        cdef Py_ssize_t n, owner
        counts = np.bincount(np.asarray(self.rows[: self.count, 0], np.intp), minlength=1)
        result = np.full((2, members * fields, max(counts.max(), 1)), np.nan)
        cdef double[:, :, ::1] table = result
        cdef Py_ssize_t[::1] filled = np.zeros(members * fields, np.intp)
        for n in range(self.count):
            owner = <Py_ssize_t>self.rows[n, 0]
            table[0, owner, filled[owner]], table[1, owner, filled[owner]] = self.rows[n, 1], self.rows[n, 2]
            filled[owner] += 1
        return result.reshape(2, members, fields, result.shape[2])


cdef struct Swing:  # Where a field is in its rise and fall, as in `peaks` of runtime/numerics/peaks.py.
    double extreme  # The highest value of the present peak, or the lowest of the present valley.
    bint is_peak
    double integral


cdef class Swings(Observer):
    """Each field's maxima that stand more than its `noise` above both sides, and its rises through its `level`."""

    cdef const double[:, ::1] level, noise
    cdef Swing *swings  # For each field in each lane.
    cdef Arena arena
    cdef EventList tops, rises

    def __init__(self, level, noise):
        self.level, self.noise, self.arena, self.tops, self.rises = level, noise, Arena(), EventList(), EventList()
        self.swings = <Swing *>self.arena.take(LANES * self.level.shape[1] * sizeof(Swing) // sizeof(double))

    def maxima(self):
        """Their heights along the last axis, followed by NaN."""
        return self.tops.padded(self.level.shape[0], self.level.shape[1])[0]

    def returns(self):
        """In the same way, the times of the rises, and the integrals of the field less its level up to them."""
        return self.rises.padded(self.level.shape[0], self.level.shape[1])

    cdef void see_start(self, const Lanes *lanes, int lane, Py_ssize_t member) noexcept:
        cdef int q
        for q in range(lanes.fields):
            self.swings[lane * lanes.fields + q] = Swing(lanes.state[q][lane], False, 0.0)

    cdef int see_steps(self, Lanes *lanes, const Py_ssize_t *members) except -1:
        cdef Py_ssize_t member, owner
        cdef int lane, q
        cdef Swing *swing
        cdef Path path
        find_bulges(lanes)
        for lane in range(LANES):
            member = members[lane]
            for q in range(lanes.fields if has_moved(lanes, lane, member) else 0):
                owner, swing = member * lanes.fields + q, &self.swings[lane * lanes.fields + q]
                trace_path(lanes, q, lane, &path)
                self.find_tops(owner, swing, &path, self.noise[member, q])
                self.find_rises(owner, swing, &path, self.level[member, q], lanes.time[lane], lanes.step[lane])
        return 0

    cdef inline int find_tops(self, Py_ssize_t owner, Swing *swing, const Path *path, double noise) except -1:
        cdef double onward
        cdef int n
        for n in range(path.count):
            onward = path.values[n] - swing.extreme if swing.is_peak else swing.extreme - path.values[n]
            if onward < -noise:
                if swing.is_peak:
                    self.tops.add(owner, swing.extreme, 0.0)
                swing.is_peak = not swing.is_peak
            if not -noise <= onward <= 0.0:
                swing.extreme = path.values[n]
        return 0

    cdef inline int find_rises(
        self, Py_ssize_t owner, Swing *swing, const Path *path, double level, double t, double h
    ) except -1:
        cdef Quartic height = path.curve
        cdef double place = 0.0, value = height.c0, crossing
        cdef int n
        height.c0 -= level
        for n in range(path.count):
            if value < level <= path.values[n]:
                crossing = monotone_root(height, place, path.places[n])
                self.rises.add(owner, t + h * crossing, swing.integral + h * quartic_area(height, crossing))
            place, value = path.places[n], path.values[n]
        swing.integral += h * quartic_area(height, 1.0)
        return 0


cdef class Stretches(Observer):
    """`logs` holds the logarithm of each member's perturbation, as it would have grown, at each time that is marked."""

    cdef readonly object logs
    cdef double[:, ::1] _logs
    cdef Py_ssize_t[::1] columns  # For each time, that of the next mark. The last time has one.

    def __init__(self, Py_ssize_t members, is_marked):
        self.logs = np.zeros((members, np.count_nonzero(is_marked)))
        self._logs, self.columns = self.logs, np.cumsum(is_marked, dtype=np.intp) - is_marked

    cdef void see_stop(self, Lanes *lanes, int lane, Py_ssize_t member, Py_ssize_t stop) noexcept:
        self._logs[member, self.columns[stop]] = lanes.stretch[lane]
