/* Solve (I - scale*J) x = scale*b for a block-tridiagonal J, as ODEs and 1D grids give.
 *
 * This is block LU, the Thomas algorithm with matrices for numbers (Golub and Van Loan, Matrix Computations, 4.5).
 * There is no pivoting. That keeps the solve independent of the fields' units, and accurate for a density of 1e-100
 * beside one of 1; a small pivot shows in the error estimate, and a shorter step makes the diagonal dominant. */
#ifndef KINEGEN_BANDED_H
#define KINEGEN_BANDED_H

#include "../threads.h"

typedef struct {
    ptrdiff_t rows, m;      /* Block rows, and the size of a block. */
    double *blocks;         /* Per row: lower, diagonal, upper. */
    const int64_t *unknown; /* Where each unknown lies in a state. */
    double *work;
} Banded;

INLINE void invert(double *restrict a, const ptrdiff_t m) {
    if (m == 2) {
        double r = 1.0 / (a[0] * a[3] - a[1] * a[2]), first = a[0];
        a[0] = r * a[3], a[1] *= -r, a[2] *= -r, a[3] = r * first;
        return;
    }
    for (ptrdiff_t p = 0; p < m; p++) {
        double r = 1.0 / a[p * m + p];
        a[p * m + p] = 1.0;
        for (ptrdiff_t j = 0; j < m; j++) a[p * m + j] *= r;
        for (ptrdiff_t i = 0; i < m; i++) {
            if (i == p) continue;
            double factor = a[i * m + p];
            a[i * m + p] = 0.0;
            for (ptrdiff_t j = 0; j < m; j++) a[i * m + j] -= factor * a[p * m + j];
        }
    }
}

/* out += factor*a*b */
INLINE void add_product(double *restrict out, double factor, const double *a, const double *b, const ptrdiff_t m) {
    for (ptrdiff_t i = 0; i < m; i++)
        for (ptrdiff_t k = 0; k < m; k++)
            for (ptrdiff_t j = 0; j < m; j++) out[i * m + j] += factor * a[i * m + k] * b[k * m + j];
}

/* Leaves S*lower, S and S*upper in each row, where S is scale times the inverse of the eliminated diagonal block. */
INLINE void factor_rows(const Banded *band, double scale, double *restrict work, const ptrdiff_t m) {
    const ptrdiff_t mm = m * m;
    double *restrict pivot = work, *restrict product = work + mm;
    for (ptrdiff_t row = 0; row < band->rows; row++) {
        double *lower = band->blocks + 3 * mm * row, *diagonal = lower + mm, *upper = diagonal + mm;
        for (ptrdiff_t i = 0; i < mm; i++) pivot[i] = (i % (m + 1) == 0) - scale * diagonal[i];
        if (row) add_product(pivot, -scale, lower, product, m);
        invert(pivot, m);
        for (ptrdiff_t i = 0; i < mm; i++) diagonal[i] = pivot[i] *= scale;
        for (double *side = lower; band->rows > 1 && side <= upper; side += 2 * mm) {
            for (ptrdiff_t i = 0; i < mm; i++) product[i] = -0.0;
            add_product(product, 1.0, pivot, side, m);
            for (ptrdiff_t i = 0; i < mm; i++) side[i] = product[i];
        }
    }
}

INLINE void solve_rows(const Banded *band, double *restrict x, double *restrict work, const ptrdiff_t m) {
    const ptrdiff_t mm = m * m;
    double *restrict z = band->work + 2 * mm, *restrict known = work, *restrict next = work + m;
    for (ptrdiff_t i = 0; i < m; i++) known[i] = 0.0;
    for (ptrdiff_t row = 0; row < band->rows; row++) {
        const double *lower = band->blocks + 3 * mm * row, *diagonal = lower + mm;
        for (ptrdiff_t i = 0; i < m; i++) {
            next[i] = -0.0;
            for (ptrdiff_t j = 0; j < m; j++) next[i] += diagonal[i * m + j] * x[band->unknown[row * m + j]];
            for (ptrdiff_t j = 0; j < m; j++) next[i] += lower[i * m + j] * known[j];
        }
        for (ptrdiff_t i = 0; i < m; i++) z[row * m + i] = known[i] = next[i];
    }
    for (ptrdiff_t row = band->rows - 1; row >= 0; row--) {
        const double *upper = band->blocks + 3 * mm * row + 2 * mm;
        for (ptrdiff_t i = 0; i < m; i++) {
            next[i] = z[row * m + i];
            for (ptrdiff_t j = 0; j < m; j++) next[i] += upper[i * m + j] * known[j];
        }
        for (ptrdiff_t i = 0; i < m; i++) x[band->unknown[row * m + i]] = known[i] = next[i];
    }
}

typedef struct { const Banded *band; double scale, *x; } BandedJob;

/* Small blocks get code of their own, in which the recurrences run in registers. */
WIDE static void banded_task(void *data, ptrdiff_t task, int thread) {
    const BandedJob *job = data;
    const Banded *band = job->band;
#define RUN(m, work) job->x ? solve_rows(band, job->x, work, m) : factor_rows(band, job->scale, work, m)
#define UNROLLED(m) case m: { double work[2 * m * m]; RUN(m, work); break; }
    switch (band->m) {
        UNROLLED(1) UNROLLED(2) UNROLLED(3) UNROLLED(4)
        default: RUN(band->m, band->work);
    }
#undef UNROLLED
#undef RUN
}

static void banded_factor(const Banded *band, double scale) { run_tasks(banded_task, &(BandedJob){band, scale, NULL}, 1, 1); }
static void banded_solve(const Banded *band, double *x) { run_tasks(banded_task, &(BandedJob){band, 0.0, x}, 1, 1); }

#endif
