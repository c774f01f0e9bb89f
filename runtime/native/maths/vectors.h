/* Arithmetic on whole states, which are stored component after component.
 * Sums are taken over pieces of a fixed length and then in order, so they do not depend on the threads. */
#ifndef KINEGEN_VECTORS_H
#define KINEGEN_VECTORS_H

#include <math.h>
#include <string.h>

#include "ranges.h"
#include "../threads.h"

#define PIECE 2048

typedef struct {
    ptrdiff_t components, cells, pieces; /* pieces per component */
    int threads;
    double *partial; /* two numbers per piece */
} Shape;

typedef struct {
    const Shape *shape;
    double *out;
    const double *const *vectors, *numbers;
    int count;
    double rtol;
} VectorJob;

INLINE ptrdiff_t piece_start(const Shape *s, ptrdiff_t task) { return task / s->pieces * s->cells + task % s->pieces * PIECE; }
INLINE ptrdiff_t piece_length(const Shape *s, ptrdiff_t task) { return MIN(PIECE, s->cells - task % s->pieces * PIECE); }

static void over_pieces(Task task, VectorJob *job) {
    const Shape *s = job->shape;
    run_tasks(task, job, s->components * s->pieces, threads_for(0.5 * s->components * s->cells, s->threads));
}

/* `out` may be the first of the vectors. */
INLINE void combine_range(const VectorJob *job, ptrdiff_t start, ptrdiff_t n) {
    double *out = job->out + start;
    const double *w = job->numbers, *a = job->vectors[0] + start;
    int j = 1;
    if (job->count % 2) {
        for (ptrdiff_t i = 0; i < n; i++) out[i] = w[0] * a[i];
    } else {
        const double *b = job->vectors[j++] + start, wa = w[0], wb = w[1];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) out[i] = wa * a[i] + wb * b[i];
    }
    for (; j < job->count; j += 2) {
        const double *b = job->vectors[j] + start, *c = job->vectors[j + 1] + start, wb = w[j], wc = w[j + 1];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) out[i] += wb * b[i] + wc * c[i];
    }
}

WIDE static void combine_piece(void *data, ptrdiff_t task, int thread) {
    const VectorJob *job = data;
    combine_range(job, piece_start(job->shape, task), piece_length(job->shape, task));
}

static void combine(const Shape *s, double *out, int count, const double *weights, const double *const *vectors) {
    VectorJob job = {s, out, vectors, weights, count};
    if (s->cells == 1) combine_range(&job, 0, s->components);
    else over_pieces(combine_piece, &job);
}

static void combine_two(const Shape *s, double *out, double a, const double *x, double b, const double *y) {
    combine(s, out, 2, (double[]){a, b}, (const double *[]){x, y});
}

static void combine_three(const Shape *s, double *out, double a, const double *x, double b, const double *y, double c,
                          const double *z) {
    combine(s, out, 3, (double[]){a, b, c}, (const double *[]){x, y, z});
}

static void copy_piece(void *data, ptrdiff_t task, int thread) {
    const VectorJob *job = data;
    ptrdiff_t start = piece_start(job->shape, task);
    memcpy(job->out + start, job->vectors[0] + start, piece_length(job->shape, task) * sizeof(double));
}

static void copy_state(const Shape *s, double *out, const double *y) {
    if (s->pieces == 1) memcpy(out, y, s->components * s->cells * sizeof(double));
    else over_pieces(copy_piece, &(VectorJob){s, out, &y});
}

WIDE static void range_piece(void *data, ptrdiff_t task, int thread) {
    const VectorJob *job = data;
    double *range = job->shape->partial + 2 * task;
    empty_range(range);
    widen(range, job->vectors[0] + piece_start(job->shape, task), piece_length(job->shape, task), NULL);
}

/* As read_ranges, for a state. */
static int extremes(const Shape *s, const double *y, double *lowest, double *size) {
    if (s->cells > 1) over_pieces(range_piece, &(VectorJob){s, NULL, &y});
    for (ptrdiff_t c = 0; c < s->components; c++) {
        double range[2] = {y[c * s->cells], y[c * s->cells]};
        for (ptrdiff_t piece = 0; s->cells > 1 && piece < s->pieces; piece++) join(range, s->partial + 2 * (c * s->pieces + piece));
        if (read_ranges(range, 1, lowest + c, size + c) >= 0) return (int)c;
    }
    return -1;
}

WIDE static void error_piece(void *data, ptrdiff_t task, int thread) {
    const VectorJob *job = data;
    ptrdiff_t start = piece_start(job->shape, task), n = piece_length(job->shape, task);
    const double *e = job->vectors[0] + start, *a = job->vectors[1] + start, *b = job->vectors[2] + start;
    job->shape->partial[task] = largest_error(e, a, b, n, job->numbers[task / job->shape->pieces], job->rtol);
}

/* The largest_error of a state, with one atol per component, and the component that has it. */
static double error_norm(const Shape *s, const double *error, const double *a, const double *b, const double *atol,
                         double rtol, int *culprit) {
    VectorJob job = {s, NULL, (const double *[]){error, a, b}, atol, 3, rtol};
    double worst = 0.0;
    over_pieces(error_piece, &job);
    for (ptrdiff_t task = 0; task < s->components * s->pieces; task++)
        if (s->partial[task] > worst) worst = s->partial[task], *culprit = (int)(task / s->pieces);
    return worst;
}

WIDE static void dot_piece(void *data, ptrdiff_t task, int thread) {
    const VectorJob *job = data;
    ptrdiff_t start = piece_start(job->shape, task), n = piece_length(job->shape, task);
    const double *a = job->vectors[0] + start, *b = job->vectors[1] + start;
    double weight = job->numbers[task / job->shape->pieces], sum = 0.0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++) sum += (weight * a[i]) * (weight * b[i]);
    job->shape->partial[task] = sum;
}

/* The scalar product, after each component is multiplied by its weight. */
static double dot(const Shape *s, const double *a, const double *b, const double *weights) {
    VectorJob job = {s, NULL, (const double *[]){a, b}, weights};
    double sum = 0.0;
    over_pieces(dot_piece, &job);
    for (ptrdiff_t task = 0; task < s->components * s->pieces; task++) sum += s->partial[task];
    return sum;
}

#endif
