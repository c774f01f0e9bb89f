/* Many fixed steps of an ODE. This is compiled into each ODE kernel, where the state can stay in registers.
 * It serves methods in which a stage needs only the rate of the stage before, as Euler's and RK4 do. */
#ifndef KINEGEN_MARCH_H
#define KINEGEN_MARCH_H

#include "kernel.h"

/* Unrolled, so that the arrays can live in registers. */
#define EACH(q) _Pragma("GCC unroll 8") for (int q = 0; q < n; q++)

static inline __attribute__((always_inline)) void march_with(const March *job, Prepare prepare, Loop update, const int n) {
    double y[n], next[n], stage[n], rate[n], nothing[n], lowest[n];
    View view = {.state[2] = stage, .base = nothing, .constants = job->constants, .weight = 1.0};
    EACH(q) y[q] = next[q] = stage[q] = job->state[q], nothing[q] = -0.0, lowest[q] = 0.0;
    for (int step = 0; step < job->steps; step++) {
        for (int s = 0; s < job->stages; s++) {
            if (prepare) prepare(job->parameters, job->t + (step + job->nodes[s]) * job->h, job->constants);
            update(&view, rate);
            EACH(q) next[q] += job->h * job->sums[s] * rate[q];
            if (s + 1 == job->stages) break;
            EACH(q) stage[q] = y[q] + job->h * job->nodes[s + 1] * rate[q];
        }
        EACH(q) y[q] = stage[q] = next[q], lowest[q] = y[q] < lowest[q] ? y[q] : lowest[q];
    }
    EACH(q) job->result[q] = y[q], job->lowest[q] = lowest[q];
}

#endif
