"""Threads that take over each other's work, played one move at a time in a seeded order."""

import numpy as np
import pytest

from kinegen.runtime.build.cache import compiled

SOURCE = """
# cython: language_level=3
cdef extern from "shares.h":
    ctypedef struct Stretch:
        unsigned next, end
    ctypedef struct Share:
        pass
    void set_share(Share *, Stretch)
    Py_ssize_t claim(Share *)
    bint take_over(Share *, Share *, int, unsigned)

cdef Share shares[8]

def deal(int thread, unsigned first, unsigned end):
    set_share(&shares[thread], Stretch(first, end))

def next_unit(int thread, int threads, unsigned start):
    unit = claim(&shares[thread])
    return claim(&shares[thread]) if unit < 0 and take_over(&shares[thread], shares, threads, start) else unit
"""


def play(speeds, units, start, rng):
    """The units that each thread did, and the time when the last one finished."""
    shares, threads = compiled(SOURCE), len(speeds)
    for n in range(threads):
        shares.deal(n, units * n // threads, units * (n + 1) // threads)
    done, clocks, last = [[] for _ in speeds], dict.fromkeys(range(threads), 0.0), 0.0
    while clocks:
        n = min(clocks, key=clocks.get)
        if (unit := shares.next_unit(n, threads, start)) < 0:
            last = clocks.pop(n)
        else:
            done[n].append(unit)
            clocks[n] += rng.uniform(0.9, 1.1) / speeds[n]
    return done, last


@pytest.mark.parametrize("seed", range(20))
def test_every_unit_is_done_once(seed):
    rng = np.random.default_rng(seed)
    units = int(rng.integers(1, 300))
    done, _ = play(rng.uniform(0.1, 1, rng.integers(1, 9)), units, int(rng.integers(8)), rng)
    assert sorted(unit for own in done for unit in own) == list(range(units))


def test_a_slow_thread_does_not_hold_up_the_rest():
    done, last = play([1, 0.25], 1000, 3, np.random.default_rng(0))
    assert last == pytest.approx(1000 / 1.25, rel=0.03)  # With equal halves it would be 2000.
    assert np.count_nonzero(np.diff(done[0]) != 1) <= 8
