/* Gaussian elimination of the first unknowns of a dense front, and substitution with the factors that it leaves.
 * For pivot k of a front of `size` unknowns, L has a column and U a row of size - k numbers, each led by the pivot.
 * Columns are stored first to last and rows last to first, so that both substitutions read memory in one stream. */
#ifndef KINEGEN_FRONTS_H
#define KINEGEN_FRONTS_H

#include <math.h>
#include <string.h>

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function" /* Only its macros are used here. */
#include "threads.h"
#pragma GCC diagnostic pop

#define PANEL 32  /* So many pivots are eliminated before the rest of the front is updated. */
#define PADDING 8 /* Spare rows and columns of a front, so that it is updated in whole tiles. */
#define AHEAD 512 /* Substitution waits for memory, so it asks for the numbers that lie this far ahead. */
typedef double Quad __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double))));

/* target -= the sum of factors[j * width] * vectors[j * width + ...], over `count` vectors of that length. */
INLINE void subtract_vectors(double *restrict target, const double *factors, const double *vectors, ptrdiff_t count,
                             ptrdiff_t width, ptrdiff_t length) {
    for (ptrdiff_t j = 0; j < count; j++) {
        double factor = factors[j * width];
        for (ptrdiff_t i = 0; i < length; i++) target[i] -= factor * vectors[j * width + i];
    }
}

/* Subtract `count` products of a column and a row from a tile of 4 by 8, which stays in registers meanwhile. */
INLINE void update_tile(double *tile, const double *columns, const double *rows, ptrdiff_t count, ptrdiff_t width) {
    Quad left[4], right[4];
    for (int i = 0; i < 4; i++) {
        left[i] = *(Quad *)(tile + i * width);
        right[i] = *(Quad *)(tile + i * width + 4);
    }
    for (; count > 0; count--, columns += width, rows += width)
        for (int i = 0; i < 4; i++) {
            left[i] -= columns[i] * *(const Quad *)rows;
            right[i] -= columns[i] * *(const Quad *)(rows + 4);
        }
    for (int i = 0; i < 4; i++) {
        *(Quad *)(tile + i * width) = left[i];
        *(Quad *)(tile + i * width + 4) = right[i];
    }
}

INLINE void swap_entries(double *a, double *b, ptrdiff_t count, ptrdiff_t stride) {
    for (ptrdiff_t i = 0; i < count * stride; i += stride) {
        double held = a[i];
        a[i] = b[i];
        b[i] = held;
    }
}

/* Where the largest of the first `candidates` entries is; or -1, if it is below `threshold` times any other. */
INLINE ptrdiff_t choose_pivot(const double *column, ptrdiff_t candidates, ptrdiff_t length, double threshold) {
    ptrdiff_t best = 0;
    for (ptrdiff_t i = 1; i < candidates; i++)
        if (fabs(column[i]) > fabs(column[best])) best = i;
    double allowed = fabs(column[best]) / threshold;
    int is_safe = allowed > 0 && isfinite(allowed);
    for (ptrdiff_t i = 0; i < length; i++) is_safe &= fabs(column[i]) <= allowed;
    return is_safe ? best : -1;
}

/* Eliminate the first `count` unknowns of a front, which is stored by rows of size + PADDING, and leave their Schur
 * complement in its place. `swaps` tells how far below each pivot its row was. `panels` has room for 2 PANEL rows.
 * `upper` is the end of the room for U. 0 if there is no safe pivot. */
WIDE static int eliminate_front(double *front, ptrdiff_t size, ptrdiff_t count, double threshold, double *panels,
                                double *lower, double *upper, int *swaps) {
    ptrdiff_t width = size + PADDING;
    double *columns = panels, *rows = panels + PANEL * width;
    for (ptrdiff_t start = 0; start < count; start += PANEL) {
        ptrdiff_t stop = MIN(start + PANEL, count);
        for (ptrdiff_t k = start; k < stop; k++) {
            ptrdiff_t done = k - start, length = size - k;
            double *corner = front + k * width + k;
            double *column = columns + done * width + k, *row = rows + done * width + k;
            for (ptrdiff_t i = 0; i < length + PADDING; i++) column[i] = corner[i * width];
            subtract_vectors(column, rows + k, columns + k, done, width, length);

            ptrdiff_t below = choose_pivot(column, count - k, length, threshold);
            if (below < 0) return 0;
            swaps[k] = (int)below;
            if (below) {
                swap_entries(corner, corner + below * width, length, 1);
                swap_entries(columns + k, columns + k + below, done + 1, width);
            }
            memcpy(row, corner, (length + PADDING) * sizeof(double));
            subtract_vectors(row, columns + k, rows + k, done, width, length);
            row[0] = column[0];
            double inverse = 1 / column[0];
            for (ptrdiff_t i = 1; i < length; i++) column[i] *= inverse;

            upper -= length;
            memcpy(upper, row, length * sizeof(double));
            memcpy(lower, column, length * sizeof(double));
            lower += length;
        }
        for (ptrdiff_t i = stop; i < size; i += 4)
            for (ptrdiff_t j = stop; j < size; j += 8)
                update_tile(front + i * width + j, columns + i, rows + j, stop - start, width);
    }
    return 1;
}

INLINE void prefetch_beyond(const double *factors, ptrdiff_t length) {
    for (ptrdiff_t i = 0; i < length; i += 8) __builtin_prefetch(factors + AHEAD + i);
}

/* Apply a front's swaps and columns of L to its entries of a vector. */
WIDE static void substitute_forwards(double *restrict vector, ptrdiff_t size, ptrdiff_t count, const double *lower,
                                     const int *swaps) {
    for (ptrdiff_t k = 0; k < count; lower += size - k, k++) {
        prefetch_beyond(lower, size - k);
        double value = vector[k + swaps[k]];
        vector[k + swaps[k]] = vector[k];
        vector[k] = value;
        for (ptrdiff_t i = 1; i < size - k; i++) vector[k + i] -= value * lower[i];
    }
}

/* Solve for a front's first `count` entries of a vector, given the rest. */
WIDE static void substitute_backwards(double *restrict vector, ptrdiff_t size, ptrdiff_t count, const double *upper) {
    for (ptrdiff_t k = count - 1; k >= 0; upper += size - k, k--) {
        prefetch_beyond(upper, size - k);
        Quad even = {0}, odd = {0};
        ptrdiff_t i = size - k; /* From the far end, as the near entries have only just been found. */
        for (; i > 8; i -= 8) {
            even += *(const Quad *)(upper + i - 4) * *(const Quad *)(vector + k + i - 4);
            odd += *(const Quad *)(upper + i - 8) * *(const Quad *)(vector + k + i - 8);
        }
        even += odd;
        double sum = (even[0] + even[1]) + (even[2] + even[3]);
        while (--i > 0) sum += upper[i] * vector[k + i];
        vector[k] = (vector[k] - sum) / upper[0];
    }
}

#endif
