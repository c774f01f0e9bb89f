/* Run several stages of a time stepper in one pass over the grid.
 *
 * The grid is cut into tiles, and a tile into slabs along x. Slabs are copied into a small pool that stays in the
 * cache, and the stages take turns, each one slab behind the stage before it. So memory is read and written once,
 * however many stages there are. A tile is computed with a margin of the kernel's reach per stage, and needs nothing
 * from its neighbours. So it can end at any slab, and leave the rest to another thread.
 *
 * This is overlapped tiling in space with a wavefront along x, like the 3.5D blocking of Nguyen, Satish, Chhugani,
 * Kim and Dubey (SC 2010). */
#ifndef KINEGEN_PASS_H
#define KINEGEN_PASS_H

#include "plan.h"
#include "stage.h"

/* What one stage asks to have fetched from memory while it computes: a part of one quantity in a coming slab. */
typedef struct {
    uintptr_t address, per_slab, pace;
} Prefetch;

INLINE ptrdiff_t cut_at(const Pass *pass, int axis, ptrdiff_t cut) { return pass->op->size[axis] * cut / pass->cuts[axis]; }

/* Share a thread's scratch space out among the slabs, and return how many numbers that takes. */
static ptrdiff_t lay_out(const Pass *pass, Tile *t, double *scratch) {
    const Operator *op = pass->op;
    ptrdiff_t used = 0;
#define TAKE(place, quantities) (t ? (place) = scratch + used : 0, used += (quantities) * op->width)
    for (ptrdiff_t n = 0; n < pass->pool_slabs; n++) TAKE(t->free[n], MAX(op->states, op->results));
    TAKE(t->base, op->states), TAKE(t->new_cells, op->cells), TAKE(t->new_faces, op->faces);
    for (int s = 0; s < (op->ndim > 1 ? pass->program->stages : 1); s++)
        TAKE(t->cell[s][0], op->cells), TAKE(t->cell[s][1], op->cells), TAKE(t->face[s], op->faces);
#undef TAKE
    return used + pass->land_slabs * op->maps * op->width;
}

/* The next slabs to be loaded and stored are dealt out among the stages, which hides the wait for them. The last
 * stages take them, or they would have left the cache again. */
static void plan_prefetches(const Pass *pass, const Tile *t, Prefetch *prefetches) {
    const Operator *op = pass->op;
    const Program *program = pass->program;
    const ptrdiff_t *n = op->size, plane = n[1] * n[2], first_row = from(t, 1, MAX_STAGES);
    const ptrdiff_t length = (upto(t, 1, MAX_STAGES) - first_row) * t->pitch;
    int read = program->inputs * op->states, quantities = read + op->maps + op->results;
    int parts = 2 * quantities <= program->stages ? 2 : 1;
    int last_to_store = program->stages - 1;
    while (!program->stage[last_to_store].destination) last_to_store--;
    for (int s = 0; s < program->stages; s++) {
        int later = program->stages - 1 - s, q = later / parts, stored = q - read - op->maps;
        prefetches[s] = (Prefetch){(uintptr_t)op->constants, 0, 0};
        if (q >= quantities || op->ndim == 1 || (op->ndim == 3 && pass->cuts[2] > 1)) continue;
        const double *array = q < read      ? program->input[q / op->states] + q % op->states * n[0] * plane
                              : stored < 0 ? op->land + (q - read) * n[0] * plane
                                           : program->stage[last_to_store].destination + stored * n[0] * plane;
        ptrdiff_t slab = stored < 0 ? pass->turn : -(last_to_store + 1) * op->lag;
        ptrdiff_t offset = slab * plane + first_row * n[2] + t->span[2].first + (later % parts * length - row_start(t, first_row)) / parts;
        prefetches[s] = (Prefetch){(uintptr_t)array + 8 * offset, 8 * plane, 8 / parts};
    }
}

