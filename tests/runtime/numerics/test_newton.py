import numpy as np
from pytest import approx

from kinegen.runtime.numerics.newton import Batch, Step, newton, newton_from_many


def arctangent(x):
    """Plain Newton's method diverges from beyond 1.3917."""
    update = np.arctan(x) * (1 + x**2)
    return Step(update, abs(update))


def test_a_limit_on_the_update_widens_the_basin():
    assert newton(arctangent, 1.3, 20, 1e-10) == approx(0, abs=1e-20)
    assert newton(arctangent, 5.0, 20, 1e-10, must_contract=True) is None
    assert newton(arctangent, 5.0, 20, 1e-10, max_length=1.0) == approx(0, abs=1e-20)


def test_updates_that_stall_in_noise_count_as_converged_only_if_allowed():
    def noisy(x):
        update = x - 2 + np.copysign(1e-8, x - 2)
        return Step(update, abs(update))

    assert newton(noisy, 3.0, 20, 1e-10) is None
    assert newton(noisy, 3.0, 20, 1e-10, stall=1e-7) == approx(2, abs=2e-8)


def test_many_starts_keep_their_own_equations_as_others_leave():
    squares = np.array([[1.0], [-1.0], [1e6], [np.nan], [49.0]])

    def batch_at(x, which):
        updates = (x**2 - squares[which]) / (2 * x)
        return Batch(updates, np.ones_like(x), abs(updates[:, 0]) < 1e-9)

    def move(x, updates, scales, which):
        moved = x - scales * updates
        return moved, moved[:, 0] > 0

    _, roots = newton_from_many(batch_at, move, np.full((5, 1), 0.7), iterations=600)
    assert roots.ravel() == approx([1, 7, 1000], rel=1e-15)
