/* Run numbered tasks on OpenMP threads. How work is cut into tasks never changes a result. */
#ifndef KINEGEN_THREADS_H
#define KINEGEN_THREADS_H

#include <stddef.h>
#include <stdint.h>
#include <time.h>

#ifdef _OPENMP
#include <omp.h>
#define HAS_THREADS 1
#else
#define HAS_THREADS 0
#endif

/* This code is built once for any processor, so its loops come in several widths, chosen when it is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define WIDE __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define WIDE
#endif
#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Densities ahead of a front decay into the subnormal range, where arithmetic can be a hundred times slower.
 * They are flushed to zero inside tasks only; the caller's mode is put back. */
#if defined(__x86_64__)
#include <xmmintrin.h>
#define FLUSH_BITS 0x8040u
INLINE uint64_t get_float_mode(void) { return _mm_getcsr(); }
INLINE void set_float_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#else
#define FLUSH_BITS 0u
INLINE uint64_t get_float_mode(void) { return 0; }
INLINE void set_float_mode(uint64_t mode) { (void)mode; }
#endif

typedef void (*Task)(void *job, ptrdiff_t task, int thread);

/* GNU OpenMP hangs in a forked child whose parent had started threads, so such a child stays on one. */
static int threads_started, threads_barred;
static void after_fork_in_child(void) { threads_barred = threads_started; }

/* Waking a thread costs about as much as updating this many numbers. */
#define WORK_PER_THREAD 32768

static int threads_for(double work, int allowed) {
    return !HAS_THREADS || threads_barred ? 1 : (int)MAX(1.0, MIN((double)allowed, work / WORK_PER_THREAD));
}

static void run_share(Task task, void *job, ptrdiff_t count, int thread, int threads) {
    uint64_t mode = get_float_mode();
    set_float_mode(mode | FLUSH_BITS);
    for (ptrdiff_t n = count * thread / threads; n < count * (thread + 1) / threads; n++) task(job, n, thread);
    set_float_mode(mode);
}

INLINE double seconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* When other programs take the cores, threads wait for each other and are several times slower than one alone.
 * So the seconds that they save are kept as credit. When it runs out they rest, for many times as long as they lost. */
#define FRESH_CREDIT 0.01
#define MOST_CREDIT 0.1
#define REST_PER_LOSS 20
#define LONGEST_REST 2.0
static double threads_credit = MOST_CREDIT, threads_rest_until;

static void account_for_threads(double saved, double now) {
    threads_credit = MIN(threads_credit + saved, MOST_CREDIT);
    if (threads_credit >= 0) return;
    threads_rest_until = now + MIN(REST_PER_LOSS * (FRESH_CREDIT - threads_credit), LONGEST_REST);
    threads_credit = FRESH_CREDIT;
}

static void run_tasks(Task task, void *job, ptrdiff_t count, int threads) {
#ifdef _OPENMP
    double began, worked = 0;
    if (threads > 1 && count > 1 && (began = seconds(CLOCK_MONOTONIC)) >= threads_rest_until) {
        threads_started = 1;
#pragma omp parallel num_threads(threads) reduction(+ : worked)
        {
            worked -= seconds(CLOCK_THREAD_CPUTIME_ID);
            run_share(task, job, count, omp_get_thread_num(), omp_get_num_threads());
            worked += seconds(CLOCK_THREAD_CPUTIME_ID);
        }
        double now = seconds(CLOCK_MONOTONIC);
        account_for_threads(worked - (now - began), now);
        return;
    }
#endif
    run_share(task, job, count, 0, 1);
}

#endif
