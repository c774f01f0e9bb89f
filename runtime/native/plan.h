/* Plan a sweep: how many stages it should hold, where the grid is cut, and how long each slab is needed. */
#ifndef KINEGEN_PLAN_H
#define KINEGEN_PLAN_H

#include "shares.h"
#include "tile.h"

#define LONGEST_ROW_IN_3D 256
#define SLABS_PER_UNIT 4 /* The least that a tile owns. A wall reads two cells inwards. */
#define SLABS_PER_TURN 4 /* In 2D. In 3D, not even one slab fits the nearer caches. */
#define DEEPEST 24
#define CACHE_BUDGET 1e7 /* Bytes of the last cache that a thread counts on. */

/* The grid is cut into columns along the stream, and each column into units of work, which are numbered throughout. */
typedef struct {
    const Operator *op;
    const Program *program;
    int last_reader[MAX_LEVELS], trail[MAX_LEVELS]; /* A slab dies when that stage is `trail` slabs beyond it. */
    int first_to_store, threads;
    int turn; /* How many slabs a stage computes before the next one does. */
    ptrdiff_t pool_slabs, land_slabs, cuts[3];
    Share *shares;
} Sweep;

typedef struct {
    ptrdiff_t rows, pitch;
} SlabShape;

static void note_reader(Sweep *sweep, int level, int s, int trail) {
    int lag = sweep->op->lag;
    if (s * lag + trail >= sweep->last_reader[level] * lag + sweep->trail[level])
        sweep->last_reader[level] = s, sweep->trail[level] = trail;
}

static void plan_lifetimes(Sweep *sweep) {
    const Program *program = sweep->program;
    int lag = sweep->op->lag;
    for (int level = 0; level < program->inputs + program->stages; level++)
        sweep->last_reader[level] = MAX(0, level - program->inputs), sweep->trail[level] = 0;
    for (int s = 0; s < program->stages; s++) {
        const Stage *stage = &program->stage[s];
        note_reader(sweep, stage->source, s, lag);
        if (stage->terms || stage->adds_origin) note_reader(sweep, stage->origin, s, 0);
        for (int j = 0; j < stage->terms; j++) note_reader(sweep, stage->level[j], s, 0);
    }
    for (sweep->first_to_store = 0; !program->stage[sweep->first_to_store].destination;) sweep->first_to_store++;
    sweep->pool_slabs = 0;
    for (int level = 0; level < program->inputs + program->stages; level++) {
        int born = MAX(0, level - program->inputs + 1);
        sweep->pool_slabs += (sweep->last_reader[level] + 1 - born) * lag + sweep->trail[level] + sweep->turn;
    }
    sweep->land_slabs = (program->stages + 1) * lag + sweep->turn;
}

/* The fewest cuts that leave a span, with its margins or ghost cells, no longer than `room`. */
static ptrdiff_t cuts_for(const Operator *op, int axis, ptrdiff_t room, int margin, ptrdiff_t *longest) {
    ptrdiff_t n = op->size[axis], whole = n + 2 * (op->periodic[axis] ? margin : 1), owned = room - 2 * margin;
    ptrdiff_t cuts = whole <= room ? 1 : (n + owned - 1) / owned;
    *longest = cuts == 1 ? whole : (n + cuts - 1) / cuts + 2 * margin;
    return cuts;
}

/* The cuts do not depend on the threads, so a cell always has the same place in a vector. */
static SlabShape cut_grid(const Operator *op, int margin, ptrdiff_t *cuts) {
    ptrdiff_t room = op->width - 2 * PAD, length, rows = 1;
    cuts[2] = cuts_for(op, 2, op->ndim == 3 ? LONGEST_ROW_IN_3D : room, margin, &length);
    cuts[1] = op->ndim == 3 ? cuts_for(op, 1, room / round_up(length) - 2, margin, &rows) : 1;
    cuts[0] = MAX(1, op->size[0] / SLABS_PER_UNIT);
    return (SlabShape){rows, round_up(length)};
}

static void plan_tiles(Sweep *sweep) {
    const Operator *op = sweep->op;
    int margin = sweep->program->stages;
    cut_grid(op, margin, sweep->cuts);
    /* A thread is not worth more margins than slabs. */
    ptrdiff_t worthwhile = sweep->cuts[1] * sweep->cuts[2] * MAX(1, op->size[0] / MAX(SLABS_PER_UNIT, 2 * margin));
    sweep->threads = (int)MIN(worthwhile, threads_for((double)op->size[0] * op->size[1] * op->size[2] * op->results * margin / 2, op->threads));
}

/* How many stages are worth running in one sweep. More of them share its copying, but widen the margins. */
static int best_depth(const Operator *op) {
    if (op->ndim < 2) return MAX_STAGES;
    const double copying = 1.0 + (double)op->states / (op->states + op->cells + op->faces); /* In stages' time. */
    const int alive = 3 * op->states + 2 * op->cells + op->faces + op->maps;
    double least = INFINITY;
    int best = 4;
    for (int depth = 4; depth <= DEEPEST; depth += 4) {
        ptrdiff_t cuts[3];
        SlabShape shape = cut_grid(op, depth, cuts);
        if (8.0 * shape.rows * shape.pitch * alive * depth > CACHE_BUDGET) break;
        /* Rows are computed whole. Along the other axes, the margins shrink from stage to stage. */
        double rows = op->size[1] + depth * (cuts[1] - !op->periodic[1]);
        double slabs = op->size[0] + depth * (op->periodic[0] + 0.5); /* Threads cut this axis. */
        double time = (1.0 + copying / depth) * cuts[2] * shape.pitch * rows * slabs;
        if (time < least) least = time, best = depth;
    }
    return best;
}

#endif
