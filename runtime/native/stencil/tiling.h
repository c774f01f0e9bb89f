/* Fit a pass to the caches: where the grid is cut, and how many stages are worth running together. */
#ifndef KINEGEN_TILING_H
#define KINEGEN_TILING_H

#include "tile.h"

#define LONGEST_ROW_IN_3D 320 /* Enough for 256 cells and their margins. */
#define SLABS_PER_UNIT 4 /* The least that a tile owns. A wall reads two cells inwards. */
#define DEEPEST 24
#define LAST_CACHE 1e7     /* Bytes that a thread counts on. */
#define LARGE_L2 (2 << 20) /* Processors with so much have a slow last cache. */

/* The grid is cut into columns along the stream, and each column into units of work.
 * The cuts do not depend on the threads, so a cell always has the same place in a vector. */
typedef struct {
    ptrdiff_t cuts[3], pitch;
    double bytes, time; /* What the stages keep in the cache, and an estimate in arbitrary units. */
} Tiling;

INLINE double l2_budget(const Operator *op) { return 0.6 * op->l2_cache; }
/* How many slabs a stage keeps, counting each quantity. */
INLINE int kept(const Operator *op) { return (2 * op->reach + 1) * op->states + 2 * op->cells + op->faces + op->maps; }
/* From 0 to 1: the less a kernel computes, the more the moving of numbers weighs. */
INLINE double lightness(const Operator *op) { return (double)op->states / (op->states + op->cells + op->faces); }

/* The fewest cuts that leave a span, with its margins or ghost cells, no longer than `room`. */
static ptrdiff_t cuts_for(const Operator *op, int axis, ptrdiff_t room, int margin, ptrdiff_t *longest) {
    ptrdiff_t n = op->size[axis], whole = n + 2 * (op->periodic[axis] ? margin : op->reach), owned = room - 2 * margin;
    ptrdiff_t cuts = whole <= room ? 1 : (n + owned - 1) / owned;
    *longest = cuts == 1 ? whole : (n + cuts - 1) / cuts + 2 * margin;
    return cuts;
}

/* For `depth` stages, with slabs of at most `room` numbers. */
static Tiling tiling_within(const Operator *op, int depth, ptrdiff_t room) {
    Tiling t = {.cuts = {MAX(1, op->size[0] / SLABS_PER_UNIT), 1, 1}};
    const int margin = depth * op->reach;
    ptrdiff_t length, tallest = 1;
    t.cuts[2] = cuts_for(op, 2, op->ndim == 3 ? LONGEST_ROW_IN_3D : room, margin, &length);
    t.pitch = round_up(length);
    if (op->ndim == 3) t.cuts[1] = cuts_for(op, 1, room / t.pitch - 2, margin, &tallest);
    /* Rows are computed whole. Along the other axes, the margins shrink from stage to stage. */
    double rows = op->size[1] + margin * (t.cuts[1] - !op->periodic[1]);
    double slabs = op->size[0] + margin * (op->periodic[0] + 0.5); /* Threads cut this axis. */
    t.time = (1.0 + (1.0 + lightness(op)) / depth) * t.cuts[2] * t.pitch * rows * slabs; /* The stages share the copying. */
    t.bytes = 8.0 * tallest * t.pitch * kept(op) * depth;
    return t;
}

/* In 3D, small slabs that stay in a large L2 can be worth their wider margins. Not if the rows are cut, as the
 * stages then do not fetch the coming slabs (see plan_prefetches). */
static Tiling best_tiling(const Operator *op, int depth) {
    Tiling wide = tiling_within(op, depth, op->width - 2 * PAD);
    if (op->ndim < 3 || op->l2_cache < LARGE_L2 || wide.cuts[2] > 1 || wide.bytes <= l2_budget(op)) return wide;
    wide.time *= 1.0 + 0.8 * lightness(op);
    const ptrdiff_t room = l2_budget(op) / (8.0 * kept(op) * depth);
    const ptrdiff_t owned = room / wide.pitch - 2 - 2 * depth * op->reach; /* Even cuts may leave only half of these rows. */
    if (owned < MAX(depth * op->reach, 2 * SLABS_PER_UNIT)) return wide;
    Tiling small = tiling_within(op, depth, room);
    return small.time < wide.time ? small : wide;
}

/* More stages in a pass share its copying, but widen the margins. */
static int best_depth(const Operator *op) {
    if (op->ndim < 2) return MAX_STAGES;
    double least = INFINITY;
    int best = 4;
    for (int depth = 4; depth * op->reach <= DEEPEST; depth += 4) {
        Tiling t = best_tiling(op, depth);
        if (t.bytes > LAST_CACHE) break;
        if (t.time < least) least = t.time, best = depth;
    }
    return best;
}

/* How many slabs a stage computes before the next one does. If what the stages keep has left L2, a long turn
 * fetches it less often. The turn's own slabs must fit. */
static int best_turn(const Operator *op, const Tiling *t) {
    if (op->ndim != 2) return 1;
    return t->bytes <= l2_budget(op) ? 4 : (int)MAX(4, MIN(12, op->l2_cache / (64 * op->states * t->pitch)));
}

#endif
