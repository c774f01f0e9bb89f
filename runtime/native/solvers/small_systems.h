/* Gaussian elimination with partial pivoting, on several small systems at once.
 * Their rows are too short for vector instructions, so each system takes one lane of a vector instead.
 * Matrices are stored by rows of `width`. The first `size` columns are the square, and the rest are right-hand sides. */
#ifndef KINEGEN_SMALL_SYSTEMS_H
#define KINEGEN_SMALL_SYSTEMS_H

#include <math.h>

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function" /* Only its macros are used here. */
#include "threads.h"
#pragma GCC diagnostic pop

#define LANES 4
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));
#define in_every_lane(value) ((Lanes){value, value, value, value})

/* Subtract multiples of `count` rows that lie `width` apart. Four at a time spare most passes over the target. */
INLINE void subtract_rows(Lanes *target, const Lanes *factors, const Lanes *rows, ptrdiff_t count, ptrdiff_t width,
                          ptrdiff_t length) {
    for (; count >= 4; count -= 4, factors += 4, rows += 4 * width) {
        Lanes a = factors[0], b = factors[1], c = factors[2], d = factors[3];
        for (ptrdiff_t j = 0; j < length; j++)
            target[j] -= (a * rows[j] + b * rows[width + j]) + (c * rows[2 * width + j] + d * rows[3 * width + j]);
    }
    for (; count > 0; count--, factors++, rows += width) {
        Lanes a = factors[0];
        for (ptrdiff_t j = 0; j < length; j++) target[j] -= a * rows[j];
    }
}

INLINE void swap_in_lane(Lanes *a, Lanes *b, int lane) {
    double held = (*a)[lane];
    (*a)[lane] = (*b)[lane];
    (*b)[lane] = held;
}

/* In each lane, swap row k with the one from there on that is largest in column k. 0 if that is zero or not finite. */
INLINE int choose_pivots(Lanes *matrix, ptrdiff_t size, ptrdiff_t width, ptrdiff_t k, int *chosen) {
    int agree = 1;
    for (int lane = 0; lane < LANES; lane++) {
        double largest = fabs(matrix[k * width + k][lane]);
        ptrdiff_t best = k;
        for (ptrdiff_t i = k + 1; i < size; i++) {
            double entry = fabs(matrix[i * width + k][lane]);
            best = entry > largest ? i : best;
            largest = entry > largest ? entry : largest;
        }
        if (largest == 0 || !isfinite(largest)) return 0;
        chosen[lane] = (int)best;
        agree &= chosen[lane] == chosen[0];
    }
    Lanes *upper = matrix + k * width;
    if (agree) { /* Neighbouring intervals of an orbit mostly do. */
        Lanes *lower = matrix + chosen[0] * width;
        for (ptrdiff_t j = 0; j < width && lower != upper; j++) {
            Lanes held = upper[j];
            upper[j] = lower[j];
            lower[j] = held;
        }
        return 1;
    }
    for (int lane = 0; lane < LANES; lane++) {
        Lanes *lower = matrix + chosen[lane] * width;
        for (ptrdiff_t j = 0; j < width && lower != upper; j++) swap_in_lane(upper + j, lower + j, lane);
    }
    return 1;
}

/* Replace the squares by their LU factors, with the diagonal inverted, and the right-hand sides by their solutions.
 * Columns are eliminated in panels of four, so that the rest of the matrix is updated once for each panel.
 * `pivots` is indexed by row and lane. 0 if a square is singular or not finite. */
WIDE static int factorise_lanes(Lanes *matrix, ptrdiff_t size, ptrdiff_t width, int *pivots) {
    for (ptrdiff_t start = 0; start < size; start += 4) {
        ptrdiff_t stop = MIN(start + 4, size);
        for (ptrdiff_t k = start; k < stop; k++) {
            if (!choose_pivots(matrix, size, width, k, pivots + k * LANES)) return 0;
            Lanes *pivot_row = matrix + k * width;
            Lanes inverse = 1.0 / pivot_row[k];
            pivot_row[k] = inverse;
            for (ptrdiff_t i = k + 1; i < size; i++) {
                Lanes *row = matrix + i * width;
                Lanes multiplier = row[k] * inverse;
                row[k] = multiplier;
                for (ptrdiff_t j = k + 1; j < stop; j++) row[j] -= multiplier * pivot_row[j];
            }
        }
        for (ptrdiff_t i = start + 1; i < size; i++) {
            Lanes *row = matrix + i * width;
            subtract_rows(row + stop, row + start, matrix + start * width + stop, MIN(i, stop) - start, width,
                          width - stop);
        }
    }
    for (ptrdiff_t k = size - 1; k >= 0; k--) {
        Lanes *row = matrix + k * width;
        subtract_rows(row + size, row + k + 1, row + width + size, size - k - 1, width, width - size);
        for (ptrdiff_t j = size; j < width; j++) row[j] *= row[k];
    }
    return 1;
}

/* Replace one more right-hand side by its solution, given what factorise_lanes left. */
WIDE static void solve_lanes(const Lanes *factors, ptrdiff_t size, ptrdiff_t width, const int *pivots, Lanes *vector) {
    for (ptrdiff_t k = 0; k < size; k++)
        for (int lane = 0; lane < LANES; lane++) swap_in_lane(vector + k, vector + pivots[k * LANES + lane], lane);
    for (ptrdiff_t k = 0; k < size; k++) {
        Lanes total = vector[k];
        for (ptrdiff_t j = 0; j < k; j++) total -= factors[k * width + j] * vector[j];
        vector[k] = total;
    }
    for (ptrdiff_t k = size - 1; k >= 0; k--) {
        Lanes total = vector[k];
        for (ptrdiff_t j = size - 1; j > k; j--) total -= factors[k * width + j] * vector[j];
        vector[k] = total * factors[k * width + k];
    }
}

#endif
