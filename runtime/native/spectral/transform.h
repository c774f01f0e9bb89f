/* The cosine, sine or Fourier transform along one short axis, as products with matrices.
 *
 * Every mode is symmetric or antisymmetric about the middle of the axis. So the sums of mirrored cells give the first
 * half of the modes, and their differences the second, which halves the work (Solomonoff, J. Comput. Phys. 98, 1992).
 * A task folds a few lines into a tile in the first cache, multiplies there, and writes them back, in place or not. */
#ifndef KINEGEN_TRANSFORM_H
#define KINEGEN_TRANSFORM_H

#include <string.h>

#include "../threads.h"

#define LONGEST_DENSE 288 /* Cells. Beyond this the fast Fourier transform is always faster. */
#define MATRIX_PADDING 24 /* Matrices are padded with zeros to a multiple of this, so that no block is partial. */
#define HALF (LONGEST_DENSE / 2)
#define BLOCK_ROWS 6 /* By two vectors: twelve sums, which leave four of AVX2's registers for the factors. */
#define BLOCK_COLUMNS 8
#define TILE_COLUMNS 16
#define TILE_LINES 12

typedef double Quad __attribute__((vector_size(32), aligned(8)));

typedef struct {
    const double *source;
    double *target;
    ptrdiff_t outer, n, inner; /* The array's shape, with the axis in the middle. */
    const double *matrices[2]; /* Symmetric, then antisymmetric. They are transposed if `inner` is 1. */
    ptrdiff_t padded;
    int forward;
} Transform;

/* c = a b, for one block of c. Each matrix comes with the distance between its rows. */
INLINE void multiply_block(int rows, int quads, ptrdiff_t depth, const double *a, ptrdiff_t a_row, const double *b,
                           ptrdiff_t b_row, double *c, ptrdiff_t c_row) {
    Quad sums[BLOCK_ROWS * 2] = {{0}};
    for (ptrdiff_t k = 0; k < depth; k++)
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < quads; j++) sums[i * quads + j] += a[i * a_row + k] * ((const Quad *)(b + k * b_row))[j];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < quads; j++) ((Quad *)(c + i * c_row))[j] = sums[i * quads + j];
}

/* The same for a whole matrix, whose rows and columns are rounded up to whole blocks. */
INLINE void multiply(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const double *a, ptrdiff_t a_row,
                     const double *b, ptrdiff_t b_row, double *c, ptrdiff_t c_row) {
    for (ptrdiff_t j = 0; j < columns; j += BLOCK_COLUMNS)
        for (ptrdiff_t i = 0; i < rows; i += BLOCK_ROWS)
            multiply_block(BLOCK_ROWS, BLOCK_COLUMNS / 4, depth, a + i * a_row, a_row, b + j, b_row, c + i * c_row + j, c_row);
}

/* c = a b, for one row and a square b. Wide blocks keep enough sums under way. */
INLINE void multiply_row(ptrdiff_t size, const double *a, const double *b, ptrdiff_t b_row, double *c) {
    for (ptrdiff_t j = 0; j < size; j += 32) {
        if (size - j > 24) multiply_block(1, 8, size, a, 0, b + j, b_row, c + j, 0);
        else if (size - j > 16) multiply_block(1, 6, size, a, 0, b + j, b_row, c + j, 0);
        else if (size - j > 8) multiply_block(1, 4, size, a, 0, b + j, b_row, c + j, 0);
        else multiply_block(1, 2, size, a, 0, b + j, b_row, c + j, 0);
    }
}

INLINE void copy_numbers(double *restrict to, const double *restrict from, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) to[i] = from[i];
}

/* The sums and differences of a and b. With a step of -1, b is read backwards. */
INLINE void fold(double *restrict sums, double *restrict differences, const double *a, const double *b, ptrdiff_t step,
                 ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) sums[i] = a[i] + b[step * i], differences[i] = a[i] - b[step * i];
}

INLINE void unfold(double *restrict a, double *restrict b, ptrdiff_t step, const double *even, const double *odd,
                   ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) a[i] = even[i] + odd[i], b[step * i] = even[i] - odd[i];
}

