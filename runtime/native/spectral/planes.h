/* Loops over planes. A plane holds one quantity: its value in each cell, or the amplitude of each mode. */
#ifndef KINEGEN_PLANES_H
#define KINEGEN_PLANES_H

#include <string.h>

#include "../stencil/kernel.h"
#include "../threads.h"

#define CELLS_PER_TASK 256 /* At most STRETCH, which is a little more so that rows do not collide in the cache. */

INLINE ptrdiff_t tasks_for(ptrdiff_t cells) { return (cells + CELLS_PER_TASK - 1) / CELLS_PER_TASK; }
INLINE ptrdiff_t cells_in(ptrdiff_t task, ptrdiff_t cells) { return MIN(CELLS_PER_TASK, cells - task * CELLS_PER_TASK); }

/* A generated loop, with the planes that it reads and writes. */
typedef struct {
    PointLoop loop;
    double **values, **results;
    ptrdiff_t value_count, result_count, cells;
    const double *parameters;
    double time;
    double *scratch; /* STRETCH numbers for each result and thread. */
} Pointwise;

static void pointwise_task(void *data, ptrdiff_t task, int thread) {
    const Pointwise *job = data;
    ptrdiff_t start = task * CELLS_PER_TASK, count = cells_in(task, job->cells);
    double *rows = job->scratch + thread * job->result_count * STRETCH;
    const double *values[job->value_count];
    for (ptrdiff_t q = 0; q < job->value_count; q++) values[q] = job->values[q] + start;
    job->loop(values, job->parameters, job->time, count, rows);
    for (ptrdiff_t q = 0; q < job->result_count; q++) memcpy(job->results[q] + start, rows + q * STRETCH, count * sizeof(double));
}

static void run_pointwise(Pointwise *job, int threads) { run_tasks(pointwise_task, job, tasks_for(job->cells), threads); }

/* target = base + coefficient * factors * source. With no base, or no factors, they are left out.
 * With `origins`, the factors belong to the n modes of one axis, and mode i is read from mode origins[i] of that axis.
 * `inner` is the distance between those. Otherwise there is a factor for every mode. */
typedef struct {
    double *target;
    const double *base, *source, *factors;
    const int64_t *origins;
    double coefficient;
    ptrdiff_t cells, n, inner;
} Addition;

INLINE void add_scaled(const Addition *job, ptrdiff_t start, ptrdiff_t count, double scale, const double *source,
                       const double *factors) {
    double *target = job->target + start;
    const double *base = job->base ? job->base + start : NULL;
#pragma omp simd
    for (ptrdiff_t i = 0; i < count; i++) target[i] = (base ? base[i] : 0.0) + (factors ? scale * factors[i] : scale) * source[i];
}

WIDE static void addition_task(void *data, ptrdiff_t task, int thread) {
    const Addition *job = data;
    ptrdiff_t start = task * CELLS_PER_TASK;
    add_scaled(job, start, cells_in(task, job->cells), job->coefficient, job->source + start,
               job->factors ? job->factors + start : NULL);
}

WIDE static void derivative_task(void *data, ptrdiff_t task, int thread) {
    const Addition *job = data;
    if (job->inner > 1) { /* A task is one mode of the axis. */
        ptrdiff_t i = task % job->n;
        const double *source = job->source + (task - i + job->origins[i]) * job->inner;
        add_scaled(job, task * job->inner, job->inner, job->coefficient * job->factors[i], source, NULL);
        return;
    }
    for (ptrdiff_t start = task * job->n, i = 0; i < job->n; i++) /* A task is one line. */
        job->target[start + i] = (job->base ? job->base[start + i] : 0.0)
                                 + job->coefficient * job->factors[i] * job->source[start + job->origins[i]];
}

static void run_addition(Addition *job, int threads) {
    if (job->origins) run_tasks(derivative_task, job, job->cells / (job->inner > 1 ? job->inner : job->n), threads);
    else run_tasks(addition_task, job, tasks_for(job->cells), threads);
}

#endif
