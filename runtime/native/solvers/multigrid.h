/* One multigrid V-cycle for mass*x + sum over faces of conductance*(x - neighbour) = b, as a preconditioner.
 *
 * Cells are joined in pairs along each axis. The cycle goes only as deep as diffusion dominates, so its errors stay
 * near where they arise; a transform would spread round-off over the empty ground ahead of a front.
 * For cell-centred multigrid and damped Jacobi smoothing see Trottenberg, Oosterlee and Schueller, Multigrid (2001). */
#ifndef KINEGEN_MULTIGRID_H
#define KINEGEN_MULTIGRID_H

#include "jacobian.h"

typedef struct {
    ptrdiff_t size[3], cells;
    int halved[3], threads;       /* The axes along which the next level is coarser. */
    double *mass, *conductance[3]; /* Of each cell's upper face; zero at a wall, and NULL along an absent axis. */
    double *x, *b, *spare;
} Level;

typedef struct {
    const Level *level;
    const double *x, *b;
    double *out, damping;
    const Stencil *stencil;
    int component;
} LevelJob;

enum { START, RELAX, RESIDUAL };

static void over_level(Task task, LevelJob *job, const Level *lines) {
    run_tasks(task, job, lines->size[0] * lines->size[1], threads_for((double)job->level->cells, job->level->threads));
}

/* The line one or two steps along an axis. It always wraps, as a wall's conductance is zero. */
INLINE ptrdiff_t next_line(const ptrdiff_t *n, ptrdiff_t line, int axis, int step) {
    ptrdiff_t i = line / n[1], j = line % n[1];
    return axis ? i * n[1] + (j + step + 2 * n[1]) % n[1] : (i + step + 2 * n[0]) % n[0] * n[1] + j;
}

INLINE void visit_line(const LevelJob *job, ptrdiff_t line, const int mode, const int outer_axes) {
    const Level *level = job->level;
    const ptrdiff_t n = level->size[2], at = line * n;
    const double *x = job->x + at, *b = job->b + at, *mass = level->mass + at, *inner = level->conductance[2] + at;
    const double *c[4], *beside[4], damping = job->damping;
    double *restrict out = job->out + at;
    for (int side = 0; side < 2 * outer_axes; side++) {
        ptrdiff_t other = next_line(level->size, line, side / 2, side % 2 ? 1 : -1) * n;
        c[side] = level->conductance[side / 2] + (side % 2 ? at : other), beside[side] = job->x + other;
    }
    /* A cell with no open face is solved exactly, which keeps the land outside a mask at zero. */
#define VISIT(k, before, after)                                                                      \
    {                                                                                                \
        double total = inner[before] + inner[k], inflow = 0.0;                                       \
        for (int side = 0; side < 2 * outer_axes; side++) total += c[side][k];                       \
        if (mode != START) inflow = inner[before] * x[before] + inner[k] * x[after];                 \
        for (int side = 0; mode != START && side < 2 * outer_axes; side++) inflow += c[side][k] * beside[side][k]; \
        double own = mode == START ? 0.0 : x[k], solved = (b[k] + inflow) / (mass[k] + total);       \
        out[k] = mode == RESIDUAL ? b[k] + inflow - (mass[k] + total) * own                          \
                 : total > 0.0    ? own + damping * (solved - own) : solved;                         \
    }
    VISIT(0, n - 1, n > 1)
#pragma omp simd
    for (ptrdiff_t k = 1; k < n - 1; k++) VISIT(k, k - 1, k + 1)
    if (n > 1) VISIT(n - 1, n - 2, 0)
#undef VISIT
}

#define LINE_TASK(name, mode)                                                     \
    WIDE static void name(void *data, ptrdiff_t line, int thread) {               \
        const LevelJob *job = data;                                               \
        job->level->conductance[1] ? visit_line(job, line, mode, 2) : visit_line(job, line, mode, 1); \
    }
LINE_TASK(start_line, START)
LINE_TASK(relax_line, RELAX)
LINE_TASK(residual_line, RESIDUAL)

/* Add up job->x over each coarse cell of a line; or with `component` an axis, over the cell's upper faces only. */
WIDE static void restrict_line(void *data, ptrdiff_t line, int thread) {
    const LevelJob *job = data;
    const Level *fine = job->level, *coarse = fine + 1;
    const ptrdiff_t *n = fine->size, m = coarse->size[2], at[2] = {line / coarse->size[1], line % coarse->size[1]};
    ptrdiff_t begin[2], end[2];
    double *restrict out = job->out + line * m, weight = job->damping;
    for (int a = 0; a < 2; a++) {
        end[a] = MIN(n[a], (at[a] + 1) << fine->halved[a]);
        begin[a] = job->component == a ? end[a] - 1 : at[a] << fine->halved[a];
    }
    memset(out, 0, m * sizeof(double));
    for (ptrdiff_t i = begin[0]; i < end[0]; i++)
        for (ptrdiff_t j = begin[1]; j < end[1]; j++) {
            const double *x = job->x + (i * n[1] + j) * n[2], first = job->component == 2 ? 0.0 : weight;
            ptrdiff_t pairs = fine->halved[2] ? n[2] / 2 : 0;
            for (ptrdiff_t k = 0; k < pairs; k++) out[k] += first * x[2 * k] + weight * x[2 * k + 1];
            for (ptrdiff_t k = pairs; k < m; k++) out[k] += weight * x[k + pairs];
        }
}

