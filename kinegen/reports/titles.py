"""What a result is called when the user does not name it. Each is safe as the stem of a file's name."""

from __future__ import annotations

import re
from collections.abc import Iterable

from kinegen.codegen.language.names import identifier
from kinegen.codegen.model import Model


def run_title(model: Model, scenario: str | None) -> str:
    """The model's name, followed by the scenario's if one was chosen."""
    return f"{model.name}_{identifier(scenario)}" if scenario else model.name


def diagram_title(model: Model, varied: Iterable[str], cycles: bool, patterns: bool) -> str:
    """The model's name, the varied parameters, and what was followed besides equilibria."""
    words = [model.name, *varied]
    if cycles:
        words.append("cycles")
    if patterns:
        words.append("patterns")
    return re.sub(r"[^\w.-]+", "_", "_".join(words))
