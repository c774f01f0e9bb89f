/* kg_exponentiate: exp(factor*x) for blocks of eight numbers, which may be in place. No result depends on its
 * neighbours. Instructions go by GCC's own names, as reading immintrin.h would take longer than compiling a kernel. */
#ifndef KINEGEN_EXPONENTIATE_H
#define KINEGEN_EXPONENTIATE_H

#include "vector_math.h"

/* What rounding took from high = factor*log2(e). */
#define KG_LOW_PART(factor, high) (fma(factor, KG_LOG2_E, -(high)) + (factor) * 0x1.777d0ffda0d24p-56)

#if defined(__AVX512F__) && !defined(__clang__) && !defined(KG_SCALAR)

/* A table of 2^(j/16) fits in two registers, and one instruction scales by a power of two. That halves the work. */
typedef double kg_block __attribute__((vector_size(64), aligned(8), may_alias));
typedef long long kg_indices __attribute__((vector_size(64)));
#define KG_WHOLE(operation, a, b) __builtin_ia32_##operation##pd512_mask(a, b, a, -1, 4)
#define KG_FMA(a, b, c) __builtin_ia32_vfmaddpd512_mask(a, b, c, -1, 4)

KG_INLINE void kg_exponentiate(double *out, double factor, const double *in, ptrdiff_t blocks) {
    static const double table[16] = {
        0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0, 0x1.2387a6e756238p+0,
        0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0, 0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0,
        0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0, 0x1.9c49182a3f090p+0,
        0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0};
    const kg_block zero = {0}, rounder = 0x1.8p48 - zero, *powers = (const kg_block *)table;
    const double high = factor * KG_LOG2_E, low = KG_LOW_PART(factor, high);
    for (ptrdiff_t i = 0; i < 8 * blocks; i += 8) {
        kg_block x = *(const kg_block *)(in + i);
        __asm__("" : "+v"(x)); /* Or GCC would load it again for each use. */
        kg_block rounded = KG_FMA(x, high - zero, rounder), n = rounded - rounder;
        kg_block r = KG_FMA(x, high - zero, -n) + x * low;
        kg_block power = __builtin_shuffle(powers[0], powers[1], (kg_indices)rounded);
        kg_block slope = 0.6931471805599457 + r * (0.24022650695910075 + r * (0.0555041086566393
                         + r * (0.009618129106919537 + r * (0.0013333781576784268 + r * 0.00015403723980749256))));
        /* For a huge x, r is not small. The polynomial is positive everywhere, so once it is capped n alone decides. */
        *(kg_block *)(out + i) = KG_WHOLE(scalef, KG_WHOLE(min, power + power * r * slope, rounder), n);
    }
}

#elif defined(__AVX2__) && defined(__FMA__) && !defined(KG_SCALAR)

typedef double kg_vector __attribute__((vector_size(32), aligned(8), may_alias));
typedef uint64_t kg_vector_bits __attribute__((vector_size(32)));
#define KG_FMA __builtin_ia32_vfmaddpd256
/* A statement for each of `count` vectors, up to six. Clang would not unroll the loop. */
#define KG_AT(j, ...) if (j < count) { const int k = j; __VA_ARGS__; }
#define KG_EACH(...) KG_AT(0, __VA_ARGS__) KG_AT(1, __VA_ARGS__) KG_AT(2, __VA_ARGS__) \
                     KG_AT(3, __VA_ARGS__) KG_AT(4, __VA_ARGS__) KG_AT(5, __VA_ARGS__)

/* Horner's form takes the fewest operations, but each waits for the last. So several vectors go through it abreast.
 * Returns whether any is near overflow or underflow, or beyond, and has then saved the arguments. */
KG_INLINE int kg_exp_abreast(double *out, double factor, const double *in, const int count, double *saved) {
    static const double series[12] = { /* Of 2^r, for |r| <= 1/2. */
        4.4549605981865186e-10, 7.072585949269223e-09, 1.0178062445845774e-07, 1.321544258792169e-06,
        1.525273382983612e-05, 0.0001540353044173605, 0.0013333558146416936, 0.009618129107606888,
        0.0555041086648216, 0.24022650695910097, 0.6931471805599453, 1.0};
    const double *terms = series;
    __asm__ volatile("" : "+r"(terms)); /* Or GCC would keep the terms on the stack, and load each once per vector. */
    const double high = factor * KG_LOG2_E, low = KG_LOW_PART(factor, high);
    const kg_vector zero = {0}, rounder = KG_ROUNDER - zero;
    kg_vector rounded[6], r[6], power[6], squares = zero;
    KG_EACH(kg_vector x = ((const kg_vector *)in)[k]; __asm__("" : "+x"(x)); /* Or GCC would load it again for each use. */
            rounded[k] = KG_FMA(x, high - zero, rounder);
            kg_vector n = rounded[k] - rounder;
            r[k] = KG_FMA(x, low - zero, KG_FMA(x, high - zero, -n));
            squares = KG_FMA(n, n, squares);
            power[k] = terms[0] - zero)
    const int wild = __builtin_ia32_movmskpd256((kg_vector)(squares < 1000.0 * 1000.0)) != 15;
    if (__builtin_expect(wild, 0)) memcpy(saved, in, count * sizeof(kg_vector));
#pragma GCC unroll 11
    for (int j = 1; j < 12; j++) { KG_EACH(power[k] = KG_FMA(power[k], r[k], terms[j] - zero)) }
    KG_EACH(((kg_vector *)out)[k] = (kg_vector)((kg_vector_bits)power[k] + ((kg_vector_bits)rounded[k] << 52)))
    return wild;
}

/* All is inlined: after a true call, GCC would no longer trust that the kernel's arrays lie apart. */
KG_INLINE void kg_exponentiate(double *out, double factor, const double *in, ptrdiff_t blocks) {
    double x[24];
    for (ptrdiff_t left = 8 * blocks, n; left > 0; left -= n, in += n, out += n) {
        n = left >= 24 ? 24 : 8;
        const int wild = n == 24 ? kg_exp_abreast(out, factor, in, 6, x) : kg_exp_abreast(out, factor, in, 2, x);
        for (int i = 0; __builtin_expect(wild, 0) && i < n; i += 8)
            for (int j = i; j < i + 8; j++) out[j] = kg_where(fabs(factor * x[j]) < 700.0, out[j], kg_exp(factor * x[j]));
    }
}

#else

KG_INLINE void kg_exponentiate(double *out, double factor, const double *in, ptrdiff_t blocks) {
    for (ptrdiff_t i = 0; i < 8 * blocks; i++) out[i] = kg_exp(factor * in[i]);
}

#endif
#endif