WIDE static void prolong_line(void *data, ptrdiff_t line, int thread) {
    const LevelJob *job = data;
    const Level *fine = job->level, *coarse = fine + 1;
    const ptrdiff_t n = fine->size[2], i = line / fine->size[1] >> fine->halved[0], j = line % fine->size[1] >> fine->halved[1];
    const double *x = coarse->x + (i * coarse->size[1] + j) * coarse->size[2];
    double *restrict out = job->out + line * n;
    ptrdiff_t pairs = fine->halved[2] ? n / 2 : 0;
    for (ptrdiff_t k = 0; k < pairs; k++) out[2 * k] += x[k], out[2 * k + 1] += x[k];
    for (ptrdiff_t k = 2 * pairs; k < n; k++) out[k] += x[k - pairs];
}

static void v_cycle(const Level *level, int depth, const double *b, double *x) {
    /* Two Jacobi iterations, damped at the Chebyshev nodes of the upper part of the spectrum. */
    const double gentle = 0.56, bold = 1.39;
    over_level(start_line, &(LevelJob){level, b, b, level->spare, gentle}, level);
    over_level(relax_line, &(LevelJob){level, level->spare, b, x, bold}, level);
    if (depth > 1) {
        over_level(residual_line, &(LevelJob){level, x, b, level->spare}, level);
        over_level(restrict_line, &(LevelJob){level, level->spare, NULL, level[1].b, 1.0, NULL, -1}, level + 1);
        v_cycle(level + 1, depth - 1, level[1].b, level[1].x);
        over_level(prolong_line, &(LevelJob){level, NULL, NULL, x}, level);
    }
    over_level(relax_line, &(LevelJob){level, x, b, level->spare, bold}, level);
    over_level(relax_line, &(LevelJob){level, level->spare, b, x, gentle}, level);
}

/* The symmetric part of one component's own stencil. A loss that shows in both the row and the column is a sink. */
WIDE static void extract_line(void *data, ptrdiff_t line, int thread) {
    const LevelJob *job = data;
    const Level *level = job->level;
    const Stencil *s = job->stencil;
    const ptrdiff_t n = s->size[2], at = line * n, place[2] = {line / s->size[1], line % s->size[1]};
    double *rows = level->mass + at, *columns = level->spare + at;
    for (ptrdiff_t k = 0; k < n; k++) rows[k] = columns[k] = 0.0;
    for (int a = 0; a < 3; a++)
        if (level->conductance[a]) memset(level->conductance[a] + at, 0, n * sizeof(double));
    for (int e = 0; e < s->entries; e++) {
        const int64_t *entry = s->entry + 5 * e, step = entry[2] + entry[3] + entry[4];
        if (entry[0] != job->component || entry[1] != job->component) continue;
        int axis = entry[2] ? 0 : entry[3] ? 1 : 2;
        const double *own = s->values + e * s->cells + at;
        const double *other = axis == 2 ? own : own - at + next_line(s->size, line, axis, (int)-step) * n;
        for (ptrdiff_t k = 0; k < n; k++) {
            ptrdiff_t i = axis == 2 ? k : place[axis], from = axis == 2 ? neighbour(s, 2, k - step) : k, last = s->size[axis] - 1;
            int closed = !s->periodic[axis];
            rows[k] += own[k];
            if (!closed || (i - step >= 0 && i - step <= last)) columns[k] += other[from];
            if (closed && (i + step < 0 || i + step > last)) columns[k] += own[k];
            if ((step == 1 || step == -1) && last > 0 && !(closed && i == last))
                level->conductance[axis][at + k] += 0.5 * MAX(0.0, step > 0 ? own[k] : other[from]);
        }
    }
    for (ptrdiff_t k = 0; k < n; k++) rows[k] = job->damping + MAX(0.0, -MAX(rows[k], columns[k]));
}

static int diffusion_dominates(const Level *level) {
    for (int a = 0; a < 3; a++)
        for (ptrdiff_t i = 0; level->conductance[a] && i < level->cells; i++)
            if (level->conductance[a][i] > 0.5 * level->mass[i]) return 1;
    return 0;
}

/* Fill the levels for one component of (shift - J), and return how many are worth visiting. */
static int build_levels(Level *level, int available, const Stencil *stencil, int component, double shift) {
    int depth = 1;
    over_level(extract_line, &(LevelJob){level, NULL, NULL, NULL, shift, stencil, component}, level);
    for (; depth < available && diffusion_dominates(level); depth++, level++) {
        over_level(restrict_line, &(LevelJob){level, level->mass, NULL, level[1].mass, 1.0, NULL, -1}, level + 1);
        for (int a = 0; a < 3; a++) {
            double weight = level[1].size[a] == 1 ? 0.0 : level->halved[a] ? 0.5 : 1.0; /* Twice the distance. */
            if (level->conductance[a])
                over_level(restrict_line, &(LevelJob){level, level->conductance[a], NULL, level[1].conductance[a], weight, NULL, a}, level + 1);
        }
    }
    return depth;
}

#endif
