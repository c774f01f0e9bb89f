/* Elementary functions without branches or tables, so that loops which call them vectorise.
 * The polynomials are Chebyshev fits on the reduced ranges. Defining KG_SCALAR selects libm, which has the
 * shorter latency when there is no loop to vectorise. */
#ifndef KINEGEN_VECTOR_MATH_H
#define KINEGEN_VECTOR_MATH_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define KG_INLINE static inline __attribute__((always_inline))
#define KG_ROUNDER 0x1.8p52 /* Adding this rounds to an integer, and leaves that integer in the low bits. */
#define KG_LOG2_E 0x1.71547652b82fep+0
#define KG_LN2 0x1.62e42fefa39efp-1
#define KG_LN2_HIGH 0x1.62e42feep-1 /* Short enough for its product with any exponent to be exact. */
#define KG_LN2_LOW 0x1.a39ef35793c76p-33

KG_INLINE uint64_t kg_bits(double x) { uint64_t b; memcpy(&b, &x, sizeof b); return b; }
KG_INLINE double kg_double(uint64_t b) { double x; memcpy(&x, &b, sizeof x); return x; }
/* A selection by masks. Given a branch, GCC moves loads into it, or leaves it in a loop that it then cannot vectorise. */
KG_INLINE double kg_where(int condition, double a, double b) {
    return kg_double((kg_bits(a) & -(uint64_t)condition) | (kg_bits(b) & ((uint64_t)condition - 1)));
}
KG_INLINE double kg_by_sign(double test, double a, double b) { return kg_where(test > 0.0, a, b); }
KG_INLINE double kg_square(double x) { return x * x; }
/* A NaN in either argument comes through, so that a broken state is noticed. */
KG_INLINE double kg_max(double a, double b) { return ((a > b) | (a != a)) ? a : b; }
KG_INLINE double kg_min(double a, double b) { return ((a < b) | (a != a)) ? a : b; }
KG_INLINE double kg_positive_part(double x) { return x < 0.0 ? 0.0 : x; }
KG_INLINE double kg_sign(double x) { return x > 0.0 ? 1.0 : x < 0.0 ? -1.0 : x; }
KG_INLINE double kg_heaviside(double x, double at_zero) { return x > 0.0 ? 1.0 : x < 0.0 ? 0.0 : x + at_zero; }
KG_INLINE double kg_mod(double a, double b) { return a - b * floor(a / b); }

#ifndef KG_SCALAR

/* expm1(r) for |r| <= log(2)/2, in Estrin's form for a short dependency chain. */
KG_INLINE double kg_expm1_reduced(double r) {
    double r2 = r * r, r4 = r2 * r2;
    double low = (0.5000000000000001 + r * 0.16666666666666669) + r2 * (0.04166666666662413 + r * 0.008333333333330062);
    double middle = (0.0013888888917213717 + r * 0.00019841269863053618)
                    + r2 * (2.4801521295954376e-05 + r * 2.7557268459997064e-06);
    double high = 2.7620088445409746e-07 + r * 2.510038549551032e-08;
    return r + r2 * (low + r4 * (middle + r4 * high));
}

/* exp(x + tail). The power of two is applied in halves, so overflow and gradual underflow round as they should. */
KG_INLINE double kg_exp_of_sum(double x, double tail) {
    double rounded = x * KG_LOG2_E + (KG_ROUNDER + 2046.0), n = rounded - (KG_ROUNDER + 2046.0);
    double r = (x - n * KG_LN2_HIGH) - n * KG_LN2_LOW + tail;
    uint64_t both = kg_bits(rounded), half = both >> 1;
    double first = kg_double(half << 52), second = kg_double((both - half) << 52);
    double result = (first + first * kg_expm1_reduced(r)) * second;
    return x < -1000.0 ? 0.0 : x > 1000.0 ? INFINITY : result;
}

KG_INLINE double kg_exp(double x) { return kg_exp_of_sum(x, -0.0); }

/* For |x| <= 700 only. */
KG_INLINE double kg_expm1_in_range(double x) {
    double rounded = x * KG_LOG2_E + (KG_ROUNDER + 1023.0), n = rounded - (KG_ROUNDER + 1023.0);
    double scale = kg_double(kg_bits(rounded) << 52);
    return scale * kg_expm1_reduced((x - n * KG_LN2_HIGH) - n * KG_LN2_LOW) + (scale - 1.0);
}

/* Past 700, exp(20) is a second factor, so that overflow comes where it should. */
KG_INLINE double kg_expm1(double x) {
    double inside = kg_where(x < -700.0, -700.0, kg_where(x > 700.0, kg_where(x > 720.0, 700.0, x - 20.0), x));
    return kg_expm1_in_range(inside) * kg_where(x > 700.0, 485165195.4097903, 1.0);
}

