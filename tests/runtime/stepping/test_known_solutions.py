"""accuracy= on problems whose solutions are known: the true error is within what was asked, and twice the estimate."""

import pytest
from known_solutions import KNOWN

ACCURACIES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
# Kinks, curved jumps and fine cells in two dimensions make the last digits too dear for a test.
FINEST = {"barenblatt": 1e-4, "round_patch": 1e-5, "jump_just_off_a_face": 1e-4}


def cases():
    """Each problem at each accuracy. The quick tests take every other problem, at an accuracy that goes round."""
    for number, name in enumerate(KNOWN):
        accuracies = [accuracy for accuracy in ACCURACIES if accuracy >= FINEST.get(name, 0)]
        for accuracy in accuracies:
            is_quick = number % 2 == 0 and accuracy == accuracies[number % len(accuracies)]
            yield pytest.param(name, accuracy, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize(("name", "accuracy"), list(cases()))
def test_the_true_error_is_within_the_accuracy_and_twice_the_estimate(name, accuracy):
    run = KNOWN[name].run(accuracy)
    error = KNOWN[name].error(run)
    assert run.attrs["estimated_error"] <= accuracy
    assert error <= accuracy
    assert error <= 2 * run.attrs["estimated_error"]
