/* One row of an exponential Runge-Kutta method, for one component. Each mode has z = -decay k^2, and gets
 *
 *     target = exp(z) start + sum over p of phi_p(z) (sum over j of weights[p][j] rates[j]),
 *
 * where phi_0 = exp and phi_(p+1)(z) = (phi_p(z) - 1/p!)/z. The phi cost less to compute than to fetch from memory, so
 * none is stored, and the step can change freely. */
#ifndef KINEGEN_PHI_H
#define KINEGEN_PHI_H

#include "../maths/vector_math.h"
#include "../spectral/planes.h"

#define MOST_RATES 7
#define SERIES_BELOW 0.25 /* The recurrence for phi_3 loses two or three digits here, and the series has them all. */

typedef struct {
    double *target;
    const double *start, *squares, *rates[MOST_RATES];
    double weights[3][MOST_RATES];
    double decay, start_weight;
    double magnification; /* The result is multiplied by 1 + magnification k^2. */
    ptrdiff_t cells;
    int count;
} PhiRow;

INLINE double phi3_series(double z) {
    double z2 = z * z, z4 = z2 * z2;
    double low = (1.0 / 6 + z * (1.0 / 24)) + z2 * (1.0 / 120 + z * (1.0 / 720));
    double middle = (1.0 / 5040 + z * (1.0 / 40320)) + z2 * (1.0 / 362880 + z * (1.0 / 3628800));
    return low + z4 * (middle + z4 * (1.0 / 39916800 + z * (1.0 / 479001600)));
}

INLINE void phi_range(const PhiRow *job, int count, ptrdiff_t begin, ptrdiff_t end) {
    const PhiRow row = *job;
#pragma omp simd
    for (ptrdiff_t i = begin; i < end; i++) {
        double first = 0.0, second = 0.0, third = 0.0;
        for (int j = 0; j < count; j++) {
            double rate = row.rates[j][i];
            first += row.weights[0][j] * rate, second += row.weights[1][j] * rate, third += row.weights[2][j] * rate;
        }
        double z = -row.decay * row.squares[i], exponential = kg_exp(z);
        int is_small = z > -SERIES_BELOW;
        double per_z = 1.0 / kg_where(is_small, 1.0, z), series = phi3_series(z);
        double phi1 = (exponential - 1.0) * per_z, phi2 = (phi1 - 1.0) * per_z, phi3 = (phi2 - 0.5) * per_z;
        double far = phi1 * first + phi2 * second + phi3 * third;
        double near = first + (0.5 + z * series) * (second + z * first) + series * third;
        double sum = kg_where(is_small, near, far) + row.start_weight * exponential * row.start[i];
        row.target[i] = sum * (1.0 + row.magnification * row.squares[i]);
    }
}

WIDE static void phi_task(void *data, ptrdiff_t task, int thread) {
    const PhiRow *job = data;
    ptrdiff_t begin = task * CELLS_PER_TASK, end = begin + cells_in(task, job->cells);
    switch (job->count) { /* A loop over a known number of rates vectorises. */
    case 1: phi_range(job, 1, begin, end); break;
    case 2: phi_range(job, 2, begin, end); break;
    case 3: phi_range(job, 3, begin, end); break;
    case 4: phi_range(job, 4, begin, end); break;
    case 5: phi_range(job, 5, begin, end); break;
    case 6: phi_range(job, 6, begin, end); break;
    default: phi_range(job, MOST_RATES, begin, end);
    }
}

static void run_phi_row(PhiRow *job, int threads) { run_tasks(phi_task, job, tasks_for(job->cells), threads); }

#endif
