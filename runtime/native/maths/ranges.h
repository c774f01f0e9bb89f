/* The lowest and highest of many numbers, as a pair. The highest is NaN once any number was not finite. */
#ifndef KINEGEN_RANGES_H
#define KINEGEN_RANGES_H

#include <math.h>

#include "../threads.h"

INLINE void empty_range(double *range) { range[0] = INFINITY, range[1] = -INFINITY; }

INLINE void join(double *range, const double *other) {
    range[0] = MIN(other[0], range[0]);
    range[1] = other[1] > range[1] || isnan(other[1]) ? other[1] : range[1];
}

/* The numbers are copied on the way, unless `copy` is NULL. */
INLINE void widen(double *range, const double *y, ptrdiff_t n, double *copy) {
    const ptrdiff_t half = (n + 1) / 2, other = n - half; /* Two at a time, so that the sums do not hold the loop up. */
    double low = INFINITY, high = -INFINITY, poison = 0.0;
#pragma omp simd reduction(min : low) reduction(max : high) reduction(+ : poison)
    for (ptrdiff_t i = 0; i < half; i++) {
        double a = y[i], b = y[other + i];
        low = MIN(MIN(a, b), low);
        high = MAX(MAX(a, b), high);
        poison += 0.0 * a + 0.0 * b;
        if (copy) copy[i] = a, copy[other + i] = b;
    }
    join(range, (double[]){low, high + poison});
}

/* The largest |error|/(atol + rtol*max(|a|, |b|)). It is infinite if any error is not finite. */
INLINE double largest_error(const double *error, const double *a, const double *b, ptrdiff_t n, double atol, double rtol) {
    double worst = 0.0, poison = 0.0;
#pragma omp simd reduction(max : worst) reduction(+ : poison)
    for (ptrdiff_t i = 0; i < n; i++) {
        double ratio = fabs(error[i]) / (atol + rtol * MAX(fabs(a[i]), fabs(b[i])));
        worst = MAX(ratio, worst);
        poison += 0.0 * error[i];
    }
    return poison == 0.0 ? worst : INFINITY;
}

/* Each component's lowest value and largest magnitude. Returns a component that is not finite, or else -1. */
static int read_ranges(const double *ranges, ptrdiff_t components, double *lowest, double *size) {
    for (ptrdiff_t c = 0; c < components; c++) {
        if (!isfinite(ranges[2 * c + 1])) return (int)c;
        lowest[c] = ranges[2 * c], size[c] = MAX(-lowest[c], ranges[2 * c + 1]);
    }
    return -1;
}

#endif
