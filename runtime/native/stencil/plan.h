/* Plan a pass: its tiles, its threads, and how long each slab is needed. */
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
} Pass;

static void note_reader(Pass *pass, int level, int s, int trail) {
    int lag = pass->op->lag;
    if (s * lag + trail >= pass->last_reader[level] * lag + pass->trail[level])
        pass->last_reader[level] = s, pass->trail[level] = trail;
}

static void plan_lifetimes(Pass *pass) {
    const Program *program = pass->program;
    int lag = pass->op->lag;
    for (int level = 0; level < program->inputs + program->stages; level++)
        pass->last_reader[level] = MAX(0, level - program->inputs), pass->trail[level] = 0;
    for (int s = 0; s < program->stages; s++) {
        const Stage *stage = &program->stage[s];
        note_reader(pass, stage->source, s, lag);
        if (stage->terms || stage->adds_origin || stage->judge) note_reader(pass, stage->origin, s, 0);
        for (int j = 0; j < stage->terms; j++) note_reader(pass, stage->level[j], s, 0);
    }
    for (pass->first_to_store = 0; !program->stage[pass->first_to_store].destination;) pass->first_to_store++;
    pass->pool_slabs = 0;
    for (int level = 0; level < program->inputs + program->stages; level++) {
        int born = MAX(0, level - program->inputs + 1);
        pass->pool_slabs += (pass->last_reader[level] + 1 - born) * lag + pass->trail[level] + pass->turn;
    }
    pass->land_slabs = (program->stages + 1) * lag + pass->turn;
}

static void plan_pass(Pass *pass, const Operator *op, const Program *program) {
    const int margin = program->stages;
    const Tiling tiling = best_tiling(op, margin);
    pass->op = op, pass->program = program, pass->turn = best_turn(op, &tiling);
    memcpy(pass->cuts, tiling.cuts, sizeof pass->cuts);
    plan_lifetimes(pass);
    /* A thread is not worth more margins than slabs. */
    ptrdiff_t worthwhile = pass->cuts[1] * pass->cuts[2] * MAX(1, op->size[0] / MAX(SLABS_PER_UNIT, 2 * margin * op->reach));
    pass->threads = (int)MIN(worthwhile, threads_for((double)op->size[0] * op->size[1] * op->size[2] * op->results * margin / 2, op->threads));
}

#endif
