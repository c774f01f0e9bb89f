"""A measured number that carries its uncertainty."""

from __future__ import annotations

import math
from typing import Any, Self


class Estimate(float):
    """A float in every respect. `value` is the plain number, and subclasses name further attributes."""

    uncertainty: float

    @classmethod
    def of(cls, value: float, uncertainty: float, **details: Any) -> Self:
        """The estimate with this value. Each of the details becomes an attribute."""
        estimate = cls(value)
        vars(estimate).update(uncertainty=float(uncertainty), **details)
        return estimate

    @property
    def value(self) -> float:
        """The number as a plain float."""
        return float(self)

    def __str__(self) -> str:
        return repr(self.value)  # So that it goes into files and tables as a number.

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._summary()})"

    def _summary(self) -> str:
        return with_uncertainty(self.value, self.uncertainty)


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Write a value to the second digit of its uncertainty, with from 2 to 11 digits of its own."""
    ratio = abs(value) / uncertainty if uncertainty > 0 else math.inf
    digits = 2 + math.floor(math.log10(min(max(ratio, 1), 1e9)) + 0.5)
    return f"{value:.{digits}g} +- {uncertainty:.2g}"
