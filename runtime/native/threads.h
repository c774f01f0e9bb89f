/* Run numbered tasks on OpenMP threads. How work is cut into tasks never changes a result. */
#ifndef KINEGEN_THREADS_H
#define KINEGEN_THREADS_H

#include <stddef.h>
#include <stdint.h>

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

static void run_tasks(Task task, void *job, ptrdiff_t count, int threads) {
#ifdef _OPENMP
    if (threads > 1 && count > 1) {
        threads_started = 1;
#pragma omp parallel num_threads(threads)
        run_share(task, job, count, omp_get_thread_num(), omp_get_num_threads());
        return;
    }
#endif
    run_share(task, job, count, 0, 1);
}

#endif
