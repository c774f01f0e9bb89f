/* What a generated kernel and the code that drives it agree on. */
#ifndef KINEGEN_KERNEL_H
#define KINEGEN_KERNEL_H

#include <stddef.h>

/* Slabs are indexed by their offset along x, plus 2. */
typedef struct {
    const double *state[5], *land[5], *cell[5], *face[5];
    const double *base, *constants;
    double weight;
    /* A pass covers `count` blocks of eight numbers, so that no loop has a remainder; a wall covers `count` cells. */
    ptrdiff_t start, count, stride, row;
} View;

typedef void (*Pass)(const View *view, void *target);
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
    Pass cells, faces, update, walls[6];
    void (*march)(const March *job);
} Kernel;

#endif
