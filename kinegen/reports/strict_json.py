"""JSON that any language can read."""

from __future__ import annotations

import json
import math
from typing import Any


def json_text(data: Any) -> str:
    """Strict JSON: arrays become lists, complex numbers [real, imaginary], and what is not finite null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
