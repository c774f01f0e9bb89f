/* What a generated kernel and the code that drives it agree on. */
#ifndef KINEGEN_KERNEL_H
#define KINEGEN_KERNEL_H

#include <stddef.h>
#include <stdint.h>

/* Slabs are indexed by their offset along x, plus 2. */
typedef struct {
    const double *state[5], *land[5], *cell[5], *face[5];
    const double *base, *constants;
    double weight;
    /* A loop covers `count` blocks of eight numbers, so that no loop has a remainder; a wall covers `count` cells. */
    ptrdiff_t start, count, stride, row;
    uintptr_t wanted, pace; /* Memory that will be needed soon, and how many of its bytes to ask for per cell. */
} View;

/* Called between blocks. A burst of requests between slabs would stall the processor. */
static inline void kg_prefetch(const View *view, ptrdiff_t i) {
    __builtin_prefetch((const void *)(view->wanted + view->pace * (uintptr_t)i), 0, 2);
}

typedef void (*Loop)(const View *view, void *target);
/* Also computes the newest slab of cell values and of face values. */
typedef void (*SlabLoop)(const View *view, void *target, void *new_cells, void *new_faces);
typedef void (*Prepare)(const double *parameters, double time, void *target);

/* For march.h. `sums` are the weights of the stages' rates in a step, and `lowest` receives any dips below zero. */
typedef struct {
    const double *parameters, *state, *nodes, *sums;
    double *constants, *result, *lowest;
    double t, h;
    int steps, stages;
} March;

typedef struct {
    Prepare prepare;
    SlabLoop slab;
    Loop walls[6], update; /* An ODE has `update` and `march` in place of `slab`. */
    void (*march)(const March *job);
} Kernel;

/* A spectral scheme's loop over `count` cells. `target` has a row of STRETCH numbers for each result. */
#define STRETCH 264
typedef void (*PointLoop)(const double **values, const double *parameters, double time, ptrdiff_t count, void *target);

/* An ensemble's kernel, for which every array is rows of LANES numbers, one number for each member. */
#define LANES 32 /* Several vectors, so that one can work while another waits for a division. */
typedef void (*LaneConstants)(const void *parameters, void *constants);
typedef void (*LaneRates)(const void *constants, const double *time, const void *state, void *rates);

#endif