/* From the given unit on, as far as the column and the thread's share go. */
WIDE static void pass_over_tile(const Pass *pass, Share *own, ptrdiff_t unit, int thread) {
    const Operator *op = pass->op;
    const Program *program = pass->program;
    const int stages = program->stages, lag = op->lag, levels = program->inputs + stages;
    const ptrdiff_t column = unit / pass->cuts[0], cut[3] = {unit % pass->cuts[0], column / pass->cuts[2], column % pass->cuts[2]};
    Tile t;
    t.op = op;
    t.ranges = op->ranges + thread * ranges_per_thread(op);
    for (int a = 0; a < 3; a++)
        t.span[a] = span_of(op, a, cut_at(pass, a, cut[a]), a ? cut_at(pass, a, cut[a] + 1) : op->size[0], stages);
    t.pitch = round_up(t.span[2].last - t.span[2].first);
    t.origin = PAD + ((op->ndim == 3) - t.span[1].first) * t.pitch;
    t.free_count = (int)pass->pool_slabs;
    double *scratch = op->scratch.numbers + thread * op->scratch_per_thread;
    double *lands = scratch + lay_out(pass, &t, scratch) - pass->land_slabs * op->maps * op->width;
    View view = {.row = t.pitch};
    Prefetch prefetches[MAX_STAGES];
    plan_prefetches(pass, &t, prefetches);

    /* The slabs of each level that exist, and the levels that each stage is the last to read. */
    ptrdiff_t begin[MAX_LEVELS], end[MAX_LEVELS];
    int next_to_free[MAX_LEVELS], first_to_free[MAX_STAGES];
    for (int s = 0; s < stages; s++) first_to_free[s] = -1;
    for (int level = 0; level < levels; level++) {
        int margin = MIN(stages, levels - 1 - level);
        begin[level] = from(&t, 0, margin), end[level] = upto(&t, 0, margin);
        next_to_free[level] = first_to_free[pass->last_reader[level]];
        first_to_free[pass->last_reader[level]] = level;
    }

    ptrdiff_t units = cut[0] + 1, claimed = cut_at(pass, 0, units);
    for (ptrdiff_t first = begin[0]; first < t.span[0].high + stages * lag; first += pass->turn) {
        const ptrdiff_t last = first + pass->turn;
        while (last - (pass->first_to_store + 1) * lag > claimed && claimed < t.span[0].high) {
            if (claim(own) >= 0) claimed = cut_at(pass, 0, ++units);
            else t.span[0].high = claimed;
            for (int level = 0; level < levels; level++) end[level] = upto(&t, 0, MIN(stages, levels - 1 - level));
        }
        for (ptrdiff_t lead = first; lead < MIN(last, end[0]); lead++) {
            for (int level = 0; level < program->inputs; level++)
                load(&t, t.alive[level][lead & (WINDOW - 1)] = t.free[--t.free_count], program->input[level], op->states, lead);
            double *land = lands + (lead - begin[0]) % pass->land_slabs * op->maps * op->width;
            if (op->maps) load(&t, t.alive[MAX_LEVELS][lead & (WINDOW - 1)] = land, op->land, op->maps, lead);
        }
        for (int s = 0; s < stages; s++)
            for (ptrdiff_t lead = first; lead < last; lead++) {
                ptrdiff_t i = lead - (s + 1) * lag;
                view.wanted = prefetches[s].address + lead * prefetches[s].per_slab, view.pace = prefetches[s].pace;
                if (i >= begin[program->inputs + s] && i < end[program->inputs + s]) run_stage(&t, &view, program, s, i);
                /* The slab freed last is taken first, while it is still in the nearest cache. */
                for (int level = first_to_free[s]; level >= 0; level = next_to_free[level]) {
                    ptrdiff_t dead = i - pass->trail[level];
                    if (dead >= begin[level] && dead < end[level]) t.free[t.free_count++] = t.alive[level][dead & (WINDOW - 1)];
                }
            }
    }
}

static void pass_over_share(void *job, ptrdiff_t task, int thread) {
    const Pass *pass = job;
    const ptrdiff_t units = pass->cuts[0] * pass->cuts[1] * pass->cuts[2];
    Share *own = pass->shares + task;
    set_share(own, (Stretch){units * task / pass->threads, units * (task + 1) / pass->threads});
    do
        for (ptrdiff_t unit; (unit = claim(own)) >= 0;) pass_over_tile(pass, own, unit, thread);
    while (take_over(own, pass->shares, pass->threads, pass->op->lag ? pass->program->stages / SLABS_PER_UNIT + 1 : 0));
}

/* Returns 0, or -1 if memory ran out. */
static int run_program(Operator *op, const Program *program) {
    for (int s = 0; op->timed && s < program->stages; s++)
        op->kernel->prepare(op->parameters, program->stage[s].time, op->constants + s * op->constant_count);
    if (op->ndim == 0) return run_at_point(op, program), 0;

    Pass pass;
    plan_pass(&pass, op, program);
    const int threads = pass.threads;
    Share shares[threads];
    memset(pass.shares = shares, 0, sizeof shares);
    ptrdiff_t needed = lay_out(&pass, NULL, NULL);
    if (needed > op->scratch_per_thread) {
        release_pages(op->scratch);
        op->scratch = take_pages(needed * op->threads);
        op->scratch_per_thread = op->scratch.numbers ? needed : 0;
        if (!op->scratch.numbers) return -1;
    }
    const int errors = 2 * op->results; /* Where they lie among the ranges. */
    for (int thread = 0; thread < threads; thread++) {
        double *own = op->ranges + thread * ranges_per_thread(op);
        for (int q = 0; q < op->results; q++) empty_range(own + 2 * q), own[errors + q] = 0.0;
    }
    run_tasks(pass_over_share, &pass, threads, threads);
    for (int thread = 1; thread < threads; thread++) {
        const double *own = op->ranges + thread * ranges_per_thread(op);
        for (int q = 0; q < op->results; q++) {
            join(op->ranges + 2 * q, own + 2 * q);
            op->ranges[errors + q] = MAX(own[errors + q], op->ranges[errors + q]);
        }
    }
    return 0;
}

#endif