/* Along any axis but the last: `width` neighbouring lines, which are the columns of the tile. */
INLINE void transform_columns(const Transform *job, ptrdiff_t start, ptrdiff_t width) {
    ptrdiff_t n = job->n, row = job->inner, pairs = n / 2, half = n - pairs;
    const double *source = job->source + start;
    double *target = job->target + start;
    _Alignas(64) double in[2][HALF][TILE_COLUMNS], out[2][HALF][TILE_COLUMNS];
    if (width < TILE_COLUMNS)
        for (int side = 0; side < 2; side++) memset(in[side], 0, half * sizeof in[0][0]);
    for (ptrdiff_t j = 0; j < half; j++) {
        if (job->forward && j < pairs) {
            fold(in[0][j], in[1][j], source + j * row, source + (n - 1 - j) * row, 1, width);
            continue;
        }
        copy_numbers(in[0][j], source + j * row, width);
        if (j < pairs) copy_numbers(in[1][j], source + (half + j) * row, width);
    }
    for (int side = 0; side < 2; side++) {
        ptrdiff_t size = side ? pairs : half;
        multiply(size, width, size, job->matrices[side], job->padded, *in[side], TILE_COLUMNS, *out[side], TILE_COLUMNS);
    }
    for (ptrdiff_t j = 0; j < half; j++) {
        if (!job->forward && j < pairs) {
            unfold(target + j * row, target + (n - 1 - j) * row, 1, out[0][j], out[1][j], width);
            continue;
        }
        copy_numbers(target + j * row, out[0][j], width);
        if (j < pairs) copy_numbers(target + (half + j) * row, out[1][j], width);
    }
}

INLINE ptrdiff_t tiles_across(const Transform *job) { return (job->inner + TILE_COLUMNS - 1) / TILE_COLUMNS; }

WIDE static void columns_task(void *data, ptrdiff_t task, int thread) {
    const Transform *job = data;
    ptrdiff_t column = task % tiles_across(job) * TILE_COLUMNS;
    ptrdiff_t start = task / tiles_across(job) * job->n * job->inner + column;
    if (job->inner - column >= TILE_COLUMNS) transform_columns(job, start, TILE_COLUMNS); /* With its loops unrolled. */
    else transform_columns(job, start, job->inner - column);
}

/* Along the last axis: a few lines, which are the rows of the tile. */
WIDE static void lines_task(void *data, ptrdiff_t task, int thread) {
    const Transform *job = data;
    ptrdiff_t n = job->n, pairs = n / 2, half = n - pairs, lines = MIN(TILE_LINES, job->outer - task * TILE_LINES);
    _Alignas(64) double in[2][TILE_LINES][HALF], out[2][TILE_LINES][HALF];
    for (ptrdiff_t line = 0; line < lines; line++) {
        const double *source = job->source + (task * TILE_LINES + line) * n;
        if (job->forward) {
            in[0][line][half - 1] = source[half - 1]; /* The middle cell, if there is one. */
            fold(in[0][line], in[1][line], source, source + n - 1, -1, pairs);
        } else {
            copy_numbers(in[0][line], source, half);
            copy_numbers(in[1][line], source + half, pairs);
        }
    }
    ptrdiff_t in_blocks = lines - lines % BLOCK_ROWS;
    for (int side = 0; side < 2; side++) {
        ptrdiff_t size = side ? pairs : half;
        multiply(in_blocks, size, size, *in[side], HALF, job->matrices[side], job->padded, *out[side], HALF);
        for (ptrdiff_t line = in_blocks; line < lines; line++)
            multiply_row(size, in[side][line], job->matrices[side], job->padded, out[side][line]);
    }
    for (ptrdiff_t line = 0; line < lines; line++) {
        double *target = job->target + (task * TILE_LINES + line) * n;
        if (job->forward) {
            copy_numbers(target, out[0][line], half);
            copy_numbers(target + half, out[1][line], pairs);
        } else {
            target[half - 1] = out[0][line][half - 1];
            unfold(target, target + n - 1, -1, out[0][line], out[1][line], pairs);
        }
    }
}

static void transform(Transform *job, int threads) {
    if (job->inner == 1) run_tasks(lines_task, job, (job->outer + TILE_LINES - 1) / TILE_LINES, threads);
    else run_tasks(columns_task, job, job->outer * tiles_across(job), threads);
}

#endif
