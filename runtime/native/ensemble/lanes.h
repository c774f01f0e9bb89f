/* One step of the Dormand-Prince pair for many members of an ensemble at once, each in a lane of the vector registers.
 *
 * Every lane has its own time, step and error, and goes through the same instructions as every other. So a member's
 * result does not depend on its lane or its neighbours. Error control is that of steppers/adaptive.pxi. */
#ifndef KINEGEN_LANES_H
#define KINEGEN_LANES_H

#include "../maths/vector_math.h"
#include "../stencil/kernel.h"
#include "../threads.h"

#define RATES 7 /* In a step. The last is the rate at its result, and so the first of the next step. */
#define EACH_LANE for (int i = 0; i < LANES; i++)
/* The same where no two arrays overlap. */
#if defined(__clang__)
#define ALL_LANES _Pragma("clang loop vectorize(assume_safety)") EACH_LANE
#elif defined(__GNUC__)
#define ALL_LANES _Pragma("GCC ivdep") EACH_LANE
#else
#define ALL_LANES EACH_LANE
#endif

#define LEAST_TOLERANCE 1e-290
#define LEAST_DENSITY 1e-286 /* Below this, that tolerance leaves a density no digits. */
#define FAILED_ERROR 1e5     /* Stands for the error of a result that is negative or not finite. */

typedef double Row[LANES];

typedef struct { /* As in runtime/stepping/tolerance.py. */
    double is_density, uses_peak, least_share, fixed_atol, relative_atol;
} LaneRule;

typedef struct {
    Row time, target, step, next_step;
    Row last_error; /* Its logarithm. */
    Row rejections; /* In a row. */
    Row accepted;   /* 1 or 0. */
    Row is_stuck;   /* Whether it needs steps too short, or densities too small, for floats. */
    Row stretch;    /* The logarithm of the perturbation's growth. */

    LaneRates rates;
    int components, fields; /* Any components beyond the fields are one perturbation of them. */
    double rtol, longest_step;
    const LaneRule *rules;
    /* The Butcher tableau. Its last two rows are the weights of the result and of the error. */
    double nodes[RATES], weights[RATES][RATES];
    double dense_weights[RATES];

    Row *constants;
    /* A row for each component. */
    Row *state, *stage, *trial, *rate[RATES];
    Row *peak;  /* The largest size so far. */
    Row *bulge; /* The coefficient by which dense output differs from Hermite's cubic. */
    Row *unit;  /* For each field, the size in which its perturbation is measured. */
} Lanes;

/* Logarithms to base 2 within 0.05, and their inverse within 2%, are good enough to choose a step. */
INLINE double rough_log2(double x) {
    return (kg_double((kg_bits(x) >> 32) | kg_bits(0x1p52)) - 0x1p52) * 0x1p-20 - 1022.957;
}

INLINE double rough_exp2(double x) { /* For x from -4 to 3. */
    double eighth = x * (KG_LN2 / 8);
    return kg_square(kg_square(kg_square(1.0 + eighth * (1.0 + eighth * (0.5 + eighth * (1.0 / 6))))));
}

/* The step that each lane wants, cut to land on its target without leaving a sliver. */
INLINE void choose_steps(Lanes *restrict s) {
    ALL_LANES {
        double left = s->target[i] - s->time[i], h = s->next_step[i];
        s->step[i] = kg_where(left <= 1.02 * h, left, kg_where(left < 2.0 * h, 0.5 * left, h));
    }
}

INLINE double weighted_rates(Row *const *rate, const double *weights, const int count, int q, int i) {
    double sum = weights[0] * rate[0][q][i];
#pragma GCC unroll 7
    for (int j = 1; j < count; j++) sum += weights[j] * rate[j][q][i];
    return sum;
}

/* Make the stage that follows `count` rates, and evaluate the next rate there. */
INLINE void take_stage(Lanes *restrict s, const int count, Row *stage) {
    Row time;
    for (int q = 0; q < s->components; q++) {
        ALL_LANES stage[q][i] = s->state[q][i] + s->step[i] * weighted_rates(s->rate, s->weights[count - 1], count, q, i);
    }
    ALL_LANES time[i] = s->time[i] + s->nodes[count] * s->step[i];
    s->rates(s->constants, time, stage, s->rate[count]);
}

/* The largest error of any component, where 1 is the tolerance. A density that rounding left below zero is set to it. */
INLINE void measure_errors(Lanes *restrict s, double *restrict worst) {
    Row largest;
    ALL_LANES worst[i] = largest[i] = 0.0;
    for (int q = 0; q < s->fields; q++) ALL_LANES largest[i] = MAX(largest[i], s->peak[q][i]);
    ALL_LANES largest[i] = kg_where(largest[i] > 0.0, largest[i], 1.0);
    for (int q = 0; q < s->components; q++) {
        const LaneRule rule = s->rules[q];
        ALL_LANES {
            double result = s->trial[q][i], size = MAX(fabs(s->state[q][i]), fabs(result));
            double scale = MAX(size, MAX(rule.uses_peak * s->peak[q][i], rule.least_share * largest[i]));
            double tolerance = (rule.fixed_atol + LEAST_TOLERANCE) + rule.relative_atol * scale + s->rtol * size;
            double error = fabs(s->step[i] * weighted_rates(s->rate, s->weights[RATES - 1], RATES, q, i)) / tolerance;
            double deficit = -rule.is_density * result; /* NaN if the result is not finite. */
            error = kg_where((deficit <= DBL_EPSILON * scale) & (error + 0.0 * result < FAILED_ERROR), error, FAILED_ERROR);
            worst[i] = MAX(error, worst[i]);
            s->trial[q][i] = kg_where(deficit > 0.0, 0.0, result);
        }
    }
}