KG_INLINE double kg_tanh(double x) {
    double e = kg_expm1_in_range(fabs(x) > 20.0 ? 40.0 : 2.0 * fabs(x));
    return copysign(e / (e + 2.0), x);
}

/* x = 2^exponent * (1 + result), with 1 + result between sqrt(1/2) and sqrt(2). */
KG_INLINE double kg_mantissa(double x, double *exponent) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL;
    uint64_t shifted = kg_bits(x * kg_where(x < DBL_MIN, 0x1p54, 1.0)) + (kg_bits(1.0) - root_half);
    *exponent = kg_double((shifted >> 52) | kg_bits(0x1p52)) - kg_where(x < DBL_MIN, 0x1p52 + 1077.0, 0x1p52 + 1023.0);
    return kg_double((shifted & 0x000fffffffffffffULL) + root_half) - 1.0;
}

/* 2 atanh(s)/s - 2, as a function of z = s^2. */
KG_INLINE double kg_atanh_tail(double z) {
    double z2 = z * z;
    double low = (0.6666666666666666 + z * 0.40000000000000885) + z2 * (0.28571428570799784 + z * 0.22222222392581045);
    double high = (0.18181795547521137 + z * 0.15386244737621665) + z2 * (0.13268638369266825 + z * 0.13088034850927555);
    return z * (low + z2 * z2 * high);
}

KG_INLINE double kg_log_limits(double x, double regular) {
    return kg_where(x > 0.0, kg_where(x < INFINITY, regular, x), kg_where(x == 0.0, -INFINITY, NAN));
}

KG_INLINE double kg_log(double x) {
    double n, f = kg_mantissa(x, &n), s = f / (2.0 + f);
    return kg_log_limits(x, n * KG_LN2_HIGH + (f - (s * (f - kg_atanh_tail(s * s)) - n * KG_LN2_LOW)));
}

/* The second term puts back what was lost in rounding 1 + x. */
KG_INLINE double kg_log1p(double x) {
    double sum = 1.0 + x;
    return kg_log(sum) + kg_where((sum > 0.0) & (sum < INFINITY), (x - (sum - 1.0)) / sum, 0.0);
}

#else
#define kg_exp exp
#define kg_expm1 expm1
#define kg_log1p log1p
#define kg_tanh tanh
#define kg_log log
#endif

/* These need a fused multiply-add to carry their intermediate results beyond double precision. */
#if !defined(KG_SCALAR) && (defined(__FMA__) || defined(__ARM_FEATURE_FMA))

KG_INLINE double kg_pow(double base, double y) {
    double x = fabs(base), n, f = kg_mantissa(x, &n), reciprocal = 1.0 / (2.0 + f), s = f * reciprocal;
    double s_low = fma(-s, f, f - 2.0 * s) * reciprocal, z = s * s;
    double head = n * KG_LN2_HIGH + 2.0 * s;
    double rest = ((n * KG_LN2_HIGH - head) + 2.0 * s) + (s * kg_atanh_tail(z) + (2.0 * s_low * (1.0 + z) + n * KG_LN2_LOW));
    double log_high = head + rest, log_low = (head - log_high) + rest;
    double high = y * kg_log_limits(x, log_high);
    double result = kg_exp_of_sum(high, fma(y, log_high, -high) + y * log_low);
    double sign = kg_where(floor(y) != y, NAN, kg_where(floor(0.5 * y) != 0.5 * y, -1.0, 1.0));
    return kg_where(y == 0.0, 1.0, kg_where(x == 1.0, 1.0, result) * kg_where(base < 0.0, sign, 1.0));
}

/* sin(x + turns*pi/2). Beyond 1e15 a double no longer resolves the period, and the result is NaN. */
KG_INLINE double kg_sine_turned(double x, uint64_t turns) {
    double rounded = x * 0x1.45f306dc9c883p-1 + KG_ROUNDER, n = rounded - KG_ROUNDER;
    double r = fma(n, 0x1.f1976b7ed8fbcp-110, fma(-n, 0x1.1a62633145c07p-54, fma(-n, 0x1.921fb54442d18p+0, x)));
    double z = r * r;
    double sine = r + r * z * (-0.16666666666666666 + z * (0.0083333333333307 + z * (-0.00019841269836385435
                  + z * (2.7557315910939e-06 + z * (-2.5051092308431318e-08 + z * 1.5915309183057952e-10)))));
    double cosine = 1.0 + z * (-0.5 + z * (0.041666666666666664 + z * (-0.0013888888888887241 + z * (2.480158729853226e-05
                    + z * (-2.7557317151858866e-07 + z * (2.0876121534608454e-09 + z * -1.1380868171449914e-11))))));
    uint64_t quadrant = kg_bits(rounded) + turns;
    double result = kg_double(kg_bits(quadrant & 1 ? cosine : sine) ^ ((quadrant & 2) << 62));
    return fabs(x) > 1e15 ? NAN : result;
}

