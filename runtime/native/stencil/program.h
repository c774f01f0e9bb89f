/* A program is a list of stages, each of which evaluates a kernel once. Every explicit method is written as one.
 *
 * States are numbered as levels: first the inputs, then the result of each stage. A stage computes
 *     [origin] + sum of share*(level - origin) + weight*kernel(source).
 * Working in differences from the origin keeps steady states and mass free of the rounding of the shares. */
#ifndef KINEGEN_PROGRAM_H
#define KINEGEN_PROGRAM_H

#include "kernel.h"
#include "../pages.h"
#include "../threads.h"

#define MAX_STAGES 32
#define MAX_INPUTS 4
#define MAX_LEVELS (MAX_INPUTS + MAX_STAGES)
#define MAX_TERMS 6

/* Measures a stage that is an error estimate, in units of atol + rtol*max(|origin|, |source|). */
typedef struct {
    const double *atol; /* For each component. */
    double rtol;
} Judge;

typedef struct {
    int source, origin, adds_origin, terms, level[MAX_TERMS];
    int surveyed; /* Whether to note the range of each component of the result, while it is in the cache. */
    double share[MAX_TERMS], weight, time;
    double *destination; /* Where the result is wanted in full, if anywhere. It must not be an input. */
    const Judge *judge;  /* If there is one, each component's largest error is noted after the ranges. Not for an ODE. */
} Stage;

typedef struct {
    int inputs, stages;
    const double *input[MAX_INPUTS];
    Stage stage[MAX_STAGES];
} Program;

/* A kernel on a grid, with its parameter values. */
typedef struct {
    const Kernel *kernel;
    int ndim, gated, timed, has_walls, threads;
    int reach; /* How many cells away the kernel reads, walls aside. A wall has that many ghost cells. */
    int lag;   /* Slabs between one stage and the next: how far the kernel or a wall reads along the stream. */
    int states, maps, cells, faces, results, constant_count;
    int periodic[3];
    ptrdiff_t size[3], width;
    ptrdiff_t l2_cache; /* In bytes, or 0 if unknown. */
    const double *parameters, *land;
    double *constants, *zeros, *levels, *ranges;
    Pages scratch;
    ptrdiff_t scratch_per_thread;
} Operator;

INLINE ptrdiff_t ranges_per_thread(const Operator *op) { return 3 * op->results + 8; } /* No cache line is shared. */
INLINE int has_axis(const Operator *op, int axis) { return op->ndim > (axis == 2 ? 0 : axis + 1); }

INLINE void mix_terms(const Stage *stage, double *restrict base, const double *origin, const double *const *levels,
                      ptrdiff_t start, ptrdiff_t n, const int terms) {
    const double kept = stage->adds_origin;
    for (ptrdiff_t i = start; i < start + n; i++) {
        double sum = stage->share[0] * (levels[0][i] - origin[i]);
        for (int j = 1; j < terms; j++) sum += stage->share[j] * (levels[j][i] - origin[i]);
        base[i] = kept * origin[i] + sum;
    }
}

/* All of a stage but its last term. */
INLINE void mix(const Stage *stage, double *base, const double *origin, const double *const *levels, ptrdiff_t start,
                ptrdiff_t n) {
    switch (stage->terms) {
#define UNROLLED(terms) case terms: mix_terms(stage, base, origin, levels, start, n, terms); break;
        UNROLLED(1) UNROLLED(2) UNROLLED(3) UNROLLED(4) UNROLLED(5) UNROLLED(6)
#undef UNROLLED
    }
}

/* For an ODE. The loops stay scalar: a vector load would stall on the kernel's scalar stores. */
#if defined(__GNUC__) && !defined(__clang__)
__attribute__((optimize("no-tree-vectorize")))
#endif
static void run_at_point(const Operator *op, const Program *program) {
    const double *level[MAX_LEVELS];
    double *base = op->levels + MAX_STAGES * op->results;
    View view;
    view.land[2] = op->land; /* The modes of switches, if there are any. */
    for (int n = 0; n < program->inputs; n++) level[n] = program->input[n];
    for (int s = 0; s < program->stages; s++) {
        const Stage *stage = &program->stage[s];
        const double *origin = level[stage->origin];
        double *out = stage->destination ? stage->destination : op->levels + s * op->results;
        for (int q = 0; stage->terms && q < op->states; q++) {
            double sum = 0.0;
            for (int j = 0; j < stage->terms; j++) sum += stage->share[j] * (level[stage->level[j]][q] - origin[q]);
            base[q] = stage->adds_origin ? origin[q] + sum : sum;
        }
        view.state[2] = level[stage->source];
        view.base = stage->terms ? base : stage->adds_origin ? origin : op->zeros;
        view.constants = op->constants + (op->timed ? s * op->constant_count : 0);
        view.weight = stage->weight;
        op->kernel->update(&view, out);
        level[program->inputs + s] = out;
    }
}

#endif
