"""A sample of the generated models, and proof that their comparisons can fail."""

from dataclasses import replace

import pytest
from random_models.cases import case_of
from random_models.comparisons import ENTRY_POINTS, RIGHT, WRONG, Trial

from kinegen.runtime.stability.equilibria import Equilibria

SAMPLE = [67, 64, pytest.param(321, marks=pytest.mark.slow)]
FAULT_FINDERS = [
    (15, "threshold"),  # A lone saddle was followed, with a stable state beside it.
    (28, "equilibria"),  # Gompertz growth had no empty state.
    (48, "bifurcations"),  # Newton's method was blamed for a jump.
    (54, "simulate"),  # An expanded seasonal source lost its trough.
    (70, "equilibria"),  # Rounded numbers hid a conserved total.
    (108, "equilibria"),  # Theta-logistic growth had no eigenvalues at zero.
    (113, "threshold"),  # A field in tiny units was taken for rounding.
    (161, "threshold"),  # A stretch of centres was called stable.
    (368, "bifurcations"),  # A branch lay where the rates have no value.
    (441, "bifurcations"),  # A field that no seed had shown was sought in the units of another.
    (749, "simulate"),  # A switch in one source cost every density its trough.
    (756, "bifurcations"),  # Stability changed on a kink without a word.
    (819, "threshold"),  # A Turing onset just before a fold was passed over.
    (1019, "threshold"),  # The first state of an S-shaped branch lay between the values that were tried.
    (1031, "threshold"),  # A density that is unbounded elsewhere on the branch was given as zero.
]


@pytest.mark.parametrize("seed", SAMPLE)
def test_a_sample_agrees_with_scipy(seed):
    trial = Trial(case_of(seed))
    for entry_point in ENTRY_POINTS:
        verdict = trial.verdict(entry_point)
        assert not verdict.is_fault, f"{verdict.detail}\n{trial.case}"


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "entry_point"), FAULT_FINDERS)
def test_a_seed_that_found_a_fault(seed, entry_point):
    verdict = Trial(case_of(seed)).verdict(entry_point)
    assert verdict.outcome == RIGHT, verdict.detail


def without_points(diagram, kinds):
    def thinned(branch):
        return replace(branch, _samples=tuple(point for point in branch if point.kind not in kinds))

    return replace(diagram, branches=[thinned(branch) for branch in diagram.branches])


SPOILERS = {
    "simulate": [lambda run: run * 1.0001, lambda run: run.isel(time=slice(-1))],
    "equilibria": [
        lambda found: Equilibria(found[:-1], complete=True),
        lambda found: Equilibria([*found, found[0]], complete=True),
        lambda found: Equilibria([replace(e, stable=not e.stable) for e in found], complete=True),
        lambda found: Equilibria([replace(e, eigenvalues=1.001 * e.eigenvalues) for e in found], complete=True),
    ],
    "bifurcations": [
        lambda diagram: replace(diagram, branches=diagram.branches[1:]),
        lambda diagram: without_points(diagram, {"fold", "branch", "hopf"}),
    ],
    "threshold": [
        lambda onset: replace(onset, value=1.0001 * onset.value),
        lambda onset: replace(onset, value=None, kind="none"),
        lambda onset: replace(onset, stable_side="above" if onset.stable_side == "below" else "below"),
    ],
}


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_a_spoilt_answer_is_caught(entry_point):
    trial = Trial(case_of(SAMPLE[0]))
    assert trial.verdict(entry_point).outcome == RIGHT
    answer = trial.answers[entry_point]
    outcomes = [trial.judged(entry_point, spoil(answer)).outcome for spoil in SPOILERS[entry_point]]
    assert set(outcomes) == {WRONG}, outcomes
