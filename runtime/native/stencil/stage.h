/* Run one stage of a program on one slab of a tile. */
#ifndef KINEGEN_STAGE_H
#define KINEGEN_STAGE_H

#include "tile.h"

INLINE const double *base_of(const Tile *t, const Stage *stage, ptrdiff_t i, ptrdiff_t start, ptrdiff_t n) {
    const double *origin = t->alive[stage->origin][i & (WINDOW - 1)], *levels[MAX_TERMS];
    if (!stage->terms) return stage->adds_origin ? origin : t->op->zeros;
    for (int j = 0; j < stage->terms; j++) levels[j] = t->alive[stage->level[j]][i & (WINDOW - 1)];
    for (int q = 0; q < t->op->states; q++) mix(stage, t->base, origin, levels, q * t->op->width + start, n);
    return t->base;
}

INLINE void look_at(const Tile *t, View *view, int source, ptrdiff_t i, int reach) {
    for (int d = -reach; d <= reach; d++) {
        view->state[2 + d] = slab(t, source, i + d);
        if (t->op->maps) view->land[2 + d] = slab(t, MAX_LEVELS, i + d);
    }
}

/* Run the kernel on a slab. The cell and face values that it stores are kept for the stage's next slabs. */
INLINE void compute_slab(Tile *t, View *view, int s, double *out) {
    double **cell = t->cell[s], *cells = t->new_cells, *faces = t->new_faces;
    view->cell[1] = cell[0], view->cell[2] = cell[1], view->face[1] = t->face[s];
    t->op->kernel->slab(view, out, cells, faces);
    if (t->op->ndim == 1) return;
    t->new_cells = cell[0], cell[0] = cell[1], cell[1] = cells;
    t->new_faces = t->face[s], t->face[s] = faces;
}

/* Before a stage's first slab, compute those before it for the sake of their cell and face values alone. */
static void catch_up(Tile *t, View view, int s, int source, ptrdiff_t i, double *out) {
    const Operator *op = t->op;
    view.base = op->zeros;
    for (ptrdiff_t at = op->cells ? i - 2 : i - 1; at < i; at++) {
        for (int d = -op->reach; d <= op->reach; d++) {
            view.state[2 + d] = slab(t, source, MAX(at + d, i - op->reach));
            if (op->maps) view.land[2 + d] = slab(t, MAX_LEVELS, MAX(at + d, i - op->reach));
        }
        compute_slab(t, &view, s, out);
    }
}

static void add_walls(const Tile *t, View *view, double *out, int source, ptrdiff_t i, ptrdiff_t j0, ptrdiff_t j1) {
    const Operator *op = t->op;
    ptrdiff_t k0 = t->span[2].wall[0], k1 = t->span[2].last - t->span[2].first - t->span[2].wall[1];
    look_at(t, view, source, i, op->lag);
    for (int side = 0; side < 2 * op->ndim; side++) {
        int axis = side / 2 == op->ndim - 1 ? 2 : side / 2, high = side % 2;
        if (!op->kernel->walls[side] || !t->span[axis].wall[high]) continue;
        if (axis == 0 && i != (high ? op->size[0] - 1 : 0)) continue;
        ptrdiff_t top = axis == 1 && high ? op->size[1] - 1 : axis == 1 ? 0 : j0;
        view->start = row_start(t, top) + (axis == 2 && high ? k1 - 1 : k0);
        view->stride = axis == 2 ? t->pitch : 1;
        view->count = axis == 2 ? j1 - j0 : (axis == 0 ? (j1 - j0 - 1) * t->pitch : 0) + k1 - k0;
        op->kernel->walls[side](view, out);
    }
}

INLINE void run_stage(Tile *t, View *view, const Program *program, int s, ptrdiff_t i) {
    const Operator *op = t->op;
    const Stage *stage = &program->stage[s];
    int margin = program->stages - 1 - s, streams = op->ndim > 1, rows = op->ndim > 2;
    ptrdiff_t j0 = from(t, 1, margin), j1 = upto(t, 1, margin);
    /* The rows beside these are needed for their cell and face values. */
    ptrdiff_t before = rows && (op->cells || op->faces), after = rows && op->cells;
    double *out = t->alive[program->inputs + s][i & (WINDOW - 1)] = t->free[--t->free_count];
    view->constants = op->constants + (op->timed ? s * op->constant_count : 0);
    view->weight = stage->weight;
    view->start = row_start(t, j0 - before);
    view->count = (j1 - j0 + before + after) * t->pitch / 8;
    if (streams && (op->cells || op->faces) && i == from(t, 0, margin)) catch_up(t, *view, s, stage->source, i, out);
    look_at(t, view, stage->source, i, streams * op->reach);
    view->base = base_of(t, stage, i, view->start, 8 * view->count);
    compute_slab(t, view, streams * s, out);
    if (op->has_walls) add_walls(t, view, out, stage->source, i, j0, j1);
    if (margin) fill_ghosts(t, out, op->results, j0, j1);
    if (i < t->span[0].low || i >= t->span[0].high) return;
    if (stage->destination) store(t, stage, out, i);
    if (stage->judge) judge(t, stage, out, i);
}

#endif
