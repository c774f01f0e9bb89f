/* The Jacobian as a stencil: one array over the grid for each (row, column, offset) that is not zero. */
#ifndef KINEGEN_JACOBIAN_H
#define KINEGEN_JACOBIAN_H

#include <string.h>

#include "banded.h"
#include "../threads.h"

typedef struct {
    ptrdiff_t size[3], cells; /* Axes as in stencil/tile.h. */
    int periodic[3], components, entries, threads;
    const int64_t *entry; /* Five numbers each: row, column and offset. */
    const double *values;
} Stencil;

/* Beyond a wall lies the mirror image of the cell beside it. */
INLINE ptrdiff_t neighbour(const Stencil *s, int axis, ptrdiff_t i) {
    ptrdiff_t n = s->size[axis];
    return i >= 0 && i < n ? i : s->periodic[axis] ? (i % n + n) % n : i < 0 ? 0 : n - 1;
}

typedef struct {
    const Stencil *stencil;
    double shift, *out;
    const double *x, *blocks;
} StencilJob;

static void over_lines(Task task, StencilJob *job) {
    const Stencil *s = job->stencil;
    run_tasks(task, job, s->size[0] * s->size[1], threads_for((double)s->cells * s->components, s->threads));
}

WIDE static void apply_line(void *data, ptrdiff_t line, int thread) {
    const StencilJob *job = data;
    const Stencil *s = job->stencil;
    const ptrdiff_t n = s->size[2], i = line / s->size[1], j = line % s->size[1];
    for (ptrdiff_t start = line * n; start < s->components * s->cells; start += s->cells)
        for (ptrdiff_t k = start; k < start + n; k++) job->out[k] = job->shift * job->x[k];
    for (int e = 0; e < s->entries; e++) {
        const int64_t *entry = s->entry + 5 * e, step = entry[4];
        const double *value = s->values + e * s->cells + line * n;
        const double *x = job->x + entry[1] * s->cells + (neighbour(s, 0, i + entry[2]) * s->size[1] + neighbour(s, 1, j + entry[3])) * n;
        double *restrict out = job->out + entry[0] * s->cells + line * n;
        ptrdiff_t begin = MIN(n, MAX(0, -step)), end = MAX(begin, n - MAX(0, step));
        for (ptrdiff_t k = 0; k < begin; k++) out[k] -= value[k] * x[neighbour(s, 2, k + step)];
#pragma omp simd
        for (ptrdiff_t k = begin; k < end; k++) out[k] -= value[k] * x[k + step];
        for (ptrdiff_t k = end; k < n; k++) out[k] -= value[k] * x[neighbour(s, 2, k + step)];
    }
}

/* out = (shift - J) x */
static void stencil_apply(const Stencil *s, double shift, const double *x, double *out) {
    over_lines(apply_line, &(StencilJob){s, shift, out, x});
}

WIDE static void invert_line(void *data, ptrdiff_t line, int thread) {
    const StencilJob *job = data;
    const Stencil *s = job->stencil;
    const ptrdiff_t m = s->components, n = s->size[2];
    double *blocks = job->out + line * n * m * m;
    for (ptrdiff_t k = 0; k < n; k++)
        for (ptrdiff_t i = 0; i < m * m; i++) blocks[k * m * m + i] = i % (m + 1) ? 0.0 : job->shift;
    for (int e = 0; e < s->entries; e++) {
        const int64_t *entry = s->entry + 5 * e;
        for (ptrdiff_t k = 0; k < n && !(entry[2] || entry[3] || entry[4]); k++)
            blocks[(k * m + entry[0]) * m + entry[1]] -= s->values[e * s->cells + line * n + k];
    }
    for (ptrdiff_t k = 0; k < n; k++) invert(blocks + k * m * m, m);
}

/* Invert each cell's own block of (shift - J). */
static void invert_blocks(const Stencil *s, double shift, double *blocks) {
    over_lines(invert_line, &(StencilJob){s, shift, blocks});
}

WIDE static void blocks_line(void *data, ptrdiff_t line, int thread) {
    const StencilJob *job = data;
    const ptrdiff_t m = job->stencil->components, n = job->stencil->size[2], cells = job->stencil->cells;
    for (ptrdiff_t i = 0; i < m; i++)
        for (ptrdiff_t j = 0; j < m; j++)
#pragma omp simd
            for (ptrdiff_t k = line * n; k < (line + 1) * n; k++)
                job->out[i * cells + k] += job->blocks[(k * m + i) * m + j] * job->x[j * cells + k];
}

/* out += blocks*x, cell by cell. */
static void add_blocks(const Stencil *s, const double *blocks, const double *x, double *out) {
    over_lines(blocks_line, &(StencilJob){s, 0.0, out, x, blocks});
}

#endif