KG_INLINE double kg_sin(double x) { return kg_sine_turned(x, 0); }
KG_INLINE double kg_cos(double x) { return kg_sine_turned(x, 1); }

#else
#define kg_pow pow
#define kg_sin sin
#define kg_cos cos
#endif

/* p/expm1(p) for p >= 0, and 0 beyond 700. With expm1(r) as a ratio, odd/(even - odd/2), one division serves both. */
KG_INLINE double kg_bernoulli(double p) {
    double rounded = p * KG_LOG2_E + (KG_ROUNDER + 1023.0), n = rounded - (KG_ROUNDER + 1023.0);
    double scale = kg_double(kg_bits(rounded) << 52), r = p - n * KG_LN2, z = r * r;
    double even = 1.0 + z * (0.11110817632737094 + z * 0.0009917700490584655);
    double odd = r + r * z * (0.027774842994039043 + z * 6.608868832735384e-05), below = even - 0.5 * odd;
    double ratio = p * below / ((scale - 1.0) * below + scale * odd);
    return p < 700.0 ? ratio : 0.0;
}

/* Exponential fitting (Scharfetter and Gummel 1969). With diffusivity D across a face and q = drift speed times cell
 * width, the flux times the width is upwind drift plus diffusion at the reduced rate D*bernoulli(|q|/D).
 * The tiny terms are lost in rounding, except that they keep 0/0 away. */
KG_INLINE double kg_peclet(double D, double q) { return fabs(q) * (1.0 / (fabs(D) + 1e-300)) + 1e-300; }
KG_INLINE double kg_fitted_diffusivity(double D, double q) { return D * kg_bernoulli(kg_peclet(D, q)); }

KG_INLINE double kg_drift_flux(double D, double q, double left, double right) {
    return kg_fitted_diffusivity(D, q) * (left - right) + q * (q > 0.0 ? left : right);
}

/* The derivative of the flux by q is left - share*(left - right). */
KG_INLINE double kg_drift_share(double D, double q) {
    double p = kg_peclet(D, q), z = p * p, b = kg_bernoulli(p);
    double series = 0.5 - p * (1.0 / 6 - z * (1.0 / 180 - z * (1.0 / 5040 - z * (1.0 / 151200 - z * (1.0 / 4790016)))));
    double share = p < 0.125 ? series : b + b * (b - 1.0) / p;
    return q >= 0.0 ? share : 1.0 - share;
}

/* The derivative of the reduced diffusivity by D. */
KG_INLINE double kg_fitted_slope(double D, double q) {
    double p = kg_peclet(D, q), b = kg_bernoulli(p);
    return p < 700.0 ? b * (b + p) : 0.0;
}

/* The rest corrects that flux to second order. codegen/discretise/drift.py and intrinsics.py explain it. */
KG_INLINE double kg_added_diffusivity(double D, double q) { return (kg_fitted_diffusivity(D, q) - D) + 0.5 * fabs(q); }

KG_INLINE double kg_squares(double net, double part) { return part * part + (net * net + 1e-300); }
KG_INLINE double kg_imbalance(double net, double part) { return (net * net + 1e-300) / kg_squares(net, part); }
KG_INLINE double kg_imbalance_by_net(double net, double part) {
    return 2.0 * net * (1.0 - kg_imbalance(net, part)) * (1.0 / kg_squares(net, part));
}
KG_INLINE double kg_imbalance_by_part(double net, double part) {
    return -2.0 * part * kg_imbalance(net, part) * (1.0 / kg_squares(net, part));
}

KG_INLINE double kg_corrected_flux(double D, double q, double left, double right, double correction) {
    double fitted = kg_drift_flux(D, q, left, right);
    return fitted + correction * kg_imbalance(fitted, kg_fitted_diffusivity(D, q) * (left - right));
}

/* The central flux, plus as much of the added diffusion as a state at rest calls for. `series` is within 1e-14 of
 * ((p/2) coth(p/2) - 1)/p^2. Beyond a Peclet number of 1, all bits are set, which is a NaN. */
