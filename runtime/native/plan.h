/* Plan a sweep: its tiles, its threads, and how long each slab is needed. */
#ifndef KINEGEN_PLAN_H
#define KINEGEN_PLAN_H

#include "shares.h"
#include "tiling.h"

typedef struct {
    const Operator *op;
    const Program *program;
    int last_reader[MAX_LEVELS], trail[MAX_LEVELS]; /* A slab dies when that stage is `trail` slabs beyond it. */
    int first_to_store, threads, turn;
    ptrdiff_t pool_slabs, land_slabs, cuts[3];
    Share *shares; /* Of the units of work, which are numbered throughout. */
} Sweep;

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

static void plan_sweep(Sweep *sweep, const Operator *op, const Program *program) {
    const int margin = program->stages;
    const Tiling tiling = best_tiling(op, margin);
    sweep->op = op, sweep->program = program, sweep->turn = best_turn(op, &tiling);
    memcpy(sweep->cuts, tiling.cuts, sizeof sweep->cuts);
    plan_lifetimes(sweep);
    /* A thread is not worth more margins than slabs. */
    ptrdiff_t worthwhile = sweep->cuts[1] * sweep->cuts[2] * MAX(1, op->size[0] / MAX(SLABS_PER_UNIT, 2 * margin));
    sweep->threads = (int)MIN(worthwhile, threads_for((double)op->size[0] * op->size[1] * op->size[2] * op->results * margin / 2, op->threads));
}

#endif
