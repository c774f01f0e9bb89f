/* The plankton cycle for many values of nu and K, one run after another, as one would write it by hand.
 * It is the Dormand-Prince pair with the usual controller, and has no guards. */
#include <math.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

static inline void rates(double nu, double K, const double *y, double *out) {
    double grazing = 6.0 / (0.2 * y[1] + y[0] + 20.0);
    out[0] = y[0] * (1.5 * (1.0 - y[0] / K) - grazing * y[1]);
    out[1] = y[1] * (grazing * y[0] * (0.5 - nu * y[1]) - 0.3);
}

static const double A[7][7] = {
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
    {71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40},
};

static void run(double nu, double K, double until, double rtol, double *y) {
    double k[7][2], next[2], t = 0.0, h = 0.01;
    rates(nu, K, y, k[0]);
    while (t < until) {
        double error = 1e-10;
        if (h > until - t) h = until - t;
#pragma GCC unroll 6
        for (int s = 0; s < 6; s++) {
            for (int q = 0; q < 2; q++) {
                double sum = 0.0;
                for (int j = 0; j <= s; j++) sum += A[s][j] * k[j][q];
                next[q] = y[q] + h * sum;
            }
            rates(nu, K, next, k[s + 1]);
        }
        for (int q = 0; q < 2; q++) {
            double sum = 0.0;
            for (int j = 0; j < 7; j++) sum += A[6][j] * k[j][q];
            error = MAX(error, fabs(h * sum) / (rtol * MAX(fabs(y[q]), fabs(next[q]))));
        }
        if (error <= 1.0) {
            t += h;
            for (int q = 0; q < 2; q++) y[q] = next[q], k[0][q] = k[6][q];
        }
        double factor = 0.9 * pow(error, -0.2);
        h *= MIN(5.0, MAX(0.2, factor));
    }
}

/* `states` has a pair for each run, which is replaced by the final one. */
void final_states(long count, const double *nu, const double *K, double until, double rtol, double *states) {
    for (long n = 0; n < count; n++) run(nu[n], K[n], until, rtol, states + 2 * n);
}
