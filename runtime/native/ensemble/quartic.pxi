# One component within one step, as the polynomial of Dormand and Prince's dense output, over [0, 1].
# Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, II.6.

cdef struct Quartic:
    double c0, c1, c2, c3, c4  # By rising power.

cdef double ROOT_PRECISION = 1e-9  # As a share of the step. A turning point's height has the square of this error.


cdef inline Quartic quartic_of(double start, double rise, double first_slope, double last_slope, double bulge) noexcept:
    """Hermite's cubic, plus bulge s^2 (1 - s)^2."""
    cdef double square = 3 * rise - 2 * first_slope - last_slope, cube = first_slope + last_slope - 2 * rise
    return Quartic(start, first_slope, square + bulge, cube - 2 * bulge, bulge)


cdef inline double quartic_at(Quartic p, double s) noexcept:
    return p.c0 + s * (p.c1 + s * (p.c2 + s * (p.c3 + s * p.c4)))


cdef inline double quartic_area(Quartic p, double s) noexcept:
    """The integral from 0 to s."""
    return s * (p.c0 + s * (p.c1 / 2 + s * (p.c2 * (1.0 / 3) + s * (p.c3 / 4 + s * p.c4 * 0.2))))


cdef inline Quartic quartic_slope(Quartic p) noexcept:
    return Quartic(p.c1, 2 * p.c2, 3 * p.c3, 4 * p.c4, 0.0)


cdef inline bint may_turn(Quartic p, double negligible) noexcept:
    """Whether the slope may have both signs, and more than a negligible size. It lies within its Bezier points."""
    cdef double second = p.c1 + p.c2 * (2.0 / 3), third = p.c1 + p.c2 * (4.0 / 3) + p.c3
    cdef double last = p.c1 + 2 * p.c2 + 3 * p.c3 + 4 * p.c4
    cdef double least = min(p.c1, second, third, last), most = max(p.c1, second, third, last)
    return least < 0.0 < most and most - least > negligible


cdef double monotone_root(Quartic p, double low, double high) noexcept:
    """The zero between two places at which the signs differ, by Newton's method with a bisection where it strays."""
    cdef Quartic slope = quartic_slope(p)
    cdef double at_low = quartic_at(p, low), at_high = quartic_at(p, high), value, previous
    cdef double s = low + (high - low) * at_low / (at_low - at_high)
    if not low <= s <= high:  # Rounding has put the zero at an end.
        return high if fabs(at_high) <= fabs(at_low) else low
    for _ in range(60):
        value = quartic_at(p, s)
        if (value < 0.0) == (at_low < 0.0):
            low = s
        else:
            high = s
        previous, s = s, s - value / quartic_at(slope, s)
        if fabs(s - previous) < ROOT_PRECISION or high - low < ROOT_PRECISION:
            return previous
        if not low <= s <= high:
            s = (low + high) / 2
    return s


cdef int turning_points(Quartic p, double *places) noexcept:
    """List in order the three or fewer places at which the slope changes sign, and return their count.

    The slope is monotone between the points of inflection, which are the roots of a quadratic.
    """
    cdef double size = fmax(fmax(fabs(p.c1), fabs(p.c2)), fmax(fabs(p.c3), fabs(p.c4)))  # Its square might underflow.
    cdef Quartic slope = quartic_slope(Quartic(0.0, p.c1 / size, p.c2 / size, p.c3 / size, p.c4 / size))
    cdef double a = 3 * slope.c3, b = slope.c2, c = slope.c1, low = 0.0, high
    cdef double larger = -(b + copysign(sqrt(b * b - a * c), b))  # NaN if there is no root.
    cdef double ends[3]
    cdef int n, count = 0
    ends[0], ends[1], ends[2] = fmin(larger / a, c / larger), fmax(larger / a, c / larger), 1.0
    for n in range(3):
        high = ends[n]
        if low < high <= 1.0:
            if (quartic_at(slope, low) < 0.0) != (quartic_at(slope, high) < 0.0):
                places[count] = monotone_root(slope, low, high)
                count += 1
            low = high
    return count