/* Accept or reject each step, and choose the next by proportional-integral control (Gustafsson 1991). */
INLINE void control_steps(Lanes *restrict s, const double *restrict error) {
    ALL_LANES {
        int is_good = error[i] <= 1.0;
        double step = s->step[i], wanted = s->next_step[i], exponent = rough_log2(error[i] + 1e-10);
        double change = -0.152 + kg_where(is_good, 0.04 * s->last_error[i] - 0.17 * exponent, -0.2 * exponent);
        double most = kg_where(s->rejections[i] > 0.0, 0.0, 2.58);
        double next = step * rough_exp2(MIN(MAX(change, -3.3), most));
        int says_little = is_good & (step < 0.9 * wanted) & (change >= 0.0); /* It was cut short by its target. */
        next = kg_where(says_little, MAX(next, wanted), next);
        s->next_step[i] = MIN(next, s->longest_step);
        s->last_error[i] = kg_where(is_good & !says_little, MAX(exponent, -6.64), s->last_error[i]);
        s->rejections[i] = kg_where(is_good, 0.0, s->rejections[i] + 1.0);
        s->accepted[i] = kg_where(is_good, 1.0, 0.0);
        s->is_stuck[i] = kg_where(!is_good & (next < MAX(8 * DBL_EPSILON * s->time[i], 1e-200)), 1.0, 0.0);
    }
}

/* Try a step in every lane. The state is left as it was, so that the step can be looked into. */
WIDE static void attempt_steps(Lanes *restrict s) {
    Row error;
    choose_steps(s);
    take_stage(s, 1, s->stage);
    take_stage(s, 2, s->stage);
    take_stage(s, 3, s->stage);
    take_stage(s, 4, s->stage);
    take_stage(s, 5, s->stage);
    take_stage(s, 6, s->trial);
    measure_errors(s, error);
    control_steps(s, error);
}

WIDE static void find_bulges(Lanes *restrict s) {
    for (int q = 0; q < s->fields; q++) {
        ALL_LANES s->bulge[q][i] = s->step[i] * weighted_rates(s->rate, s->dense_weights, RATES, q, i);
    }
}

/* Bring each perturbation back to length 1. Its rate is linear in it, and so shrinks with it. */
INLINE void normalise_perturbations(Lanes *restrict s) {
    Row square, factor;
    Row *perturbation = s->state + s->fields, *rate = s->rate[0] + s->fields;
    ALL_LANES square[i] = 1e-300;
    for (int q = 0; q < s->fields; q++) ALL_LANES square[i] += kg_square(perturbation[q][i] / s->unit[q][i]);
    ALL_LANES {
        factor[i] = 1.0 / sqrt(square[i]);
        s->stretch[i] += 0.5 * kg_log(square[i]);
    }
    for (int q = 0; q < s->fields; q++) ALL_LANES perturbation[q][i] *= factor[i], rate[q][i] *= factor[i];
}

/* Move the lanes whose steps were accepted. Returns a bit for each lane that is stuck or has reached its target. */
WIDE static uint64_t commit_steps(Lanes *restrict s) {
    uint64_t due = 0;
    for (int q = 0; q < s->components; q++) {
        const double least = s->rules[q].is_density ? LEAST_DENSITY : 0.0;
        ALL_LANES {
            double value = kg_where(s->accepted[i] > 0.0, s->trial[q][i], s->state[q][i]), peak = s->peak[q][i];
            s->rate[0][q][i] = kg_where(s->accepted[i] > 0.0, s->rate[RATES - 1][q][i], s->rate[0][q][i]);
            s->state[q][i] = value;
            s->peak[q][i] = MAX(peak, fabs(value));
            s->is_stuck[i] = kg_where((fabs(value) < least) & (peak >= least), 1.0, s->is_stuck[i]);
        }
    }
    if (s->components > s->fields) normalise_perturbations(s);
    ALL_LANES {
        double time = s->time[i], target = s->target[i], step = s->step[i];
        s->time[i] = kg_where(s->accepted[i] > 0.0, kg_where(step == target - time, target, time + step), time);
    }
    for (uint64_t i = 0; i < LANES; i++) due |= (uint64_t)((s->time[i] >= s->target[i]) | (s->is_stuck[i] > 0.0)) << i;
    return due;
}

#endif
