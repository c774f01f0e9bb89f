/* One row of an exponential Runge-Kutta method, for one component. Each mode has z = -decay k^2, and gets
 *
 *     target = exp(z) start + sum over p of phi_p(z) (sum over j of weights[p][j] rates[j]),
 *
 * where phi_0 = exp and phi_(p+1)(z) = (phi_p(z) - 1/p!)/z. The phi cost less to compute than to fetch from memory, so
 * none is stored, and the step can change freely. */
#ifndef KINEGEN_PHI_H
#define KINEGEN_PHI_H

#include "../maths/ranges.h"
#include "../maths/vector_math.h"
#include "../spectral/planes.h"

#define MOST_RATES 7 /* In a step. One row may use six of them. */
#define SPENT_BEYOND 40.0 /* exp(-40) is lost in rounding. */
#define SERIES_BELOW 0.25 /* The recurrence for phi_3 loses two or three digits here, and the series has them all. */

typedef struct {
    double *target;
    const double *start, *squares, *square_ranges, *rates[MOST_RATES];
    double weights[3][MOST_RATES];
    double decay, start_weight;
    double magnification; /* The result is multiplied by 1 + magnification k^2. */
    ptrdiff_t cells;
    int count;
} PhiRow;

/* exp(z) for z <= 0, as far as it can be told from 0 beside 1. */
INLINE double exp_of_negative(double z) {
    z = MAX(z, -2 * SPENT_BEYOND);
    double rounded = z * KG_LOG2_E + (KG_ROUNDER + 1023.0), n = rounded - (KG_ROUNDER + 1023.0);
    double scale = kg_double(kg_bits(rounded) << 52);
    return scale + scale * kg_expm1_reduced(z - n * KG_LN2);
}

INLINE double phi3_series(double z) {
    double z2 = z * z, z4 = z2 * z2;
    double low = (1.0 / 6 + z * (1.0 / 24)) + z2 * (1.0 / 120 + z * (1.0 / 720));
    double middle = (1.0 / 5040 + z * (1.0 / 40320)) + z2 * (1.0 / 362880 + z * (1.0 / 3628800));
    return low + z4 * (middle + z4 * (1.0 / 39916800 + z * (1.0 / 479001600)));
}

/* Which formulas a stretch of modes needs. */
enum { ALL_SMALL, MIXED, ALL_LARGE, ALL_SPENT };

INLINE void phi_range(const PhiRow *job, int count, int regime, ptrdiff_t begin, ptrdiff_t end) {
    const PhiRow row = *job;
#pragma omp simd
    for (ptrdiff_t i = begin; i < end; i++) {
        double first = 0.0, second = 0.0, third = 0.0;
        for (int j = 0; j < count; j++) {
            double rate = row.rates[j][i];
            first += row.weights[0][j] * rate, second += row.weights[1][j] * rate, third += row.weights[2][j] * rate;
        }
        double z = -row.decay * row.squares[i], start = row.start_weight * row.start[i];
        /* Both forms are the recurrence, gathered so that it runs once: downwards from phi_3, or upwards from exp. */
        double series = phi3_series(z), slope = first + z * start, curvature = second + z * slope;
        double small = start + slope + 0.5 * curvature + series * (third + z * curvature);
        int is_small = regime == ALL_SMALL || (regime == MIXED && z > -SERIES_BELOW);
        double per_z = 1.0 / (regime == MIXED ? MIN(z, -SERIES_BELOW) : z);
        double by_phi2 = second + per_z * third, by_phi1 = first + per_z * by_phi2;
        double exponential = regime == ALL_SPENT ? 0.0 : exp_of_negative(z);
        double large = exponential * (start + per_z * by_phi1) - per_z * (by_phi1 + by_phi2 + 0.5 * third);
        double sum = regime == MIXED ? kg_where(is_small, small, large) : is_small ? small : large;
        row.target[i] = sum * (1.0 + row.magnification * row.squares[i]);
    }
}

INLINE void phi_in_regime(const PhiRow *job, int count, ptrdiff_t task) {
    ptrdiff_t begin = task * CELLS_PER_TASK, end = begin + cells_in(task, job->cells);
    double least = job->decay * job->square_ranges[2 * task], most = job->decay * job->square_ranges[2 * task + 1];
    if (most < SERIES_BELOW) phi_range(job, count, ALL_SMALL, begin, end);
    else if (least < SERIES_BELOW) phi_range(job, count, MIXED, begin, end);
    else if (least < SPENT_BEYOND) phi_range(job, count, ALL_LARGE, begin, end);
    else phi_range(job, count, ALL_SPENT, begin, end);
}

WIDE static void phi_task(void *data, ptrdiff_t task, int thread) {
    const PhiRow *job = data;
    switch (job->count) { /* A loop over a known number of rates vectorises. */
    case 1: phi_in_regime(job, 1, task); break;
    case 2: phi_in_regime(job, 2, task); break;
    case 3: phi_in_regime(job, 3, task); break;
    case 4: phi_in_regime(job, 4, task); break;
    case 5: phi_in_regime(job, 5, task); break;
    default: phi_in_regime(job, 6, task);
    }
}

/* The least and greatest k^2 in each task. */
static void find_square_ranges(const double *squares, ptrdiff_t cells, double *ranges) {
    for (ptrdiff_t task = 0; task < tasks_for(cells); task++) {
        empty_range(ranges + 2 * task);
        widen(ranges + 2 * task, squares + task * CELLS_PER_TASK, cells_in(task, cells), NULL);
    }
}

static void run_phi_row(PhiRow *job, int threads) { run_tasks(phi_task, job, tasks_for(job->cells), threads); }

#endif
