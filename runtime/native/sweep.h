/* Run several stages of a time stepper in one pass over the grid.
 *
 * The grid is cut into tiles, and a tile into slabs along x. Slabs are copied into a small pool that stays in the
 * cache, and each stage follows one slab behind the stage before it. So memory is read and written once, however
 * many stages there are. A tile is computed with a margin of one cell per stage, and needs nothing from its
 * neighbours. Axes are numbered stream, middle, inner: 2D has no middle axis, and 1D has only the inner one. */
#ifndef KINEGEN_SWEEP_H
#define KINEGEN_SWEEP_H

#include <stdlib.h>
#include <string.h>

#include "program.h"
#include "ranges.h"
#include "threads.h"

#define PAD 8     /* Numbers before a slab's first cell: the reach of a stencil, rounded up for alignment. */
#define RANGES_PER_THREAD(op) (2 * (op)->results + 8) /* Threads do not share a cache line. */
#define LONGEST_ROW_IN_3D 256
#define WINDOW 128 /* More than the slabs of one level that are ever alive together. */

typedef struct {
    const Operator *op;
    const Program *program;
    int last_reader[MAX_LEVELS], trail[MAX_LEVELS]; /* A slab dies when that stage is `trail` slabs beyond it. */
    ptrdiff_t pool_slabs, land_slabs, cuts[3];
} Sweep;

typedef struct {
    ptrdiff_t low, high;   /* The cells that this tile owns. */
    ptrdiff_t first, last; /* With margins and ghost cells. */
    int wall[2];
} Span;

typedef struct {
    const Operator *op;
    Span span[3];
    ptrdiff_t origin, pitch; /* Row j of a slab starts at origin + j*pitch. */
    double *alive[MAX_LEVELS + 1][WINDOW]; /* By level and slab; the last level is the maps. */
    double *free[MAX_LEVELS * WINDOW / 4], *base, *cell[MAX_STAGES][3], *face[MAX_STAGES][2];
    double *ranges; /* This thread's own. */
    int free_count;
} Tile;

INLINE ptrdiff_t round_up(ptrdiff_t n) { return (n + 7) & ~(ptrdiff_t)7; }
INLINE ptrdiff_t wrapped(ptrdiff_t i, ptrdiff_t n) { return i >= 0 && i < n ? i : (i % n + n) % n; }
INLINE ptrdiff_t row_start(const Tile *t, ptrdiff_t j) { return t->origin + j * t->pitch; }

/* The owned cells and `margin` more on each side, short of any wall. */
INLINE ptrdiff_t from(const Tile *t, int a, int margin) { return MAX(t->span[a].low - margin, t->span[a].first + t->span[a].wall[0]); }
INLINE ptrdiff_t upto(const Tile *t, int a, int margin) { return MIN(t->span[a].high + margin, t->span[a].last - t->span[a].wall[1]); }

INLINE double *slab(const Tile *t, int level, ptrdiff_t i) {
    const Span *s = &t->span[0];
    if ((s->wall[0] && i < 0) || (s->wall[1] && i >= t->op->size[0])) {
        if (t->op->gated) return t->op->zeros;
        i = i < 0 ? 0 : t->op->size[0] - 1;
    }
    return t->alive[level][i & (WINDOW - 1)];
}

/* Ghost cells mirror their neighbours, or are empty where the kernel reads which faces are open. */
INLINE void fill_ghosts(const Tile *t, double *target, int quantities, ptrdiff_t j0, ptrdiff_t j1) {
    const Span *middle = &t->span[1], *inner = &t->span[2];
    ptrdiff_t end = inner->last - inner->first - 1;
    int mirror = !t->op->gated;
    for (int q = 0; q < quantities; q++, target += t->op->width) {
        for (ptrdiff_t j = j0; j < j1; j++) {
            double *row = target + row_start(t, j);
            if (inner->wall[0]) row[0] = mirror ? row[1] : 0.0;
            if (inner->wall[1]) row[end] = mirror ? row[end - 1] : 0.0;
        }
        for (int side = 0; side < 2; side++) {
            if (!middle->wall[side]) continue;
            double *ghost = target + row_start(t, side ? middle->last - 1 : middle->first);
            memcpy(ghost, mirror ? ghost + (side ? -t->pitch : t->pitch) : t->op->zeros, t->pitch * sizeof(double));
        }
    }
}

