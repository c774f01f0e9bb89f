/* Share a numbered stretch of work among threads that may run at different speeds.
 *
 * Each thread takes units from the front of its own share. One that runs out takes over the back of the largest
 * share that is left, if that saves more than a fresh start costs. */
#ifndef KINEGEN_SHARES_H
#define KINEGEN_SHARES_H

#include <stdatomic.h>

#include "../threads.h"

typedef struct {
    uint32_t next, end;
} Stretch;

typedef struct {
    _Alignas(64) _Atomic uint64_t packed; /* A Stretch. It is empty until its thread has begun. */
} Share;

INLINE uint64_t packed(Stretch s) { return (uint64_t)s.end << 32 | s.next; }
INLINE Stretch stretch_of(Share *share) {
    uint64_t both = atomic_load(&share->packed);
    return (Stretch){(uint32_t)both, (uint32_t)(both >> 32)};
}
INLINE void set_share(Share *share, Stretch s) { atomic_store(&share->packed, packed(s)); }

INLINE int change_share(Share *share, Stretch from, Stretch to) {
    uint64_t expected = packed(from);
    return atomic_compare_exchange_strong(&share->packed, &expected, packed(to));
}

/* Claim the next unit of one's own share. Returns its number, or -1. */
INLINE ptrdiff_t claim(Share *own) {
    for (Stretch s; s = stretch_of(own), s.next < s.end;)
        if (change_share(own, s, (Stretch){s.next + 1, s.end})) return s.next;
    return -1;
}

/* Refill one's own share, which is empty. A fresh start takes as long as `start` units. Returns whether it did. */
static int take_over(Share *own, Share *shares, int count, uint32_t start) {
    for (;;) {
        Share *busiest = NULL;
        Stretch most = {0, 0};
        for (int n = 0; n < count; n++) {
            Stretch s = stretch_of(shares + n);
            if (s.end - s.next > most.end - most.next) busiest = shares + n, most = s;
        }
        if (most.end - most.next < start + 2) return 0;
        uint32_t cut = most.end - (most.end - most.next - start) / 2;
        if (change_share(busiest, most, (Stretch){most.next, cut})) return set_share(own, (Stretch){cut, most.end}), 1;
    }
}

#endif