KG_INLINE double kg_resolved_flux(double D, double q, double left, double right) {
    double p = q * (1.0 / (D > 1e-300 ? D : 1e-300)), z = p * p, step = left - right, diffusion = D * step;
    double series = 0.08333333333332728 + z * (-0.0013888888884523711 + z * (3.306877796680925e-05
                    + z * (-8.266977262444915e-07 + z * (2.083431255959016e-08 + z * -4.901075125335918e-10))));
    double added = z * diffusion * series, half = 0.5 * q, central = diffusion + half * (left + right);
    double part = (diffusion - fabs(half) * step) + added, square = part * part, net = central + added;
    double flux = central + added * (square / (square + (net * net + 1e-300)));
    return kg_double(kg_bits(flux) | -(uint64_t)(z > 1.0));
}

/* A second loop fills in those NaNs. It looks at blocks of eight. */
KG_INLINE double kg_if_missing(double known, double otherwise) { return kg_where(known == known, known, otherwise); }
KG_INLINE int kg_any_missing(const double *block) {
    typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
    quad sum = ((const quad *)block)[0] + ((const quad *)block)[1];
#ifdef __AVX__
    return __builtin_ia32_movmskpd256((quad)(sum != sum));
#else
    return isunordered(sum[0] + sum[2], sum[1] + sum[3]);
#endif
}

KG_INLINE double kg_beyond_resolved(double D, double q) {
    double excess = kg_peclet(D, q) - 1.0, capped = excess < 1.0 ? excess : 1.0;
    return capped > 0.0 ? capped : 0.0;
}
KG_INLINE double kg_upwinding(double D, double q) {
    double s = kg_beyond_resolved(D, q);
    return s * s * (3.0 - 2.0 * s);
}
KG_INLINE double kg_upwinding_by_drift(double D, double q) {
    double s = kg_beyond_resolved(D, q);
    return copysign(6.0 * s * (1.0 - s) * (1.0 / (fabs(D) + 1e-300)), q);
}
KG_INLINE double kg_upwinding_by_diffusivity(double D, double q) {
    return -copysign(kg_upwinding_by_drift(D, q) * (1.0 + kg_beyond_resolved(D, q)), D);
}

/* The limiter is kept/total. Its arguments are scaled by a power of two, so that it works down to the
 * smallest numbers in the tail of a front. If all of them are zero it is 1, as at any other uniform state. */
typedef struct {
    double behind, ahead, ripple, smooth, gap, kept, total;
} KgLimiter;

KG_INLINE KgLimiter kg_limiter(double behind, double ahead, double ripple) {
    const uint64_t exponent = 0x7ff0000000000000ULL, of_reciprocal = 0x7fe0000000000000ULL;
    double floor = fabs(ripple) + DBL_MIN, scale = kg_double(of_reciprocal - (kg_bits(fabs(behind) + fabs(ahead) + floor) & exponent));
    double a = scale * behind, b = scale * ahead, e = scale * floor;
    double smooth = (a * b > 0.0 ? a * b : 0.0) + e * e, gap = 0.5 * (a - b), kept = smooth * (smooth + gap * gap);
    return (KgLimiter){a, b, e, smooth, gap, kept, kept + kg_square(gap * gap)};
}

KG_INLINE double kg_limited_slope(double behind, double ahead, double ripple) {
    KgLimiter l = kg_limiter(behind, ahead, ripple);
    return (behind + 2.0 * ahead) * (1.0 / 3) * (l.kept / l.total);
}

/* The derivative of the slope along a direction, from those of the unlimited slope, of `smooth` and of `gap`. */
KG_INLINE double kg_slope_change(KgLimiter l, double unlimited, double smooth, double gap) {
    double reciprocal = 1.0 / l.total, square = l.gap * l.gap;
    double common = (l.behind + 2.0 * l.ahead) * (1.0 / 3) * square * l.gap * (2.0 * l.smooth + square) * reciprocal * reciprocal;
    return unlimited * l.kept * reciprocal + common * (l.gap * smooth - 2.0 * l.smooth * gap);
}
KG_INLINE double kg_slope_by_behind(double behind, double ahead, double ripple) {
    KgLimiter l = kg_limiter(behind, ahead, ripple);
    return kg_slope_change(l, 1.0 / 3, kg_by_sign(l.behind * l.ahead, l.ahead, 0.0), 0.5);
}
KG_INLINE double kg_slope_by_ahead(double behind, double ahead, double ripple) {
    KgLimiter l = kg_limiter(behind, ahead, ripple);
    return kg_slope_change(l, 2.0 / 3, kg_by_sign(l.behind * l.ahead, l.behind, 0.0), -0.5);
}
KG_INLINE double kg_slope_by_ripple(double behind, double ahead, double ripple) {
    KgLimiter l = kg_limiter(behind, ahead, ripple);
    return kg_slope_change(l, 0.0, 2.0 * copysign(l.ripple, ripple), 0.0);
}

#endif