INLINE void copy(double *restrict target, const double *restrict source, ptrdiff_t n) {
    memcpy(target, source, n * sizeof(double));
}

INLINE void load(const Tile *t, double *target, const double *source, int quantities, ptrdiff_t i) {
    const ptrdiff_t *n = t->op->size, j0 = from(t, 1, MAX_STAGES), j1 = upto(t, 1, MAX_STAGES), k1 = upto(t, 2, MAX_STAGES);
    for (int q = 0; q < quantities; q++)
        for (ptrdiff_t j = j0; j < j1; j++) {
            const double *row = source + ((q * n[0] + wrapped(i, n[0])) * n[1] + wrapped(j, n[1])) * n[2];
            for (ptrdiff_t k = from(t, 2, MAX_STAGES), run; k < k1; k += run) {
                run = MIN(k1 - k, n[2] - wrapped(k, n[2]));
                copy(target + q * t->op->width + row_start(t, j) + k - t->span[2].first, row + wrapped(k, n[2]), run);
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
            copy(stage->destination + ((q * n[0] + i) * n[1] + j) * n[2] + inner->low, row, inner->high - inner->low);
            if (stage->surveyed) widen(t->ranges + 2 * q, row, inner->high - inner->low);
        }
}

/* In 2D, ask for one of `parts` equal parts of a slab in memory. Spread over the stages, this hides the wait. */
INLINE void prefetch(const Tile *t, const double *array, int quantities, ptrdiff_t i, int part, int parts) {
    const ptrdiff_t *n = t->op->size, share = round_up((t->span[2].high - t->span[2].low) / parts + 1);
    const ptrdiff_t begin = t->span[2].low + part * share, end = MIN(begin + share, t->span[2].high);
    for (int q = 0; q < quantities; q++)
        for (ptrdiff_t k = begin; k < end; k += 8) __builtin_prefetch(array + (q * n[0] + i) * n[2] + k, 0, 2);
}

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

INLINE void cover_rows(const Tile *t, View *view, ptrdiff_t j0, ptrdiff_t j1) {
    view->start = row_start(t, j0);
    view->count = (j1 - j0) * t->pitch / 8;
}

/* Bring a stage's stored cell and face values up to slab i. They are kept for the next two slabs. */
INLINE void store_coefficients(Tile *t, View *view, int s, int source, ptrdiff_t i, ptrdiff_t j0, ptrdiff_t j1, int fresh) {
    const Kernel *kernel = t->op->kernel;
    int streams = t->op->ndim > 1, rows = t->op->ndim > 2;
    double **cell = t->cell[streams * s], **face = t->face[streams * s], *oldest;
    for (ptrdiff_t at = streams ? (fresh ? i - 2 : i) : i; at <= i; at++) {
        if (kernel->cells) {
            if (streams) oldest = cell[0], cell[0] = cell[1], cell[1] = cell[2], cell[2] = oldest;
            look_at(t, view, source, at + streams, 0);
            cover_rows(t, view, j0 - rows, j1 + rows);
            kernel->cells(view, cell[1 + streams]);
            for (int d = 0; d < 3; d++) view->cell[1 + d] = cell[d];
        }
        if (kernel->faces && at >= i - 1) {
            if (streams) oldest = face[0], face[0] = face[1], face[1] = oldest;
            look_at(t, view, source, at, streams);
            cover_rows(t, view, j0 - rows, j1);
            kernel->faces(view, face[1]);
            view->face[1] = face[0], view->face[2] = face[1];
        }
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

INLINE void run_stage(Tile *t, const Program *program, int s, ptrdiff_t i) {
    const Operator *op = t->op;
    const Stage *stage = &program->stage[s];
    int margin = program->stages - 1 - s;
    ptrdiff_t j0 = from(t, 1, margin), j1 = upto(t, 1, margin);
    double *out = t->alive[program->inputs + s][i & (WINDOW - 1)] = t->free[--t->free_count];
    View view;
    view.constants = op->constants + (op->timed ? s * op->constant_count : 0);
    view.weight = stage->weight;
    view.row = t->pitch;
    if (op->cells || op->faces) store_coefficients(t, &view, s, stage->source, i, j0, j1, i == from(t, 0, margin));
    look_at(t, &view, stage->source, i, op->ndim > 1);
    cover_rows(t, &view, j0, j1);
    view.base = base_of(t, stage, i, view.start, 8 * view.count);
    op->kernel->update(&view, out);
    if (op->has_walls) add_walls(t, &view, out, stage->source, i, j0, j1);
    if (margin) fill_ghosts(t, out, op->results, j0, j1);
    if (stage->destination && i >= t->span[0].low && i < t->span[0].high) store(t, stage, out, i);
}

static Span span_of(const Operator *op, int axis, ptrdiff_t cut, ptrdiff_t cuts, int margin) {
    ptrdiff_t n = op->size[axis], low = n * cut / cuts, high = n * (cut + 1) / cuts;
    if (!has_axis(op, axis)) return (Span){0, 1, 0, 1, {0, 0}};
    if (op->periodic[axis]) return (Span){low, high, low - margin, high + margin, {0, 0}};
    return (Span){low, high, MAX(low - margin, -1), MIN(high + margin, n + 1), {low - margin < 0, high + margin > n}};
}

/* Share a thread's scratch space out among the slabs, and return how many numbers that takes. */
static ptrdiff_t lay_out(const Sweep *sweep, Tile *t, double *scratch) {
    const Operator *op = sweep->op;
    ptrdiff_t used = 0;
#define TAKE(place, quantities) (t ? (place) = scratch + used : 0, used += (quantities) * op->width)
    for (ptrdiff_t n = 0; n < sweep->pool_slabs; n++) TAKE(t->free[n], MAX(op->states, op->results));
    TAKE(t->base, op->states);
    for (int s = 0; s < (op->ndim > 1 ? sweep->program->stages : 1); s++) {
        for (int n = 0; n < 3; n++) TAKE(t->cell[s][n], op->cells);
        for (int n = 0; n < 2; n++) TAKE(t->face[s][n], op->faces);
    }
#undef TAKE
    return used + sweep->land_slabs * op->maps * op->width;
}

WIDE static void sweep_tile(void *job, ptrdiff_t task, int thread) {
    const Sweep *sweep = job;
    const Operator *op = sweep->op;
    const Program *program = sweep->program;
    const int stages = program->stages, lag = op->lag, levels = program->inputs + stages;
    Tile t;
    t.op = op;
    t.ranges = op->ranges + thread * RANGES_PER_THREAD(op);
    for (int axis = 2; axis >= 0; task /= sweep->cuts[axis--])
        t.span[axis] = span_of(op, axis, task % sweep->cuts[axis], sweep->cuts[axis], stages);
    t.pitch = round_up(t.span[2].last - t.span[2].first);
    t.origin = PAD - t.span[1].first * t.pitch;
    t.free_count = (int)sweep->pool_slabs;
    double *scratch = op->scratch.numbers + thread * op->scratch_per_thread;
    double *lands = scratch + lay_out(sweep, &t, scratch) - sweep->land_slabs * op->maps * op->width;

    /* The slabs of each level that exist, and the levels that each stage is the last to read. */
    ptrdiff_t begin[MAX_LEVELS], end[MAX_LEVELS];
    int next_to_free[MAX_LEVELS], first_to_free[MAX_STAGES];
    for (int s = 0; s < stages; s++) first_to_free[s] = -1;
    for (int level = 0; level < levels; level++) {
        int margin = MIN(stages, levels - 1 - level);
        begin[level] = from(&t, 0, margin), end[level] = upto(&t, 0, margin);
        next_to_free[level] = first_to_free[sweep->last_reader[level]];
        first_to_free[sweep->last_reader[level]] = level;
    }

    for (ptrdiff_t lead = begin[0]; lead < t.span[0].high + stages * lag; lead++) {
        for (int level = 0; level < program->inputs && lead < end[0]; level++)
            load(&t, t.alive[level][lead & (WINDOW - 1)] = t.free[--t.free_count], program->input[level], op->states, lead);
        if (op->maps && lead < end[0]) {
            double *land = lands + (lead - begin[0]) % sweep->land_slabs * op->maps * op->width;
            load(&t, t.alive[MAX_LEVELS][lead & (WINDOW - 1)] = land, op->land, op->maps, lead);
        }
        for (int s = 0; s < stages; s++) {
            ptrdiff_t i = lead - (s + 1) * lag;
            if (op->ndim == 2 && stages >= 4) {
                prefetch(&t, program->input[0], op->states, lead + 1, s, stages);
                prefetch(&t, program->stage[stages - 1].destination, op->results, lead + 1 - stages * lag, s, stages);
            }
            if (i >= begin[program->inputs + s] && i < end[program->inputs + s]) run_stage(&t, program, s, i);
            /* The slab freed last is taken first, while it is still in the nearest cache. */
            for (int level = first_to_free[s]; level >= 0; level = next_to_free[level]) {
                ptrdiff_t dead = i - sweep->trail[level];
                if (dead >= begin[level] && dead < end[level]) t.free[t.free_count++] = t.alive[level][dead & (WINDOW - 1)];
            }
        }
    }
}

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
    sweep->pool_slabs = 0;
    for (int level = 0; level < program->inputs + program->stages; level++) {
        int born = MAX(0, level - program->inputs + 1);
        sweep->pool_slabs += (sweep->last_reader[level] + 1 - born) * lag + sweep->trail[level] + 1;
    }
    sweep->land_slabs = (program->stages + 1) * lag + 1;
}

/* The fewest cuts that leave a span, with its margins or ghost cells, no longer than `room`. */
static ptrdiff_t cuts_for(const Operator *op, int axis, ptrdiff_t room, int margin, ptrdiff_t *longest) {
    ptrdiff_t n = op->size[axis], whole = n + 2 * (op->periodic[axis] ? margin : 1), owned = room - 2 * margin;
    ptrdiff_t cuts = whole <= room ? 1 : (n + owned - 1) / owned;
    *longest = cuts == 1 ? whole : (n + cuts - 1) / cuts + 2 * margin;
    return cuts;
}

/* Only the cuts along the stream depend on the threads, so a cell always has the same place in a vector. */
static void plan_tiles(Sweep *sweep, int threads) {
    const Operator *op = sweep->op;
    int margin = sweep->program->stages;
    ptrdiff_t room = op->width - 2 * PAD, length, rows;
    sweep->cuts[2] = cuts_for(op, 2, op->ndim == 3 ? LONGEST_ROW_IN_3D : room, margin, &length);
    sweep->cuts[1] = op->ndim == 3 ? cuts_for(op, 1, room / round_up(length), margin, &rows) : 1;
    sweep->cuts[0] = MAX(1, MIN(threads, op->size[0] / MAX(3, 2 * margin)));
}

/* Returns 0, or -1 if memory ran out. */
static int run_program(Operator *op, const Program *program) {
    for (int s = 0; op->timed && s < program->stages; s++)
        op->kernel->prepare(op->parameters, program->stage[s].time, op->constants + s * op->constant_count);
    if (op->ndim == 0) return run_at_point(op, program), 0;

    Sweep sweep;
    sweep.op = op, sweep.program = program;
    int threads = threads_for((double)op->size[0] * op->size[1] * op->size[2] * op->results * program->stages / 2, op->threads);
    plan_lifetimes(&sweep);
    plan_tiles(&sweep, threads);
    ptrdiff_t needed = lay_out(&sweep, NULL, NULL);
    if (needed > op->scratch_per_thread) {
        release_pages(op->scratch);
        op->scratch = take_pages(needed * op->threads);
        op->scratch_per_thread = op->scratch.numbers ? needed : 0;
        if (!op->scratch.numbers) return -1;
    }
    for (int thread = 0; thread < threads; thread++)
        for (int q = 0; q < op->results; q++) empty_range(op->ranges + thread * RANGES_PER_THREAD(op) + 2 * q);
    run_tasks(sweep_tile, &sweep, sweep.cuts[0] * sweep.cuts[1] * sweep.cuts[2], threads);
    for (int thread = 1; thread < threads; thread++)
        for (int q = 0; q < op->results; q++) join(op->ranges + 2 * q, op->ranges + thread * RANGES_PER_THREAD(op) + 2 * q);
    return 0;
}

#endif
