import numpy as np
import pytest
from pytest import approx

from kinegen.runtime.numerics.periods import recurrence, returns_to

TIMES = np.linspace(0, 200, 4001)


def test_returns_lie_within_their_error_bound():
    exact = 1 + 2 * np.pi * np.arange(32)
    by_lines = returns_to(TIMES, np.sin(TIMES - 1))
    bisected = returns_to(TIMES, np.sin(TIMES - 1), lambda times: np.sin(times - 1))
    assert by_lines.times == approx(exact, abs=1e-5)
    assert abs(bisected.times - exact).max() <= bisected.error_bound < 1e-10


@pytest.mark.parametrize("loops", [1, 2, 5])
def test_a_period_takes_the_least_number_of_loops_that_repeats(loops):
    signals = np.column_stack([np.sin(TIMES), 0.3 * np.cos(TIMES / loops + 1)])
    assert recurrence(signals, 200).period == approx(2 * np.pi * loops, rel=1e-8)


@pytest.mark.parametrize(
    "signals",
    [
        [np.sin(TIMES), 0.3 * np.cos(2**0.5 * TIMES)],
        np.exp(-TIMES / 5000) * [np.sin(TIMES), np.cos(TIMES)],
        [np.sin(np.minimum(TIMES, 150)), np.cos(np.minimum(TIMES, 150))],
        [np.sin(TIMES**0.9), np.cos(TIMES**0.9)],
    ],
    ids=["torus", "slow spiral", "stopping", "slowing"],
)
def test_what_only_nearly_repeats_has_no_period(signals):
    assert recurrence(np.transpose(signals), 200).period is None
