"""Say how a run was solved, and why it fell short of its accuracy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from kinegen.codegen.language.grid import SPECTRAL

from .ladder import MEMORY, TOLERANCE, WORK, Notes
from .ledger import Verdict
from .rung import ROUND_OFF, Resolution, Rung

_LOW_ORDER = 1.3  # Convergence below this order is that beside a jump or a kink.
_GROWTH = 100.0  # Errors this far above the accuracy, after a time within it, have been magnified by the dynamics.
_ROUND_OFF_REACH = 100.0  # Errors within this factor of round-off may be nothing else.

_OBSTACLES = {
    WORK: "A finer run would take too long.",
    MEMORY: "A finer run would not fit in memory.",
    TOLERANCE: "The tolerance in time cannot be made any tighter.",
}
_SYMPTOMS = {
    "round-off": "What remains is round-off.",
    "jump": "The solution has a jump, or a front that is narrower than the finest cells.",
    "growth": "Small differences grow with time, as in chaos or near a blow-up.",
    "slow": "The runs converge slowly or not yet, as beside a jump, a kink, a curved coast or very fine detail.",
}


def symptom_of(verdict: Verdict, finest: Rung, was_accurate: bool, accuracy: float) -> str:
    """What errors that miss the accuracy are like. `was_accurate` says whether earlier ones met it."""
    if verdict.error < _ROUND_OFF_REACH * ROUND_OFF:
        return "round-off"
    if verdict.is_unresolved:
        return "jump"
    is_resolved = finest.resolution.space == SPECTRAL and finest.tails[:, 1].max() < verdict.error / _GROWTH
    was_accurate = was_accurate or bool((verdict.errors[1:2] <= accuracy).any())
    if not finest.resolution.cells or is_resolved or (was_accurate and verdict.error > _GROWTH * accuracy):
        return "growth" if verdict.error < math.inf else ""
    return "slow" if verdict.order < _LOW_ORDER else ""


def shortfall(accuracy: float, error: float, until: float, notes: Notes, has_failed: bool) -> str:
    """What was reached, up to what time, and why no more. Empty if the run has all that was asked."""
    if error <= accuracy:
        return f"Up to t={until:.6g} the estimated error is {error:.2g}." if has_failed else ""
    reached = f"the estimated error is {error:.2g}" if error < math.inf else "the error could not be estimated"
    held = f"It holds up to t={until:.6g}." if until else "It is missed from the first frame on."
    advice = "Ask for less accuracy, or end the run earlier." if until else "Ask for less accuracy."
    causes = _SYMPTOMS.get(notes.symptom), _OBSTACLES.get(notes.obstacle)
    return " ".join(filter(None, (f"accuracy={accuracy:g} was not reached: {reached}.", held, *causes, advice)))


def fading(levels: Mapping[str, float]) -> str:
    """For fields that have died away by the first frame, what their errors are shares of."""
    return " ".join(
        f"From the first frame on, {name} is below {level:.2g}. Its error is a share of that level, so its values may "
        "have no correct digit. To see it fall, record earlier frames with every=."
        for name, level in levels.items()
    )


def methods_used(resolutions: Sequence[Resolution]) -> str:
    """The rungs in words, as "spectral on 80 x 80, 96 x 96 cells"."""
    if not resolutions[-1].cells:
        return "rtol " + ", ".join(f"{resolution.rtol:.2g}" for resolution in resolutions)
    counts = ", ".join(" x ".join(map(str, resolution.cells)) for resolution in resolutions)
    return f"{resolutions[-1].space} on {counts} cells"
