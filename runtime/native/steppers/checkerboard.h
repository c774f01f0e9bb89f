/* Diffusion's fastest mode, from which the search for the spectral radius starts. */
#ifndef KINEGEN_CHECKERBOARD_H
#define KINEGEN_CHECKERBOARD_H

#include "../maths/vectors.h"

typedef struct {
    const ptrdiff_t *size;
    double *out;
    const double *y;
    double height;
} Checkerboard;

WIDE static void checkerboard_line(void *data, ptrdiff_t line, int thread) {
    const Checkerboard job = *(const Checkerboard *)data;
    const ptrdiff_t n = job.size[2];
    const double step = (line / job.size[1] + line % job.size[1]) & 1 ? -job.height : job.height;
    for (ptrdiff_t k = 0; k < n; k++) job.out[line * n + k] = job.y[line * n + k] + (k & 1 ? -step : step);
}

/* Of height up to probe*units, in proportions between the components that no model is likely to favour. */
static void add_checkerboard(const Shape *s, const ptrdiff_t *size, double *out, const double *y, double probe, const double *units) {
    for (ptrdiff_t c = 0; c < s->components; c++) {
        Checkerboard job = {size, out + c * s->cells, y + c * s->cells, probe * units[c] * (1.0 - 0.8 * fmod(0.618034 * c, 1.0))};
        run_tasks(checkerboard_line, &job, size[0] * size[1], threads_for(0.5 * s->cells, s->threads));
    }
}

#endif
