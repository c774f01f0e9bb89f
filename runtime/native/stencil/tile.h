/* A tile of the grid, held as slabs along x, and the copying of slabs from and to the whole grid.
 * Axes are numbered stream, middle, inner: 2D has no middle axis, and 1D has only the inner one. */
#ifndef KINEGEN_TILE_H
#define KINEGEN_TILE_H

#include <string.h>

#include "program.h"
#include "../maths/ranges.h"

#define PAD 8      /* Numbers at each end of a slab: the reach of a stencil, rounded up for alignment. */
#define WINDOW 128 /* More than the slabs of one level that are ever alive together. */

typedef struct {
    ptrdiff_t low, high;   /* The cells that this tile owns. */
    ptrdiff_t first, last; /* With margins and ghost cells. */
    int wall[2];           /* How many ghost cells each end has: none, unless it is a wall. */
} Span;

typedef struct {
    const Operator *op;
    Span span[3];
    ptrdiff_t origin, pitch; /* Row j of a slab starts at origin + j*pitch. */
    double *alive[MAX_LEVELS + 1][WINDOW]; /* By level and slab; the last level is the maps. */
    double *free[MAX_LEVELS * WINDOW / 4], *base;
    double *cell[MAX_STAGES][2], *face[MAX_STAGES], *new_cells, *new_faces; /* A stage keeps its last ones. */
    double *ranges; /* This thread's own. */
    int free_count;
} Tile;

INLINE ptrdiff_t round_up(ptrdiff_t n) { return (n + 7) & ~(ptrdiff_t)7; }
INLINE ptrdiff_t wrapped(ptrdiff_t i, ptrdiff_t n) { return i >= 0 && i < n ? i : (i % n + n) % n; }
INLINE ptrdiff_t row_start(const Tile *t, ptrdiff_t j) { return t->origin + j * t->pitch; }

/* The owned cells and the margins that this many stages need, short of any wall. */
INLINE ptrdiff_t from(const Tile *t, int a, int stages) { return MAX(t->span[a].low - stages * t->op->reach, t->span[a].first + t->span[a].wall[0]); }
INLINE ptrdiff_t upto(const Tile *t, int a, int stages) { return MIN(t->span[a].high + stages * t->op->reach, t->span[a].last - t->span[a].wall[1]); }

INLINE double *slab(const Tile *t, int level, ptrdiff_t i) {
    const Span *s = &t->span[0];
    if ((s->wall[0] && i < 0) || (s->wall[1] && i >= t->op->size[0])) {
        if (t->op->gated) return t->op->zeros;
        i = i < 0 ? 0 : t->op->size[0] - 1;
    }
    return t->alive[level][i & (WINDOW - 1)];
}

/* Ghost cells repeat the cell beside the wall, or are empty where the kernel reads which faces are open. */
INLINE void fill_ghosts(const Tile *t, double *target, int quantities, ptrdiff_t j0, ptrdiff_t j1) {
    const Span *middle = &t->span[1], *inner = &t->span[2];
    ptrdiff_t end = inner->last - inner->first - 1;
    const int mirror = !t->op->gated, low = inner->wall[0], high = inner->wall[1];
    for (int q = 0; q < quantities; q++, target += t->op->width) {
        for (ptrdiff_t j = j0; j < j1; j++) {
            double *row = target + row_start(t, j);
            if (low) row[0] = row[low - 1] = mirror ? row[low] : 0.0;
            if (high) row[end] = row[end - high + 1] = mirror ? row[end - high] : 0.0;
        }
        for (int side = 0; side < 2; side++)
            for (int depth = middle->wall[side] - 1; depth >= 0; depth--) {
                double *ghost = target + row_start(t, side ? middle->last - 1 - depth : middle->first + depth);
                memcpy(ghost, mirror ? ghost + (side ? -t->pitch : t->pitch) : t->op->zeros, t->pitch * sizeof(double));
            }
    }
}

/* In blocks, or the compiler would call memcpy, whose string instruction is slow for a row that is not aligned. */
INLINE void copy(double *restrict target, const double *restrict source, ptrdiff_t n, ptrdiff_t ahead) {
    ptrdiff_t i = 0;
    for (; i + 8 <= n; i += 8) {
        __builtin_prefetch(source + i + ahead);
#pragma omp simd
        for (int lane = 0; lane < 8; lane++) target[i + lane] = source[i + lane];
    }
    for (; i < n; i++) target[i] = source[i];
}

INLINE void load(const Tile *t, double *target, const double *source, int quantities, ptrdiff_t i) {
    const ptrdiff_t *n = t->op->size, j0 = from(t, 1, MAX_STAGES), j1 = upto(t, 1, MAX_STAGES), k1 = upto(t, 2, MAX_STAGES);
    const ptrdiff_t ahead = t->op->ndim == 3 && t->pitch < n[2] ? 2 * n[2] : 64; /* A cut row does not lead on to the next. */
    for (int q = 0; q < quantities; q++)
        for (ptrdiff_t j = j0; j < j1; j++) {
            const double *row = source + ((q * n[0] + wrapped(i, n[0])) * n[1] + wrapped(j, n[1])) * n[2];
            for (ptrdiff_t k = from(t, 2, MAX_STAGES), run; k < k1; k += run) {
                run = MIN(k1 - k, n[2] - wrapped(k, n[2]));
                copy(target + q * t->op->width + row_start(t, j) + k - t->span[2].first, row + wrapped(k, n[2]), run, ahead);
            }
        }
    fill_ghosts(t, target, quantities, j0, j1);
}

INLINE void store(const Tile *t, const Stage *stage, const double *source, ptrdiff_t i) {
    const ptrdiff_t *n = t->op->size;
    const Span *inner = &t->span[2];
    for (int q = 0; q < t->op->results; q++)
        for (ptrdiff_t j = t->span[1].low; j < t->span[1].high; j++) {
            const double *row = source + q * t->op->width + row_start(t, j) + inner->low - inner->first;
            double *target = stage->destination + ((q * n[0] + i) * n[1] + j) * n[2] + inner->low;
            if (stage->surveyed) widen(t->ranges + 2 * q, row, inner->high - inner->low, target);
            else copy(target, row, inner->high - inner->low, 0);
        }
}

INLINE void judge(const Tile *t, const Stage *stage, const double *error, ptrdiff_t i) {
    const Span *inner = &t->span[2];
    const double *before = t->alive[stage->origin][i & (WINDOW - 1)], *after = t->alive[stage->source][i & (WINDOW - 1)];
    double *worst = t->ranges + 2 * t->op->results;
    for (int q = 0; q < t->op->results; q++)
        for (ptrdiff_t j = t->span[1].low; j < t->span[1].high; j++) {
            ptrdiff_t k = q * t->op->width + row_start(t, j) + inner->low - inner->first, n = inner->high - inner->low;
            double found = largest_error(error + k, before + k, after + k, n, stage->judge->atol[q], stage->judge->rtol);
            worst[q] = MAX(found, worst[q]);
        }
}

static Span span_of(const Operator *op, int axis, ptrdiff_t low, ptrdiff_t high, int stages) {
    const ptrdiff_t n = op->size[axis], margin = stages * op->reach;
    if (!has_axis(op, axis)) return (Span){0, 1, 0, 1, {0, 0}};
    if (op->periodic[axis]) return (Span){low, high, low - margin, high + margin, {0, 0}};
    const int before = low - margin < 0 ? op->reach : 0, after = high + margin > n ? op->reach : 0;
    return (Span){low, high, before ? -before : low - margin, after ? n + after : high + margin, {before, after}};
}

#endif
